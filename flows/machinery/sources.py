"""Hashes of the code behind each step, so that an edit reruns only what it can change.

A step's hash covers the library modules that it imports, directly or not. Comments, docstrings and layout do not count.
"""

import ast
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import kstpp
from kstpp.files import write_text

from .stamps import digest

_LIBRARY = Path(kstpp.__file__).parent
_FLOWS = Path(__file__).parents[1]
_STEPS = ("generate", "download", "read", "evaluate", "measure", "report")


@cache
def step_code(step: str) -> str:
    templates = sorted((_LIBRARY / "report/page/templates").rglob("*")) if step == "report" else []
    return digest(_closure(_FLOWS / f"{step}.py"), templates)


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
            waiting.extend(_parse(path)[1])
    return sorted(_parse(path)[0] for path in seen)


@cache
def _parse(path: Path) -> tuple[str, list[Path]]:
    """The hash of a module's code, and the library files that it imports."""
    tree = ast.parse(path.read_bytes())
    for node in ast.walk(tree):
        if isinstance(body := getattr(node, "body", None), list):
            body[:] = [statement for statement in body if not _is_inert(statement)]
    modules = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            modules += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and not node.level:
            modules += [f"{node.module}.{alias.name}" for alias in node.names]
    return digest(ast.unparse(tree)), [file for module in modules for file in _files(module)]


def _is_inert(statement: ast.stmt) -> bool:
    if isinstance(statement, ast.If):
        return isinstance(statement.test, ast.Name) and statement.test.id == "TYPE_CHECKING" and not statement.orelse
    return isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)


def _files(module: str) -> Iterator[Path]:
    """The library files that importing the dotted name `module` runs."""
    package, *parts = module.split(".")
    for depth in range(1, len(parts) + 1) if package == "kstpp" else ():
        stem = _LIBRARY.joinpath(*parts[:depth])
        yield from (path for path in (stem / "__init__.py", stem.with_suffix(".py")) if path.is_file())
