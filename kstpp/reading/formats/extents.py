"""What a workbook would load to, found before it is loaded.

Each sheet becomes a full rectangle, and each cell gets its own copy of a shared string. So one far cell, or one long
string, lets a tiny file ask for all memory; and calamine then aborts the process.
"""

import re
import struct
from collections.abc import Iterator
from functools import lru_cache, reduce

import numpy as np

from kstpp import limits
from kstpp.errors import KstppError
from kstpp.reading.formats.markup import scan
from kstpp.reading.formats.source import Source

OLE = b"\xd0\xcf\x11\xe0"
_BYTES_A_CELL = 64
_CONTROLS = bytes(set(range(32)) - set(b"\t\n\r"))
_BOF, _SHEET, _STRINGS, _CONTINUE = 0x809, 0x85, 0xFC, 0x3C
_PASSWORD, _DIMENSIONS, _SHARED, _RUN = 0x2F, 0x200, 0xFD, 0xBD
_CELLS = {_SHARED, _RUN, 0x203, 0x27E, 0x204, 0x205, 0x06, 0xD6}
_LOCKED = "a password-protected workbook, or an Office file that is no workbook. Save it as xlsx or CSV, unprotected."


class _Tally:
    def __init__(self, source: Source) -> None:
        self.source, self.size, self.height, self.width = source, 0, 0, 0
        self.strings: list[int] = []

    def cell(self, row: int, column: int) -> None:
        """Both count from 1."""
        if row > self.height or column > self.width:
            before, self.height, self.width = self.height * self.width, max(row, self.height), max(column, self.width)
            limits.check_shape(self.source.place, self.height, self.width)
            self.spend(_BYTES_A_CELL * (self.height * self.width - before))

    def shared(self, index: int) -> None:
        self.spend(2 * self.strings[index] if 0 <= index < len(self.strings) else 0)

    def spend(self, size: int) -> None:
        self.size += size
        limits.check_memory(self.source.place, self.size, self.source.packed)
        limits.check(self.source.place, self.size // _BYTES_A_CELL, "cells")

    def next_sheet(self) -> None:
        self.height = self.width = 0


def check_xlsx(source: Source) -> None:
    archive, tally = limits.open_archive(source.content, source.place, source.packed), _Tally(source)
    sheets, largest = 0, 0
    for name in sorted(source.members, key=lambda name: "sharedstrings" not in name.lower()):
        part = limits.read_member(archive, name, source.place)
        if name == "xl/workbook.xml":
            sheets += len(re.findall(rb"<(?:\w+:)?sheet\s", part))
        elif "sharedstrings" in name.lower() or b"sheetData" in part:
            before, reader = tally.size, _Part(tally)
            scan(part.translate(None, _CONTROLS), source.place, reader.start, reader.end, reader.text)
            sheets, largest = sheets - (b"sheetData" in part), max(largest, tally.size - before)
            tally.next_sheet()
    tally.spend(largest * max(sheets - 3, 0))  # Beyond a few charts, the other sheets are one part named again.


class _Part:
    """The shared strings, or a sheet. A row or a cell that states no position follows the one before."""

    def __init__(self, tally: _Tally) -> None:
        self.tally, self.row, self.column, self.length = tally, 0, 0, 0
        self.is_shared, self.value = False, ""

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        name = _local(tag)
        if name == "c":
            letters = (reference := attributes.get("r", "")).rstrip("0123456789")
            self.column = _column(letters) if letters else self.column + 1
            self.row, self.is_shared = int(reference[len(letters) :] or self.row), attributes.get("t") == "s"
        elif name in ("v", "is"):
            self.value = ""
            self.tally.cell(self.row, self.column)
        elif name == "row":
            self.row, self.column = int(attributes.get("r", self.row + 1)), 0
        elif name == "si":
            self.length = 0
        elif name == "sst":
            self.tally.spend(24 * int(attributes.get("uniqueCount") or 0))

    def text(self, text: str) -> None:
        self.length += len(text)
        if self.is_shared and len(self.value) < 99:
            self.value += text.strip()

    def end(self, tag: str) -> None:
        name = _local(tag)
        if name == "v" and self.is_shared:
            self.tally.shared(int(self.value) if self.value.isdecimal() else 0)
        elif name == "si":
            self.tally.strings.append(self.length)


@lru_cache(maxsize=256)
def _local(tag: str) -> str:
    return tag.rpartition("}")[2]


@lru_cache(maxsize=4096)
def _column(letters: str) -> int:
    return reduce(lambda total, letter: 26 * total + ord(letter) - 64, letters[:9].upper(), 0)


def check_xls(source: Source) -> None:
    tally, starts, sheets, strings, previous = _Tally(source), set(), [], [], 0
    for position, kind, data in _records(_workbook_stream(source)):
        if kind in _CELLS:
            row, column = struct.unpack_from("<HH", data)
            tally.cell(row + 1, 1 + (max(column, *struct.unpack("<H", data[-2:])) if kind == _RUN else column))
            if kind == _SHARED:
                tally.shared(struct.unpack_from("<I", data, 6)[0])
        elif kind == _STRINGS or (kind == _CONTINUE and previous == _STRINGS):
            strings.append(data)
        elif kind == _BOF:
            starts.add(position)
            tally.next_sheet()
            tally.strings += _string_lengths(strings) if strings else []
            strings = []
        elif kind == _SHEET:
            sheets.append(struct.unpack_from("<I", data)[0])
        elif kind == _DIMENSIONS:  # Room for this many cells is set aside, though not touched.
            top, bottom, left, right = struct.unpack_from("<IIHH" if len(data) >= 14 else "<HHHH", data)
            if not (top <= max(bottom, 1) <= 65_537 and left <= max(right, 1) <= 257):
                raise ValueError("impossible dimensions")
        elif kind == _PASSWORD:
            raise KstppError(f"{source.place}: {_LOCKED}")
        previous = previous if kind == _CONTINUE else kind
    if len(set(sheets)) < len(sheets) or not starts.issuperset(sheets):
        raise ValueError("sheets overlap")


def _records(stream: bytes) -> Iterator[tuple[int, int, bytes]]:
    position = 0
    while position + 4 <= len(stream):
        kind, length = struct.unpack_from("<HH", stream, position)
        yield position, kind, stream[position + 4 : position + 4 + length]
        position += 4 + length


def _string_lengths(records: list[bytes]) -> list[int]:
    """A string that runs on into the next record says there again whether its letters have one byte or two."""
    data, edges = b"".join(records), np.cumsum([len(record) for record in records]).tolist()
    if struct.unpack_from("<I", data, 4)[0] > len(data):
        raise ValueError("more strings than bytes")
    lengths, position, record = [], 8, 0
    while position + 3 <= len(data):
        left, flags = struct.unpack_from("<HB", data, position)
        lengths.append(left)
        runs = struct.unpack_from("<H", data, position + 3)[0] if flags & 8 else 0
        position += 3 + 2 * bool(flags & 8)
        extra = struct.unpack_from("<I", data, position)[0] if flags & 4 else 0
        position += 4 * bool(flags & 4)
        while edges[record] < position:
            record += 1
        while (room := (edges[record] - position) // (1 + (flags & 1))) < left:
            left, flags, position, record = left - room, data[edges[record]], edges[record] + 1, record + 1
        position += left * (1 + (flags & 1)) + 4 * runs + extra
    return lengths


def _workbook_stream(source: Source) -> bytes:
    """From the compound file around it: a small file system, whose tables chain sectors into streams."""
    content = source.content
    shift, _, _, _, directory, _, cutoff, small_table, _, more, _ = struct.unpack_from("<HH6xIIIIIIIII", content, 30)
    if shift not in (9, 12):
        raise ValueError("impossible sectors")
    size = 1 << shift
    sectors, listed = content[size:], list(struct.unpack_from("<109I", content, 76))
    while more < 0xFFFFFFFA:
        *others, more = struct.unpack_from(f"<{size // 4}I", sectors, more * size)
        if len(listed := listed + others) > len(content) // size + 300:
            raise ValueError("a chain is a loop")
    table = b"".join(sectors[at * size : (at + 1) * size] for at in listed if at < 0xFFFFFFFA)
    entries, streams = _chain(sectors, table, directory, size), dict[str, tuple[int, ...]]()
    for at in range(0, len(entries) - 127, 128):
        name = entries[at : at + 64].decode("utf-16-le", "replace").partition("\0")[0]
        streams.setdefault(name if at else "", struct.unpack_from("<II", entries, at + 116))
    if (found := streams.get("Workbook") or streams.get("Book")) is None:
        raise KstppError(f"{source.place}: {_LOCKED}")
    if max(found[1], streams[""][1]) > len(content):
        raise ValueError("a stream is longer than the file")
    if found[1] < cutoff:  # Small streams lie in small sectors, within the root's stream.
        sectors, table = (_chain(sectors, table, first, size) for first in (streams[""][0], small_table))
        size = 64
    return _chain(sectors, table, found[0], size)[: found[1]]


def _chain(sectors: bytes, table: bytes, at: int, size: int) -> bytes:
    pieces: list[bytes] = []
    while at < 0xFFFFFFFA:
        if len(pieces) > len(sectors) // size or at * size >= len(sectors):
            raise ValueError("a chain is a loop, or leaves the file")
        pieces.append(sectors[at * size : (at + 1) * size])
        (at,) = struct.unpack_from("<I", table, 4 * at)
    return b"".join(pieces)
