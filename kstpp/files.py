"""Atomic output: a reader finds the old content or the new, never a part."""

import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from kstpp.errors import KstppError

# DVC's cache may lie anywhere, so an object is known by its name: an MD5, cut after two digits.
_CACHE_OBJECT = re.compile(r"[0-9a-f]{2}/[0-9a-f]{30}")


@contextmanager
def atomic_path(target: str | Path) -> Iterator[Path]:
    """Yield a scratch path, with the suffixes of `target`, that replaces it if the block succeeds.

    The block may make a file or a folder there. A folder replaces a whole folder, so check first that it may go.
    No file is ever changed in place, so other hard links to it keep the old content.
    """
    target = _destination(Path(target))
    scratch = target.with_name(f".{uuid.uuid4().hex[:12]}.{target.name}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        if scratch.is_dir() and target.is_dir():
            _swap_folders(scratch, target)
        else:
            scratch.replace(target)
    except OSError as error:
        raise KstppError(f"{target}: cannot write here ({error.strerror or error}). Choose another place.") from error
    finally:
        if scratch.is_dir():
            shutil.rmtree(scratch)
        elif scratch.exists():
            scratch.unlink()


def write_text(target: str | Path, text: str) -> None:
    with atomic_path(target) as scratch:
        scratch.write_text(text, encoding="utf-8")


def _destination(target: Path) -> Path:
    """Where `target` leads. A user's links are followed; a link to an object in DVC's cache is itself replaced."""
    path, passed = target, set()
    while os.path.islink(path):  # noqa: PTH114 - it never raises, so the write itself reports a bad path.
        path = Path(os.path.realpath(path.parent), path.name)
        if path in passed:
            raise KstppError(f"{target}: this link leads in a circle. Remove it, or choose another place.")
        passed.add(path)
        following = path.parent / path.readlink()
        if _CACHE_OBJECT.fullmatch(f"{following.parent.name}/{following.name}"):
            return path
        path = following
    return Path(os.path.realpath(path))


def _swap_folders(new: Path, target: Path) -> None:
    old = target.replace(new.with_name(f"{new.name}.old"))
    try:
        new.replace(target)
    except OSError:
        old.replace(target)
        raise
    shutil.rmtree(old)
