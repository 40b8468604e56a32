"""Atomic output: a reader finds the old content or the new, never a part."""

import ctypes
import os
import re
import shutil
import sys
import tempfile
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from kstpp.errors import KstppError

# DVC's cache may lie anywhere, so an object is known by its name: an MD5, cut after two digits.
_CACHE_OBJECT = re.compile(r"[0-9a-f]{2}/[0-9a-f]{30}")
_FROM_HERE, _EXCHANGE = -100, 2
"""AT_FDCWD; and RENAME_EXCHANGE, which is RENAME_SWAP on macOS."""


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
        recover(target)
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


@contextmanager
def whole_folder(target: str | Path, owned: Sequence[str]) -> Iterator[Path]:
    """Yield an empty folder whose files replace the files `owned` of `target` all at once. Any others stay.

    A folder that is in other use, such as the working one, cannot be replaced. There the old files go before the new
    ones come, so that the two never mix; and the entry that holds the first of `owned` is replaced in one step.
    """
    target = _destination(Path(target))
    if _stands_alone(target, owned):
        with atomic_path(target) as scratch:
            scratch.mkdir()
            yield scratch
            carry_over(target, scratch, [target / name for name in owned])
        return
    scratch, first = target / f".{uuid.uuid4().hex[:12]}.new", Path(owned[0]).parts[0]
    try:
        scratch.mkdir()
        yield scratch
        for name in (name for name in owned if Path(name).parts[0] != first or not (scratch / first).exists()):
            _destination(target / name).unlink(missing_ok=True)
        if (scratch / first).is_dir():
            carry_over(target / first, scratch / first, [target / name for name in owned])
        for name in (name for name in (first, *owned) if (scratch / name).exists()):
            with atomic_path(target / name) as path:
                shutil.move(scratch / name, path)
    except OSError as error:
        raise KstppError(f"{target}: cannot write here ({error.strerror or error}). Choose another place.") from error
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def check_writable(folder: Path) -> None:
    """Find out before long work, not after, that its results cannot go into `folder`. It is made if it is missing."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise KstppError(f"{folder}: cannot write here ({error.strerror}). Choose another place.") from None


def recover(folder: Path) -> None:
    """Bring back a folder that a killed process had set aside, on a system that cannot exchange two."""
    if not os.path.lexists(folder) and _aside(folder).is_dir():
        _aside(folder).replace(folder)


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


def _stands_alone(target: Path, owned: Sequence[str]) -> bool:
    """Whether the folder holds nothing but results and plain files, and is free to be renamed."""
    if not target.exists():
        return True
    if os.path.ismount(target) or Path.cwd().is_relative_to(target) or not os.access(target.parent, os.W_OK):
        return False
    ours = {Path(name).parts[0] for name in owned}
    if any(
        path.is_dir() and path.name not in ours and not path.name.endswith(".checkpoint") for path in target.iterdir()
    ):
        return False
    return not any(path.is_symlink() for path in target.rglob("*"))


def carry_over(old: Path, new: Path, replaced: Sequence[Path]) -> None:
    """Link into `new` what else `old` holds."""
    if not old.is_dir():
        return
    shutil.copymode(old, new)
    for path in sorted(set(old.rglob("*")) - set(replaced)):
        copy = new / path.relative_to(old)
        if path.is_dir() and not path.is_symlink():
            copy.mkdir(exist_ok=True)
        elif not os.path.lexists(copy):
            try:
                os.link(path, copy, follow_symlinks=False)
            except (OSError, NotImplementedError):
                shutil.copy2(path, copy, follow_symlinks=False)


def _aside(folder: Path) -> Path:
    return folder.parent / f".{folder.name}.old"


def _swap_folders(new: Path, target: Path) -> None:
    if _exchange(new, target):
        return
    shutil.rmtree(old := _aside(target), ignore_errors=True)
    target.replace(old)
    try:
        new.replace(target)
    finally:
        recover(target)
    shutil.rmtree(old)


def _exchange(one: Path, other: Path) -> bool:
    """Swap two names in one step. False if the system or its file system cannot."""
    if sys.platform not in ("linux", "darwin"):
        return False
    system, first, second = ctypes.CDLL(None), os.fsencode(one), os.fsencode(other)
    if hasattr(system, "renameat2"):
        return not system.renameat2(_FROM_HERE, first, _FROM_HERE, second, _EXCHANGE)
    return hasattr(system, "renamex_np") and not system.renamex_np(first, second, _EXCHANGE)
