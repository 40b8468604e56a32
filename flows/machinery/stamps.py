"""Stamps, by which a flow knows finished work.

DVC decides which stages run. A stage holds several runs, though, and a deployment runs without DVC. So each result
folder gets a stamp, written last, with a hash of what went in and of the files that came out.
"""

import hashlib
import json
from pathlib import Path
from typing import Any

from kstpp.files import write_text

FORMAT_VERSION = 1
STAMP = "stamp.json"


def digest(*parts: Any) -> str:
    """A SHA-256 of JSON values, in which a path stands for the content of its file."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=_file_digest).encode()).hexdigest()


def write_stamp(folder: Path, inputs: str) -> None:
    write_text(folder / STAMP, _stamp(folder, inputs))


def is_current(folder: Path, inputs: str) -> bool:
    """Whether `folder` holds the whole, unaltered result of `inputs`."""
    return (folder / STAMP).is_file() and (folder / STAMP).read_bytes() == _stamp(folder, inputs).encode()


def _stamp(folder: Path, inputs: str) -> str:
    names = [path.name for path in folder.iterdir() if path.name != STAMP and not path.name.startswith(".")]
    outputs = digest({name: folder / name for name in names})
    return json.dumps({"format_version": FORMAT_VERSION, "inputs": inputs, "outputs": outputs})


def _file_digest(path: Path) -> str | None:
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
