"""Imports run one way, and the library needs neither Prefect nor DVC."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "kstpp"
LEVELS = {
    "data": 0,
    "reading": 1,
    "significance": 1,
    "gp": 1,
    "integration": 1,
    "models": 2,
    "training": 3,
    "simulation": 3,
    "evaluation": 4,
    "seismology": 4,
    "inference": 5,
    "report": 6,
    "analysis": 7,
}


def imported_modules(folder):
    for path in (PACKAGE / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                yield path, node.module or ""
            elif isinstance(node, ast.Import):
                yield from ((path, alias.name) for alias in node.names)


@pytest.mark.parametrize("folder", LEVELS)
def test_a_layer_imports_only_lower_layers(folder):
    barred = ["prefect", "dvc", "flows", "kstpp.cli"]
    barred += [f"kstpp.{other}" for other, level in LEVELS.items() if other != folder and level >= LEVELS[folder]]
    barred += ["kstpp.data"] if folder == "gp" else []
    found = list(imported_modules(folder))
    assert found
    assert not [(path.name, module) for path, module in found if module.startswith(tuple(barred))]
