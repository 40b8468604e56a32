"""Hashes of the code behind each step, so that an edit reruns only what it can change.

A step's hash covers the modules of the library and the flows that it imports, directly or not. Comments, docstrings,
layout and the version of Python do not count.
"""

import ast
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import kstpp
from kstpp.files import write_text
from kstpp.moved import MOVED

from .stamps import digest

_LIBRARY = Path(kstpp.__file__).parent
_FLOWS = Path(__file__).parents[1]
_STEPS = ("generate", "download", "read", "evaluate", "backtest", "measure", "calibrate", "field", "report")
# These import the library only to check names, or to hash it. Through them, every step would depend on all of it.
_NOT_FOLLOWED = ("params.py", "machinery/sources.py")


@cache
def step_code(step: str) -> str:
    templates = sorted((_LIBRARY / "report/page/templates").rglob("*")) if step in ("report", "field") else []
    # These are imported by name, or run as a command.
    unseen = [*(_LIBRARY / "reading/formats").glob("*.py")] if step in ("read", "field") else []
    unseen += [_LIBRARY / "cli/analyse.py"] * (step == "field")
    return digest(_closure(_FLOWS / f"{step}.py", *unseen), templates)


@cache
def model_code(name: str) -> str:
    """The code that trains the model `name`."""
    from kstpp.models.registry import MODELS

    module = MODELS.get(name, "registry").partition(":")[0]
    return digest(_closure(_FLOWS / "train.py", *_files(f"kstpp.models.{module}")))


def write_code_hashes(folder: Path) -> None:
    """Write one small file for each step and each model. DVC stages depend on these in place of the code."""
    from kstpp.models.registry import MODELS

    for step in _STEPS:
        write_text(folder / step, step_code(step))
    for name in MODELS:
        write_text(folder / f"train-{name}", model_code(name))


def _closure(*roots: Path) -> list[str]:
    seen, waiting = set(), list(roots)
    while waiting:
        path = waiting.pop()
        if path not in seen:
            seen.add(path)
            if not any(path == _FLOWS / name for name in _NOT_FOLLOWED):
                waiting.extend(_parse(path)[1])
    return sorted(_parse(path)[0] for path in seen)


@cache
def _parse(path: Path) -> tuple[str, list[Path]]:
    """The hash of a module's code, and the files of ours that it imports."""
    tree = ast.parse(path.read_bytes())
    for node in ast.walk(tree):
        if isinstance(body := getattr(node, "body", None), list):
            body[:] = [statement for statement in body if not _is_inert(statement)]
    return digest(_outline(tree)), [file for node in ast.walk(tree) for file in _imported(node, path)]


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
    if isinstance(node, ast.Import):
        for alias in node.names:
            yield from _files(alias.name)
    elif isinstance(node, ast.ImportFrom):
        for alias in node.names:
            name = f"{node.module}.{alias.name}" if node.module else alias.name
            yield from _files_under(importer.parents[node.level - 1], name) if node.level else _files(name)
    elif isinstance(node, ast.Name) and node.id == "__package__":
        # A registry that imports its neighbours by name.
        yield from importer.parent.glob("*.py")


def _is_inert(statement: ast.stmt) -> bool:
    if isinstance(statement, ast.If):
        return isinstance(statement.test, ast.Name) and statement.test.id == "TYPE_CHECKING" and not statement.orelse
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
