"""What the steps' results have in common."""

import hashlib
import json
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

from kstpp.files import atomic_path, write_text

FORMAT_VERSION = 1


def digest(*parts: Any) -> str:
    """A SHA-256 of JSON values, in which a path stands for the content of its file."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=_file_digest).encode()).hexdigest()


def write_result(path: Path, values: dict[str, Any]) -> None:
    write_text(path, json.dumps(values | {"format_version": FORMAT_VERSION}, indent=1) + "\n")


def resumed(checkpoint: Path, folder: Path, make: Callable[[Path], object]) -> None:
    """Fill `folder` by `make`, through `checkpoint`. DVC clears a stage's outputs, also if it was only interrupted."""
    if not checkpoint.is_dir():
        with atomic_path(checkpoint) as scratch:
            scratch.mkdir()
            make(scratch)
    with atomic_path(folder) as scratch:
        shutil.copytree(checkpoint, scratch)


def _file_digest(path: Path) -> str | None:
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
