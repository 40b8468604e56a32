"""What the code behind each step is, so that an edit or an upgrade reruns only what it can change.

That is a hash of the modules that the step imports, directly or not, and the versions of the packages that they import.
Comments, docstrings, layout and the version of Python do not count.
"""

import ast
import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import kstpp
from kstpp.moved import MOVED

from .results import digest

PINS = Path("constraints.txt")
_LIBRARY = Path(kstpp.__file__).parent
_FLOWS = Path(__file__).parents[1]
# These check, hash, record and distribute, and change no result. Through them, every step would depend on everything.
_NOT_FOLLOWED = ("params.py", "schema.py", "machinery/sources.py", "machinery/tracking.py", "machinery/cluster.py")
_ORCHESTRATORS = {"kstpp", "mlflow", "prefect"}
_NUMERICAL = ("kstpp", "numba", "numpy", "pandas", "pyproj", "scipy", "shapely", "torch")
Code = dict[str, Any]


@cache
def step_code(step: str) -> Code:
    templates = sorted((_LIBRARY / "report/page/templates").rglob("*")) if step in ("report", "field") else []
    # These are imported by name, or run as a command.
    unseen = [*(_LIBRARY / "reading/formats").glob("*.py")] if step in ("read", "field") else []
    unseen += [_LIBRARY / "cli/analyse.py"] * (step == "field")
    return _code([_FLOWS / f"{step}.py", *unseen], templates)


@cache
def model_code(name: str) -> Code:
    """The code that trains the model `name`."""
    from kstpp.models.registry import MODELS

    if name in MODELS:
        return _code([_FLOWS / "train.py", *_files(f"kstpp.models.{MODELS[name].partition(':')[0]}")], MODELS[name])
    return _code([_FLOWS / "train.py", *own_modules(name)], name)


def whole_code(model: str) -> Code:
    """A hash of every module of the library, the flows and a user's own model; and the versions that decide numbers."""
    own = own_modules(model) if ":" in model else []
    files = sorted({*_LIBRARY.rglob("*.py"), *_FLOWS.rglob("*.py")}) + own
    return {"modules": digest(files), "packages": {name: version(name) for name in _NUMERICAL}}


def git_state(folder: Path) -> dict[str, Any]:
    """The `commit`, and whether the files are `dirty`; nothing outside git."""
    try:
        command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
        state = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout.strip()
    except (OSError, subprocess.CalledProcessError):
        return {}
    commit, dirty, _ = state.partition("-dirty")
    return {"commit": commit, "dirty": bool(dirty)}


def own_modules(name: str) -> list[Path]:
    """The files of a user's own model: the module of its class, and all that this imports from its package."""
    from kstpp.models.registry import MODELS, model_class

    if name in MODELS:
        return []
    module = model_class(name).__module__
    package = sys.modules[top := module.partition(".")[0]]
    root = Path(next(iter(getattr(package, "__path__", [])), None) or str(package.__file__)).resolve()
    found = _closure(list(_files_under(root.parent, module)), (top, root.parent))
    return sorted(path for path in found if path.is_relative_to(root))


def _code(roots: list[Path], more: Any) -> Code:
    parsed = [_parse(path) for path in _closure(roots)]
    packages = {name.partition(".")[0] for _, _, names in parsed for name in names}
    versions = {}
    for name in sorted(packages - _ORCHESTRATORS - sys.stdlib_module_names):
        with suppress(PackageNotFoundError):
            # A label such as +cpu names a build, and would part machines that share their results.
            installed = version(name).partition("+")[0]
            pinned = _pins().get(name.lower().replace("_", "-"), installed)
            versions[name] = installed if pinned == installed else f"{installed}, pinned at {pinned}"
    return {"modules": digest(sorted(code for code, _, _ in parsed), more), "packages": versions}


@cache
def _pins() -> dict[str, str]:
    text = PINS.read_text(encoding="utf-8").lower() if PINS.is_file() else ""
    return {name.replace("_", "-"): pin for name, pin in re.findall(r"(?m)^([\w.-]+)==([^\s+;]+)", text)}


def _closure(roots: list[Path], own: tuple[str, Path] | None = None) -> set[Path]:
    """`own` is the name of a further package to follow, and the folder that holds it."""
    seen, waiting = set(), list(roots)
    while waiting:
        path = waiting.pop()
        if path in seen or any(path == _FLOWS / name for name in _NOT_FOLLOWED):
            continue
        seen.add(path)
        _, files, names = _parse(path)
        waiting += files
        if own:
            waiting += [file for name in names if name.split(".")[0] == own[0] for file in _files_under(own[1], name)]
    return seen


@cache
def _parse(path: Path) -> tuple[str, list[Path], list[str]]:
    """The hash of a module's code, the files of ours that it imports, and all that it imports by a full name."""
    tree = ast.parse(path.read_bytes())
    for node in ast.walk(tree):
        if isinstance(body := getattr(node, "body", None), list):
            body[:] = [statement for statement in body if not _is_inert(statement)]
    files = [file for node in ast.walk(tree) for file in _imported(node, path)]
    return digest(_outline(tree)), files, [name for node in ast.walk(tree) for name in _full_names(node)]


def _full_names(node: ast.AST) -> list[str]:
    if isinstance(node, ast.ImportFrom) and not node.level:
        return [f"{node.module}.{alias.name}" for alias in node.names]
    return [alias.name for alias in node.names] if isinstance(node, ast.Import) else []


def _outline(node: Any) -> Any:
    """A syntax tree as JSON values. The text of `ast.dump` and `ast.unparse` changes between versions of Python."""
    if isinstance(node, ast.Constant):
        return ascii(node.value)
    if isinstance(node, ast.JoinedStr):
        # Python 3.12 leaves empty texts in some f-strings.
        return ["JoinedStr", [_outline(part) for part in node.values if getattr(part, "value", None) != ""]]
    if isinstance(node, ast.AST):
        # A newer Python adds fields, which are empty in code that an older one can run.
        fields = {name: _outline(value) for name, value in ast.iter_fields(node) if value not in (None, [])}
        return [type(node).__name__, fields]
    return [_outline(item) for item in node] if isinstance(node, list) else node


def _imported(node: ast.AST, importer: Path) -> Iterator[Path]:
    for name in _full_names(node):
        yield from _files(name)
    if isinstance(node, ast.ImportFrom) and node.level:
        for alias in node.names:
            name = f"{node.module}.{alias.name}" if node.module else alias.name
            yield from _files_under(importer.parents[node.level - 1], name)
    elif isinstance(node, ast.Name) and node.id == "__package__":
        # A registry that imports its neighbours by name.
        yield from importer.parent.glob("*.py")


def _is_inert(statement: ast.stmt) -> bool:
    if isinstance(statement, ast.If):
        return isinstance(statement.test, ast.Name) and statement.test.id == "TYPE_CHECKING" and not statement.orelse
    if isinstance(statement, ast.Assign):
        # A model's code holds its own line of the registry, so that a new line refits no other.
        return [getattr(target, "id", None) for target in statement.targets] == ["MODELS"]
    return isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)


def _files(module: str) -> Iterator[Path]:
    """The library files that importing the dotted name `module` runs."""
    for old in sorted(MOVED, key=len, reverse=True):
        if f"{module}.".startswith(f"{old}."):
            module = MOVED[old] + module.removeprefix(old)
            break
    if module.startswith("kstpp."):
        yield from _files_under(_LIBRARY, module.removeprefix("kstpp."))


def _files_under(package: Path, name: str) -> Iterator[Path]:
    parts = name.split(".")
    for depth in range(1, len(parts) + 1):
        stem = package.joinpath(*parts[:depth])
        yield from (path for path in (stem / "__init__.py", stem.with_suffix(".py")) if path.is_file())
