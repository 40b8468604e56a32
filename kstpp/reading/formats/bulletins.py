"""The text of seismological data centres, whose columns have a fixed order: FDSN's, SCEDC's and the ISC's.

The line of names may be missing, misspelt or too short, and a quotation mark is just a letter.
"""

import re
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

from kstpp.reading.formats import delimited
from kstpp.reading.formats.source import Source
from kstpp.reading.formats.text import decode
from kstpp.reading.options import ReadOptions
from kstpp.reading.raw import RawTable


class _Style(NamedTuple):
    title: str
    separator: str
    header: str
    """How the line of names begins."""
    row: str
    """How a row begins."""
    names: str = ""
    """For a file without that line."""


_HEAD = 1 << 16
_SCALES = ("md", "ml", "mb", "ms", "mw")
"""Of equally common ones, the last is taken."""
_DAY, _CLOCK, _DEGREES = r"\d{4}[-/]\d\d[-/]\d\d", r"\d\d:\d\d:\d\d(?:\.\d*)?", r" *[+-]?\d+\.\d+ *"
_FDSN = "EventID|Time|Latitude|Longitude|Depth/km|Author|Catalog|Contributor|ContributorID|MagType|Magnitude|MagAuthor"
_SCEDC = "YYY/MM/DD HH:mm:SS.ss ET {}MAG M LAT LON DEPTH Q EVID NPH NGRM"
_QUAKE = rf" +-?\d\.\d+ +[a-z] +{_DEGREES} {_DEGREES}"
_STYLES = (
    _Style(
        "FDSN text",
        "|",
        r"#? *EventID *\| *Time *\| *Lat",
        rf"[^|\n]*\| *{_DAY}[T ]{_CLOCK}Z? *\|{_DEGREES}\|{_DEGREES}(?:\|[^|\n]*){{9}}",
        f"{_FDSN}|EventLocationName",
    ),
    _Style(
        "SCEDC's text",
        " ",
        r"#? *Y+/MM/DD +HH\S* +ET +GT ",
        rf"{_DAY} {_CLOCK} +\w\w +[a-z]{_QUAKE}",
        _SCEDC.format("GT "),
    ),
    _Style("SCEDC's text", " ", r"#? *Y+/MM/DD +HH\S* +ET +MAG ", rf"{_DAY} {_CLOCK} +\w\w{_QUAKE}", _SCEDC.format("")),
    _Style("the ISC's catalog", ",", r" *EVENTID,(?:TYPE,)?AUTHOR +,DATE +,TIME +,LAT", "(?!)"),
)


def recognises(source: Source) -> bool:
    return _style(source) is not None


def read(source: Source, options: ReadOptions) -> RawTable:
    style = _style(source) or _STYLES[0]
    source.check_lines()
    whole = decode(source.content, source.place, options.encoding)
    text = delimited.untagged(whole.text)
    notices: list[str] = []
    if not style.names:  # The references follow the last row.
        text, notices = _one_magnitude(text.partition("\nSTOP")[0])
    named = re.search(rf"(?im)^{style.header}.*", text[:_HEAD])
    names = (named[0].lstrip("# ") if named else style.names).split(style.separator.strip() or None)
    if style.separator == "|":  # Some services add columns without naming them.
        rows = re.findall(rf"(?m)^{style.row}.*\n", text[:_HEAD] + "\n" * (len(text) <= _HEAD))
        names += [""] * (min((row.count("|") + 1 for row in rows), default=0) - len(names))
    used = text.count("\n", 0, named.start()) + 1 if named else 0
    table = delimited.under_names(source, whole._replace(text=text), style.separator, names, used, quoting=False)
    return replace(table, format=style.title, utc=True).noting(*notices)


def _one_magnitude(text: str) -> tuple[str, list[str]]:
    """In the ISC's rows each magnitude adds an author, a scale and a value. Scales differ, so one is chosen for all."""
    rows = [line.split(",") for line in text.split("\n")]
    lead = next((len(row) - 3 for row in rows if row[0].strip() == "EVENTID"), 9)
    sizes = [[row[at : at + 3] for at in range(lead, len(row) - 2, 3)] for row in rows]
    scales = Counter(name for own in sizes for name in dict.fromkeys(size[1].strip().lower() for size in own) if name)
    if max(map(len, sizes)) < 2 or not scales:
        return "\n".join(",".join(row[: lead + 3]) for row in rows), []
    best = max(scales, key=lambda name: (scales[name], _SCALES.index(name) if name in _SCALES else -1))
    chosen = [next((size for size in own if size[1].strip().lower() == best), own[0] if own else []) for own in sizes]
    notice = (
        f"Events have several magnitudes. The commonest scale, {best!r}, is taken, and where it is missing the first."
    )
    return "\n".join(",".join(row[:lead] + size) for row, size in zip(rows, chosen, strict=True)), [notice]


def _style(source: Source) -> _Style | None:
    start = delimited.untagged(source.start.decode("latin-1"))
    first = re.sub(r"\A(?:[ \t]*(?:#.*)?\n)*", "", start)
    named = (style for style in _STYLES if re.search(f"(?im)^{style.header}", start))
    return next(named, None) or next((style for style in _STYLES if re.match(style.row, first)), None)
