"""What the name of a column says about its content."""

import re
import unicodedata
from collections.abc import Sequence

LONGITUDE = {
    "lon",
    "lng",
    "long",
    "longitude",
    "longitud",
    "longitudine",
    "langengrad",
    "lange",
    "долгота",
    "经度",
    "経度",
}
LATITUDE = {"lat", "latitude", "latitud", "latitudine", "breitengrad", "breite", "широта", "纬度", "緯度"}
EAST = {"x", "easting", "east", "xcoord"}
NORTH = {"y", "northing", "north", "ycoord"}
DATE = {"date", "datetime", "dt", "datum", "fecha", "data", "дата", "日期", "日付", "日時"}
TIME = {
    "time",
    "times",
    "timestamp",
    "ts",
    "tm",
    "epoch",
    "unix",
    "unixtime",
    "zeit",
    "uhrzeit",
    "hora",
    "heure",
    "ora",
}
TIME |= {"время", "时间", "時刻"}
HOUR = {"hour", "hr"}
MAGNITUDE = {"mag", "magnitude", "m", "mw", "ml"}
SEQUENCE = {"sequence", "sequenceid", "seq", "seqid"}
CALENDAR = ({"year", "yr", "yyyy"}, {"month", "mon", "mo"}, {"day", "dy"}, HOUR, {"minute", "min"}, {"second", "sec"})

_FILLERS = {"utc", "gmt", "local", "iso", "deg", "degrees", "decimal", "dd", "wgs", "84", "coord", "coordinate", "of"}
_FILLERS |= {"s", "ms", "seconds", "days", "km", "m", "and", "string", "stamp", "at", "on"}
_BEGINNINGS = {"start", "started", "begin", "pickup", "origin", "from", "fr", "departure", "event", "incident", "onset"}
_BEGINNINGS |= {"occ", "occur", "occurred", "occurrence", "offense", "offence", "crash", "acq"}
_ENDINGS = {"end", "ended", "stop", "dropoff", "to", "destination", "dest", "arrival", "return", "closed", "until"}
_ENDINGS |= {"update", "updated", "modified", "edited"}
_OTHER_THINGS = {"error", "err", "uncertainty", "sigma", "zone", "duration", "birth", "source", "type"}
_GLUED = re.compile(r"\b(start|stop|end|event|origin|pickup|dropoff|decimal)(datetime|time|date|lat\w*|lo?n\w*)\b")


def words(name: str) -> list[str]:
    """`StartLatitude (deg)` -> start, latitude."""
    name = "".join(part for part in unicodedata.normalize("NFKD", name[:200]) if not unicodedata.combining(part))
    name = re.sub(r"(?<=\S)\s*[(\[].*?[)\]]", " ", name)
    found = re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", name).casefold())
    if len(found) > 1 and found[-1] == "at":  # As in started_at.
        found[-1] = "datetime"
    return _GLUED.sub(r"\1 \2", " ".join(found)).split()


def key(name: str) -> str:
    return "".join(words(name))


def says(name: str, vocabulary: set[str]) -> bool:
    return key(name) in vocabulary or not vocabulary.isdisjoint(words(name))


def qualifiers(name: str, vocabulary: set[str]) -> frozenset[str]:
    """The words that tell a column from others of its kind."""
    return frozenset() if key(name) in vocabulary else frozenset(words(name)) - vocabulary - _FILLERS


def rank(name: str, vocabulary: set[str]) -> int | None:
    """0 for a bare name, 1 for the start of something, 2 for other uses, 3 for an end; None for another thing."""
    extra = qualifiers(name, vocabulary)
    if extra & _OTHER_THINGS:
        return None
    return 0 if not extra else 3 if extra & _ENDINGS else 1 if extra & _BEGINNINGS else 2


def coordinate_pairs(names: Sequence[str], east: set[str], north: set[str]) -> list[tuple[int, int]]:
    """The best-ranked pairs of columns that are named alike but for their axis."""
    xs, ys = (
        [(index, qualifiers(name, vocabulary)) for index, name in enumerate(names) if says(name, vocabulary)]
        for vocabulary in (east, north)
    )
    pairs = [(rank(names[x], east), x, y) for x, ours in xs[:20] for y, theirs in ys[:20] if x != y and ours == theirs]
    best = min((order for order, _, _ in pairs if order is not None), default=-1)
    return [(x, y) for order, x, y in pairs if order == best]


def partners(names: Sequence[str], chosen: int, own: set[str], other: set[str]) -> list[int]:
    """The columns of the other axis that go with a chosen one: those named alike, or any if its name says nothing."""
    found = [index for index, name in enumerate(names) if index != chosen and says(name, other)]
    if says(names[chosen], own):
        return [index for index in found if qualifiers(names[index], other) == qualifiers(names[chosen], own)]
    return [] if says(names[chosen], LONGITUDE | LATITUDE | EAST | NORTH) else found


def named(names: Sequence[str], wanted: str) -> list[int]:
    """The columns called `wanted`: exactly if any is, else in any case and spacing."""
    for form in (str.strip, lambda name: re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", name).casefold()), key):
        if found := [index for index, name in enumerate(names) if form(name) == form(wanted) != ""]:
            return found
    return []
