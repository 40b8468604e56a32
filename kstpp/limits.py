"""The largest inputs that are read. They lie far above real use, and are checked before memory is spent."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO

from kstpp.errors import KstppError

LIMITS = {
    "bytes": 1 << 30,
    "files": 10_000,
    "rows": 20_000_000,
    "events": 20_000_000,
    "columns": 2_000,
    "cells": 200_000_000,
    "sequences": 1_000_000,
    "vertices": 1_000_000,
    "levels of nesting": 64,
}
_MOST_EXPANSION = 200
"""Tables shrink about tenfold. Far more than that, in a file that unpacks to much, is no table."""
_CHUNK = 1 << 22


class LimitError(KstppError):
    """An input is too large."""


def check(place: str, amount: float, what: str) -> None:
    if amount > LIMITS[what]:
        raise LimitError(f"{place}: over the limit of {LIMITS[what]:,} {what}. Export a smaller part of the data.")


def check_shape(place: str, rows: int, columns: int) -> None:
    check(place, rows, "rows")
    check(place, columns, "columns")
    check(place, rows * columns, "cells")


def check_memory(place: str, size: float, packed: int) -> None:
    """`size` is about what a file of `packed` bytes would take once it is loaded. Formats can repeat by reference."""
    if size > max(LIMITS["bytes"] // 4, _MOST_EXPANSION * packed):
        cause = f"would load to over the limit of {_MOST_EXPANSION} times its size"
        raise LimitError(f"{place}: {cause}. Save just the table of events, as CSV.")


def check_unpacked(place: str, size: int, packed: int) -> None:
    check(place, size, "bytes")
    if size > max(LIMITS["bytes"] // 16, _MOST_EXPANSION * packed):
        raise LimitError(f"{place}: unpacks to over the limit of {_MOST_EXPANSION} times its size. Save it as CSV.")


class Budget:
    """The limits hold for all files of a catalog together."""

    def __init__(self) -> None:
        self.size = self.packed = self.rows = 0

    def spend(self, place: str, size: int, packed: int) -> None:
        self.size, self.packed = self.size + size, self.packed + packed
        check_unpacked(place, self.size, self.packed)

    def add_rows(self, place: str, rows: int) -> None:
        self.rows += rows
        check(place, self.rows, "rows")


def read_file(path: Path) -> bytes:
    place = str(path)
    try:
        check(place, path.stat().st_size, "bytes")
        with path.open("rb") as file:
            return read_within(file, lambda size: check(place, size, "bytes"))
    except FileNotFoundError:
        advice = "Download it first." if place.startswith(("http:", "https:")) else "Check the name and the folder."
        raise KstppError(f"{place}: there is no such file. {advice}") from None
    except OSError as error:
        raise KstppError(f"{place}: cannot be read ({error.strerror}). Give a readable file.") from None


def read_bytes(path: Path) -> bytes:
    """The content of a file, unpacked if it is gzipped."""
    content = read_file(path)
    return gunzipped(content, str(path), len(content))


def gunzipped(content: bytes, place: str, packed: int) -> bytes:
    if not content.startswith(b"\x1f\x8b"):
        return content
    try:
        # The size is known only at the end. Whatever could be large is measured first, and kept the second time.
        if len(content) * _MOST_EXPANSION > LIMITS["bytes"] // 4:
            file, size = gzip.GzipFile(fileobj=io.BytesIO(content)), 0
            while chunk := file.read(_CHUNK):
                check_unpacked(place, size := size + len(chunk), packed)
        return read_within(gzip.GzipFile(fileobj=io.BytesIO(content)), lambda size: check_unpacked(place, size, packed))
    except (OSError, EOFError, zlib.error) as error:
        raise KstppError(
            f"{place}: the gzip file is damaged ({type(error).__name__}). Fetch or pack it again."
        ) from None


def open_archive(content: bytes, place: str, packed: int) -> zipfile.ZipFile:
    """A ZIP container, such as xlsx or npz, whose members fit the limits."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError):
        raise KstppError(f"{place}: the zip file is damaged or cut short. Fetch or save it again.") from None
    check_unpacked(place, sum(member.file_size for member in archive.infolist()), packed)
    # Python unpacks the other methods without a bound.
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in archive.infolist()):
        raise KstppError(f"{place}: is packed by a method that kstpp does not unpack. Unpack it first.")
    return archive


def read_member(archive: zipfile.ZipFile, name: str, place: str) -> bytes:
    """In pieces, so that it ends at the size that the archive states."""
    try:
        with archive.open(name) as file:
            return read_within(file, lambda size: None)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError, OverflowError):
        raise KstppError(f"{place}: is damaged, or locked by a password. Unpack it, or fetch it again.") from None


def read_within(file: IO[bytes] | io.BufferedIOBase, check_size: Callable[[int], None]) -> bytes:
    content = io.BytesIO()
    while chunk := file.read(_CHUNK):
        content.write(chunk)
        check_size(content.tell())
    return content.getvalue()
