"""QuakeML, and SeisComP's XML, whose origins stand beside their events: each event's preferred origin and magnitude."""

import codecs
import re
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from kstpp import limits
from kstpp.errors import KstppError
from kstpp.reading.formats.markup import scan
from kstpp.reading.formats.source import Source
from kstpp.reading.formats.text import decode
from kstpp.reading.options import ReadOptions
from kstpp.reading.raw import TEXT, RawTable

_FIELDS: dict[str, dict[tuple[str, ...], str]] = {
    "event": {("preferredOriginID",): "origin", ("preferredMagnitudeID",): "magnitude", ("type",): "type"},
    "origin": {(name, "value"): name for name in ("time", "latitude", "longitude", "depth")},
    "magnitude": {("mag", "value"): "mag", ("magnitude", "value"): "mag", ("type",): "magType"},
}
"""The elements that are kept, and the name for the text at each path below them."""
_PARENTS = {"event": {"eventParameters"}, "origin": {"eventParameters", "event"}}
_PARENTS["magnitude"] = _PARENTS["origin"] | {"origin"}
_COLUMNS = ["id", "time", "latitude", "longitude", "depth", "mag", "magType", "type"]
_RETRACTED = ("not existing", "duplicate")
Fields = dict[str, str]


def recognises(source: Source) -> bool:
    return source.start.lstrip().startswith(b"<") and bool(re.search(rb"<(\w+:)?(quakeml|seiscomp)\b", source.start))


def read(source: Source, options: ReadOptions) -> RawTable:
    text, notices, _ = decode(source.content, source.place, options.encoding or _declared(source))
    limits.check(source.place, text.count("<event"), "rows")
    limits.check_memory(source.place, 100 * text.count("<") + 400 * text.count("<event"), source.packed)
    catalog = _Catalog(source.place)
    body = re.sub(r"^\s*(<\?xml[^>]*>)?", lambda lead: "\n" * lead[0].count("\n"), text, count=1)
    scan(body, source.place, catalog.start, catalog.end, catalog.pieces.append)
    if not catalog.events:
        raise KstppError(f"{source.place}: the QuakeML file holds no events. Check the query that made it.")
    origins = [catalog.preferred(event, "origin") for event in catalog.events]
    rows = [
        origin | catalog.preferred(event, "magnitude")[0] | event.fields | {"id": event.id}
        for event, (origin, _) in zip(catalog.events, origins, strict=True)
    ]
    frame = pd.DataFrame(rows, columns=_COLUMNS, dtype=object).astype(TEXT)
    if catalog.in_metres:
        frame["depth"] = pd.to_numeric(frame["depth"], errors="coerce").astype(float) / 1000
    numbers, retracted = np.arange(1, len(rows) + 1), frame["type"].isin(_RETRACTED).to_numpy()
    table = RawTable.from_frame(frame[~retracted], source.place, "QuakeML", numbers[~retracted], unit="event", utc=True)
    unsure = numbers[[guessed for _, guessed in origins]]
    return table.noting(
        *notices,
        *table.remark(numbers[retracted], "had the type 'not existing' or 'duplicate': left out"),
        *table.remark(unsure, "had several origins and preferred none: the first was taken"),
    )


def _declared(source: Source) -> str | None:
    """The declared code page. Editors leave the declaration as it was, so valid UTF-8 wins over it."""
    named = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w-]+)", source.start)
    if named is None or named[1].lower().startswith(b"utf") or b"\0" in source.content[:99]:
        return None
    with suppress(UnicodeError):
        source.content.decode()
        return None
    with suppress(LookupError, UnicodeError):
        return codecs.lookup(named[1].decode()).name if "<".encode(named[1].decode()) == b"<" else None
    return None


@dataclass
class _Element:
    kind: str
    depth: int
    id: str
    fields: Fields = field(default_factory=dict)
    parts: list["_Element"] = field(default_factory=list)
    """The origins and magnitudes within an event."""


class _Catalog:
    def __init__(self, place: str) -> None:
        self.place, self.in_metres = place, True
        self.events: list[_Element] = []
        self.loose: dict[tuple[str, str], _Element] = {}
        """Origins and magnitudes that stand in no event."""
        self.path: list[str] = []
        self.open: list[_Element] = []
        self.pieces: list[str] = []

    def preferred(self, event: _Element, kind: str) -> tuple[Fields, bool]:
        """The preferred origin or magnitude, or else the first; and whether that was a choice among several."""
        wanted, own = event.fields.get(kind, ""), [part for part in event.parts if part.kind == kind]
        found = next((part for part in own if wanted and part.id == wanted), self.loose.get((kind, wanted)))
        return (found.fields, False) if found else (own[0].fields if own else {}, len(own) > 1)

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        name, parent = tag.rpartition("}")[2], self.path[-1] if self.path else ""
        self.in_metres &= name != "seiscomp"
        self.path.append("eventParameters" if name == "EventParameters" else name)
        self.pieces.clear()
        limits.check(self.place, len(self.path), "levels of nesting")
        if parent in _PARENTS.get(name, ()):
            self.open.append(_Element(name, len(self.path), attributes.get("publicID", "").strip()))

    def end(self, tag: str) -> None:
        if self.open and len(self.path) == self.open[-1].depth:
            self._keep(self.open.pop())
        elif self.open and (name := _FIELDS[self.open[-1].kind].get(tuple(self.path[self.open[-1].depth :]))):
            self.open[-1].fields.setdefault(name, "".join(self.pieces).strip())
        self.path.pop()

    def _keep(self, element: _Element) -> None:
        if element.kind == "event":
            self.events.append(element)
            limits.check(self.place, len(self.events), "rows")
        elif self.open and self.open[0].kind == "event":
            self.open[0].parts.append(element)
        elif element.id:
            self.loose[element.kind, element.id] = element
