"""What the name of a column says about its content."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache, reduce


def _set(text: str) -> set[str]:
    return set(text.split())


LONGITUDE = _set("lon lng long longitude longitud longitudine langengrad lange долгота 经度 経度")
LONGITUDE |= _set("longtitude longitute longtitute longitiude boylam")
LATITUDE = _set("lat latitude latitud latitudine breitengrad breite широта 纬度 緯度 lattitude latitute latidude enlem")
EAST = _set("x easting east xcoord")
NORTH = _set("y northing north ycoord")
DATE = _set("date datetime dt datum fecha data tarih дата 日期 日付 日時")
TIME = _set("time times timestamp ts tm epoch unix unixtime zeit uhrzeit hora heure ora время 时间 時刻")
HOUR = _set("hour hr")
WHEN = DATE | TIME | HOUR
ELAPSED = _set("elapsed since relative offset")
MAGNITUDE = _set("mag magnitude m mw ml")
SEQUENCE = _set("sequence sequenceid seq seqid")
PARTS = {
    "year": _set("year yr yyyy yy yyy ye aaaa iyear iyr years jahr annee an ano anio anno jaar год 年"),
    "quarter": _set("quarter qtr quartal trimestre"),
    "month": _set("month mon mo mm mn mth mnth mnt imonth imo imon monat mois mes mese maand месяц 月"),
    "week": _set("week wk ww isoweek epiweek woy woche kw kalenderwoche semaine semana settimana неделя 周 週"),
    "day": _set("day dy da dd iday idy tag jour jj dia giorno dag день 日"),
    "yearday": _set("doy yday jday julian julianday dayofyear yearday"),
    "hour": _set("hour hr ho hh hrs hours ihour ihr stunde std heure hora ora uur час 时 時"),
    "minute": _set("minute min mi mm mn mins minutes imin minuto minuti minuut минута 分"),
    "second": _set("second sec se sc ss secs seconds isec sekunde sek seconde segundo secondi секунда 秒"),
}
HAPPENING = _set("event incident occ occur occurred occurrence offense offence crash accident collision crime attack")
HAPPENING |= _set("observed observation obs sighting happen happened taken captured")
"""Words that name the event itself."""
STAMPING = _set("timestamp ts created creation submitted submission published posted entry")
"""Words for a time that a computer may have put on the record."""
ENDINGS = _set("end ended ending stop dropoff to destination dest arrival return closed until due")
_BOOKKEEPING = _set("update updated modified edited edit upload uploaded entered added inserted ingested ingestion")
_BOOKKEEPING |= _set("imported exported export extract loaded load downloaded retrieved scraped synced sync processed")
_BOOKKEEPING |= _set("interpreted identified georeferenced parsed crawled revised reviewed verbatim changed refreshed")
_BOOKKEEPING |= _set(
    "modification mod upd lastmod lastupdate lastupdated lastmodified lastedit lastedited edite datenstand"
)
_BEGINNINGS = HAPPENING | _set("start started begin pickup origin from fr departure onset acq discovery ignition")
_FILLERS = _set("utc gmt local iso deg degrees decimal dd wgs 84 coord coordinate of s ms seconds days km m and string")
_FILLERS |= _set("stamp at on def")
_OTHER_THINGS = _set("error err uncertainty sigma zone duration birth dob source type")
_GLUED = [
    (re.compile(rf"\b{pattern}\b"), apart)
    for pattern, apart in (
        (r"(start|stop|end|event|origin|pickup|dropoff|decimal)(lat\w*|lo?n\w*)", r"\1 \2"),
        (r"(rec|gps|geo|dec|epi|site|\w+(?=\w{4}itude|latitude))(lat|lon|lng|long|latitude|longitude)", r"\1 \2"),
        (r"(lat|lon|long)(dd|deg|dec|wgs)", r"\1 \2"),
        (r"s(lat|lon)", r"start \1"),
        (r"e(lat|lon)", r"end \1"),
        (r"(year|epi|mmwr)(month|week)", r"\1 \2"),
        (r"(year|month|week|day)(num|number|no|nr|name)", r"\1 \2"),
        (r"utm ?[ex]", "utm easting"),
        (r"utm ?[ny]", "utm northing"),
        (r"x ?(?:gcs)?wgs", "longitude wgs"),
        (r"y ?(?:gcs)?wgs", "latitude wgs"),
        (
            r"(?!(?:last)?update\b|validate|candidate|mandate|datetime\b|unixtime)(\w{2,}?)(datetime|date|datum|time)",
            r"\1 \2",
        ),
        (r"(datetime(?=\w{3})|date(?!time|n[sbq]))(\w{3,})", r"\1 \2"),
    )
]
"""Words that are written as one, as in REPORTDATE and reclat."""
_PATTERNS = {"date": r"y{1,4}mm?dd?|dd?mm?y{2,4}|mm?dd?y{2,4}", "time": r"h[hr]m(?:[mni]|in)(?:s*|sec)"}
"""Names that show the notation, as in SCEDC's #YYY/MM/DD and HH:mm:SS.ss."""


@lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """`StartLatitude (deg)` -> start, latitude."""
    name = "".join(part for part in unicodedata.normalize("NFKD", name[:200]) if not unicodedata.combining(part))
    name = re.sub(r"(?<=\S)\s*[(\[].*?[)\]]", " ", name)
    found = re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", name).casefold())
    if len(found) > 1 and found[-1] == "at":  # As in started_at.
        found[-1] = "datetime"
    if shown := [word for word, pattern in _PATTERNS.items() if re.fullmatch(pattern, "".join(found))]:
        return tuple(shown)
    return tuple(reduce(lambda text, glued: glued[0].sub(glued[1], text), _GLUED, " ".join(found)).split())


def key(name: str) -> str:
    return "".join(words(name))


def says(name: str, vocabulary: set[str]) -> bool:
    return key(name) in vocabulary or not vocabulary.isdisjoint(words(name))


def qualifiers(name: str, vocabulary: set[str]) -> frozenset[str]:
    """The words that tell a column from others of its kind."""
    return frozenset() if key(name) in vocabulary else frozenset(words(name)) - vocabulary - _FILLERS


def rank(name: str, vocabulary: set[str]) -> int | None:
    """0 for a bare name, 1 for a start, 2 for other uses, 3 for an end, 4 for bookkeeping; None for another thing."""
    extra = qualifiers(name, vocabulary)
    if extra & _OTHER_THINGS:
        return None
    classes = ((4, _BOOKKEEPING), (3, ENDINGS), (1, _BEGINNINGS))
    return next((order for order, known in classes if extra & known), 2 if extra else 0)


def period(name: str) -> str | None:
    """The shortest period that a name mentions, as in `year_week` or `Month`."""
    if key(name) in ("yyyymm", "ym", "yrmo", "yearmon"):
        return "month"
    ambiguous = {"mm", "mn", "an", "ye", "yy", "yyy", "yyyy"}
    return next((part for part in ("week", "month", "quarter", "year") if says(name, PARTS[part] - ambiguous)), None)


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
