import ast
from pathlib import Path

import pytest

import kstpp.reading

FOLDER = Path(kstpp.reading.__file__).parent
SHARED = {"options", "raw", "outlines", "paths", "systems"}
MAY_IMPORT = {
    "formats": SHARED | {"formats"},
    "columns": SHARED | {"columns"},
    "cleaning": SHARED | {"columns", "cleaning"},
} | dict.fromkeys(SHARED, SHARED)


def imported_parts(path):
    """The modules and folders of kstpp.reading that a file imports, wherever in the file."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), path
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            paths = [f"{prefix}{alias.name}".split(".") for alias in node.names]
            yield from (parts[2] for parts in paths if parts[:2] == ["kstpp", "reading"])


@pytest.mark.parametrize("stage", sorted(MAY_IMPORT))
def test_stages_import_one_way(stage):
    files = list((FOLDER / stage).glob("*.py")) or [FOLDER / f"{stage}.py"]
    assert {path.name: wrong for path in files if (wrong := set(imported_parts(path)) - MAY_IMPORT[stage])} == {}


def test_only_the_conductor_sees_all_stages():
    assert {"gathering", "columns", "cleaning"} <= set(imported_parts(FOLDER / "stages.py"))
