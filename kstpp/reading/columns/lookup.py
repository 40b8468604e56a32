"""Columns by their names, with the errors for none and for too many."""

from collections.abc import Sequence

from kstpp.errors import KstppError, suggestion
from kstpp.reading.columns import names
from kstpp.reading.raw import RawTable, listed, quoted


def given(table: RawTable, wanted: str, option: str) -> int:
    if found := names.named(table.names, wanted):
        return only(table, found, option)
    advice = suggestion(wanted, [quoted(name)[1:-1] for name in table.names[:100]])
    raise KstppError(f"{table.place}: there is no column {quoted(wanted)} for {option}. {advice}")


def only(table: RawTable, found: Sequence[int], option: str) -> int:
    """The one candidate, or the first of several with the same content."""
    if any(not table.cells[index].equals(table.cells[found[0]]) for index in found[1:]):
        raise toss_up(table, [table.names[index] for index in found], option)
    return found[0]


def toss_up(table: RawTable, candidates: list[str], option: str) -> KstppError:
    remedy = f"Name one with {option}." if len(set(candidates)) > 1 else "Rename or remove one of them."
    return KstppError(f"{table.place}: the columns {listed(candidates)} could each be {option[2:]}. {remedy}")


def first(table: RawTable, keys: set[str]) -> int | None:
    return next((index for index, name in enumerate(table.names) if names.key(name) in keys), None)


def absent(table: RawTable, what: str, option: str) -> KstppError:
    if table.typed and sum(any(map(str.isalpha, name)) for name in table.names) < 2:
        return KstppError(f"{table.place}: no row names the columns. Add a first line such as t,x,y.")
    return KstppError(f"{table.place}: no column of {what} among {listed(table.names)}. Name it with {option}.")
