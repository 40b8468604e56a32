"""The largest inputs that are read. They lie far above real use, and are checked before memory is spent."""

import gzip
import io
import zipfile
import zlib
from pathlib import Path

from kstpp.errors import KstppError

LIMITS = {
    "bytes": 1 << 30,
    "rows": 20_000_000,
    "columns": 2_000,
    "cells": 200_000_000,
    "sequences": 1_000_000,
    "vertices": 1_000_000,
    "levels of nesting": 64,
}
_MOST_EXPANSION = 200
"""Tables shrink about tenfold. Far more than that, in a file that unpacks to much, is no table."""


def check(place: str, amount: int, what: str) -> None:
    if amount > LIMITS[what]:
        raise KstppError(f"{place}: over the limit of {LIMITS[what]:,} {what}. Export a smaller part of the data.")


def check_shape(place: str, rows: int, columns: int) -> None:
    check(place, rows, "rows")
    check(place, columns, "columns")
    check(place, rows * columns, "cells")


def read_bytes(path: Path) -> bytes:
    """The content of a file, unpacked if it is gzipped."""
    place = str(path)
    try:
        check(place, path.stat().st_size, "bytes")
        with path.open("rb") as file:
            content = _read_within_limit(file, place, None)
    except FileNotFoundError:
        advice = "Download it first." if place.startswith(("http:", "https:")) else "Check the name and the folder."
        raise KstppError(f"{place}: there is no such file. {advice}") from None
    except OSError as error:
        raise KstppError(f"{place}: cannot be read ({error.strerror}). Give a readable file.") from None
    if not content.startswith(b"\x1f\x8b"):
        return content
    try:
        return _read_within_limit(gzip.GzipFile(fileobj=io.BytesIO(content)), place, len(content))
    except (OSError, EOFError, zlib.error) as error:
        raise KstppError(f"{place}: the gzip file is damaged ({error}). Fetch or pack it again.") from None


def open_archive(content: bytes, place: str) -> zipfile.ZipFile:
    """A ZIP container, such as xlsx or npz, whose members fit the limits."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise KstppError(f"{place}: the file is damaged or cut short ({error}). Save it again.") from None
    _check_unpacked(place, sum(member.file_size for member in archive.infolist()), len(content))
    return archive


def _read_within_limit(file: io.BufferedIOBase, place: str, packed: int | None) -> bytes:
    content = io.BytesIO()
    while chunk := file.read(1 << 22):
        content.write(chunk)
        _check_unpacked(place, content.tell(), packed)
    return content.getvalue()


def _check_unpacked(place: str, size: int, packed: int | None) -> None:
    check(place, size, "bytes")
    if packed is not None and size > max(LIMITS["bytes"] // 16, _MOST_EXPANSION * packed):
        raise KstppError(f"{place}: unpacks to over the limit of {_MOST_EXPANSION} times its size. Save it as CSV.")
