"""Files that hold no table that kstpp reads, each refused by its name."""

import re
from typing import NoReturn

from kstpp.errors import KstppError
from kstpp.reading.formats.source import Source
from kstpp.reading.formats.text import SAVE_AS, is_preformatted
from kstpp.reading.options import ReadOptions

_ARCHIVES = {
    rb"7z\xbc\xaf": "a 7z archive",
    rb"Rar!\x1a": "a RAR archive",
    rb"BZh[1-9]1AY": "a bzip2 file",
    rb"\xfd7zXZ": "an xz file",
    rb"\x28\xb5\x2f\xfd": "a Zstandard file",
    rb"\x1f\x8b": "a file that is gzipped twice",
    rb"(?s).{257}ustar[\0 ]": "a tar archive",
}
_OTHERS = {
    rb"%PDF": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "a picture",
    rb"II[*+]\0|MM\0[*+]": "a TIFF picture or raster",
    rb"\x89HDF|CDF[\x01\x02\x05]": "an HDF5 or NetCDF file",
    rb"SQLite format 3\0": "an SQLite database that is no GeoPackage",
    rb"ARROW1|FEA1": "an Arrow or Feather file",
    rb"RD[XA][23]\n|X\n\0\0\0": "a data file of R",
    rb"<stata_dta>": "a data file of Stata",
    rb"\$FL[23]@": "a data file of SPSS",
    rb"MATLAB \d\.\d MAT-file": "a data file of MATLAB",
    rb"fgb\x03": "a FlatGeobuf file",
    rb"(?s)\x03.[\x01-\x0c][\x01-\x1f].{4}.{4}\0\0": "a dBase table, with no .shp file beside it",
}
_ZIPPED = {
    "content.xml": "an OpenDocument file",
    "xl/workbook.bin": "a binary Excel workbook (xlsb)",
    "word/document.xml": "a Word document",
    "doc.kml": "a KMZ file",
}


def recognises(source: Source) -> bool:
    return _refusal(source) is not None


def read(source: Source, options: ReadOptions) -> NoReturn:
    raise KstppError(f"{source.place}: {_refusal(source)}")


def zipped_kind(source: Source) -> str | None:
    """The name of a document that is a zip only inside."""
    return next((name for member, name in _ZIPPED.items() if member in source.members), None)


def _refusal(source: Source) -> str | None:
    for kinds, remedy in ((_ARCHIVES, "Unpack it first."), (_OTHERS, SAVE_AS)):
        if name := next((name for start, name in kinds.items() if re.match(start, source.content)), None):
            return f"{name}, which kstpp does not read. {remedy}"
    if name := zipped_kind(source):
        return f"{name}, which kstpp does not read. {SAVE_AS}"
    markup = rb"(?i)\s*<(\?xml|!doctype|!--|html|table\b|kml|gpx|OGRVRT|\w+(:\w+)?\s+xmlns|\w+>\s*<)"
    if re.match(markup, source.start) and not is_preformatted(source.start):
        return f"a web page, or XML other than QuakeML: not a table. {SAVE_AS}"
    return None
