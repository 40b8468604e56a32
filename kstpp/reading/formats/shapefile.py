"""ESRI's shapefile, with its side files."""

import codecs
import struct
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np

from kstpp import limits
from kstpp.errors import KstppError
from kstpp.reading.formats.layers import read_layer
from kstpp.reading.formats.source import Source
from kstpp.reading.options import ReadOptions
from kstpp.reading.raw import RawTable


def recognises(source: Source) -> bool:
    return source.content.startswith(b"\0\0\x27\x0a") and source.content[28:32] == b"\xe8\x03\0\0"


def read(source: Source, options: ReadOptions) -> RawTable:
    parts = {".shp": source.content} | {ending: source.beside(ending) for ending in (".shx", ".dbf", ".cpg")}
    index, attributes = parts[".shx"], parts[".dbf"]
    if index is None or attributes is None:
        lacking = " and ".join(ending for ending in (".shx", ".dbf") if parts[ending] is None)
        raise KstppError(f"{source.place}: the shapefile lacks its {lacking}. Keep all its files in one folder or zip.")
    _check(source, index, attributes)
    # GDAL sees nothing but these copies. The system is parsed elsewhere, where it can point at no other file.
    system = (source.beside(".prj") or b"").decode("utf-8-sig", "replace").strip() or None
    with tempfile.TemporaryDirectory() as folder:
        for ending, content in parts.items():
            if content is not None:
                Path(folder, f"layer{ending}").write_bytes(content)
        path = str(Path(folder, "layer.shp"))
        with suppress(KstppError):
            return read_layer(path, source.place, "shapefile", system, encoding=_encoding(options))
        # Text that is not in the code page that the file names: no event depends on it.
        return read_layer(path, source.place, "shapefile", system, encoding="ISO-8859-1")


def _encoding(options: ReadOptions) -> str | None:
    return options.encoding and codecs.lookup(options.encoding).name.upper()


def _check(source: Source, index: bytes, attributes: bytes) -> None:
    """The three files must agree, or GDAL would drop the last events or read one shape many times."""
    if len(attributes) >= 32 and len(index) >= 100 and (len(index) - 100) % 8 == 0:
        rows, header, width = struct.unpack_from("<IHH", attributes, 4)
        limits.check_shape(source.place, max(rows, (len(index) - 100) // 8), max(header // 32 - 1, 1))
        starts, lengths = 2 * np.frombuffer(index, ">u4", offset=100).reshape(-1, 2).T.astype(np.int64)
        within = (starts + lengths + 8 <= len(source.content)).all() and (lengths + 8).sum() <= len(source.content)
        if within and rows == len(starts) and header + rows * width <= len(attributes):
            return
    raise KstppError(
        f"{source.place}: the .shp, .shx and .dbf are cut short or do not belong together. Fetch all again."
    )
