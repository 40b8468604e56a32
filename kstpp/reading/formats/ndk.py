"""Global CMT's NDK: five lines an event, in fixed columns. The time and place are the hypocentre's."""

import math
import re

import pandas as pd

from kstpp.errors import KstppError
from kstpp.reading.formats.source import Source
from kstpp.reading.formats.text import decode
from kstpp.reading.options import ReadOptions
from kstpp.reading.raw import TEXT, RawTable

_HYPOCENTRE = re.compile(
    r".{0,5}?(\d{4}/\d\d/\d\d) +(\d\d?:\d\d:\d\d(?:\.\d*)?)"
    r" *(-?\d+\.\d\d) *(-?\d+\.\d\d) *(-?\d+\.\d) *(\d\.\d) *(\d\.\d)(.*)"
)
_CENTROID = re.compile(
    r"CENTROID: *(-?\d+\.\d) *\d+\.\d *(-?\d+\.\d\d) *\d+\.\d\d *(-?\d+\.\d\d) *\d+\.\d\d *(\d+\.\d).*"
)
_COLUMNS = ["id", "time", "latitude", "longitude", "depth", "mb", "ms", "region"]
_COLUMNS += ["centroid_delay", "centroid_latitude", "centroid_longitude", "centroid_depth", "mag"]


def recognises(source: Source) -> bool:
    return bool(re.search(rb"(?m)^.{0,5}\d{4}/\d\d/\d\d .*\n\s*\S.*\n\s*CENTROID:", source.start))


def read(source: Source, options: ReadOptions) -> RawTable:
    source.check_lines()
    source.check_table(source.content.count(b"\n"), 5)
    text, notices, _ = decode(source.content, source.place, options.encoding)
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip() and line[0] != "#"]
    rows = {}
    for start in range(0, len(lines), 5):
        number, own = lines[start][0], [line[:200] for _, line in lines[start : start + 5]]
        try:
            rows[number] = _event(own)
        except (ValueError, IndexError):
            cause = (
                "the five lines from here are not an NDK record" if len(own) == 5 else "the last record is cut short"
            )
            raise KstppError(f"{source.place}, line {number}: {cause}. Mend it, or fetch the file again.") from None
    frame = pd.DataFrame(list(rows.values()), columns=_COLUMNS, dtype=object).astype(TEXT)
    return RawTable.from_frame(frame, source.place, "NDK, hypocentres", list(rows), unit="line", notices=notices)


def _event(lines: list[str]) -> list[str | None]:
    hypocentre, centroid = _HYPOCENTRE.fullmatch(lines[0].rstrip()), _CENTROID.fullmatch(lines[2].strip())
    if hypocentre is None or centroid is None:
        raise ValueError
    day, clock, *others = hypocentre.groups()
    moment = float(lines[4][49:56]) * 10.0 ** int(lines[3][:2])  # In dyne-cm.
    magnitude = f"{2 / 3 * (math.log10(moment) - 16.1):.2f}" if moment > 0 else None
    return [lines[1][:16].strip(), f"{day.replace('/', '-')}T{clock}Z", *others, *centroid.groups(), magnitude]
