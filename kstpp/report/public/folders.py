"""Public and private results never share a folder."""

import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from kstpp.errors import KstppError


def check_private(summary: Path) -> None:
    """`summary` is the JSON file of any earlier results in the folder."""
    if _is_public(summary):
        remedy = "Add --public, or choose another --out."
        raise KstppError(f"{summary.parent}: this folder is for publishing, and would get single events. {remedy}")


def check_public(summary: Path, owned: Sequence[str]) -> None:
    folder = summary.parent
    if folder.exists() and not folder.is_dir():
        raise KstppError(f"{folder}: this is a file, and the results are a folder. Choose another --out.")
    ours = {folder / name for name in owned} if _is_public(summary) else set()
    if other := next((path for path in folder.rglob("*") if not path.is_dir() and path not in ours), None):
        raise KstppError(f"--public: {other} would be published with the results. Choose a new or empty folder.")


def _is_public(summary: Path) -> bool:
    with suppress(OSError, ValueError, AttributeError):
        return json.loads(summary.read_bytes()).get("public") is True
    return False
