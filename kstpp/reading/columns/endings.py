"""Times that are known only as from and to, in two columns."""

from kstpp.reading.columns import names
from kstpp.reading.raw import RawTable, quoted

_RANGE_STARTS, _RANGE_ENDS = {"from", "fr", "earliest", "min"}, {"to", "latest", "max", "until"}
_STARTS, _ENDS = _RANGE_STARTS | {"begin", "start", "first"}, _RANGE_ENDS | {"end", "last"}
_PLACES = names.LONGITUDE | names.LATITUDE | names.EAST | names.NORTH | {"station", "location", "address"}
_OFTEN = 0.05


def find_ends(table: RawTable, columns: dict[str, int]) -> tuple[dict[str, int], tuple[str, ...]]:
    """The columns that end the range which `columns` begin, by role; or a notice, if it may be a duration."""
    partners = {role: partner for role, index in columns.items() if (partner := _partner(table, index)) is not None}
    role = next(iter(columns))
    # What has a place of its end is a trip or a track.
    if role not in partners or any(names.says(name, _ENDS) and names.says(name, _PLACES) for name in table.names):
        return {}, ()
    start, end = table.column(columns[role]), table.column(partners[role])
    if end.blank.all():
        return {}, ()
    # A duration always has an end. The time of a burglary has one only if nobody was there.
    exact = end.blank | (start.cells.astype(str) == end.cells.astype(str)).to_numpy()
    begin, finish = ("+".join(table.names[index].strip() for index in each.values()) for each in (columns, partners))
    if names.says(end.name, _RANGE_ENDS) or exact.mean() >= _OFTEN:
        taken = f"Each time is taken to lie between {quoted(begin)} and {quoted(finish)}."
        return partners, (f"{taken} If events begin at the first and last until the second, pass --time {begin}.",)
    return {}, (f"If events happened at some time up to {quoted(finish)}, pass --time {begin}..{finish}.",)


def _partner(table: RawTable, index: int) -> int | None:
    own = [word for word in names.words(table.names[index]) if word not in _STARTS]
    for other, name in enumerate(table.names):
        if other != index and names.says(name, _ENDS) and [w for w in names.words(name) if w not in _ENDS] == own:
            return other
    return None
