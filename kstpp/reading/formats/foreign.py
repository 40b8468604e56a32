"""Files that hold no table that kstpp reads, each refused by its name."""

import re
from typing import NoReturn

from kstpp.errors import KstppError
from kstpp.reading.formats.source import Source
from kstpp.reading.options import ReadOptions
from kstpp.reading.raw import listed


def recognises(source: Source) -> bool:
    return _refusal(source) is not None


def read(source: Source, options: ReadOptions) -> NoReturn:
    raise KstppError(f"{source.place}: {_refusal(source)}")


def _refusal(source: Source) -> str | None:
    if source.members:
        return f"an archive of {listed(source.members)}. Unpack it, or save the table as CSV or xlsx."
    if source.content.startswith(b"\xd0\xcf\x11\xe0"):
        return "an old or password-protected Excel file. Save it as xlsx or CSV, unprotected."
    if re.match(rb"(?i)\s*<(\?xml|!doctype|html)", source.start):
        return "a web page or XML, not a table. Export the events as CSV or GeoJSON."
    return None
