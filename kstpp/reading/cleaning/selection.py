"""Rows that are not the events of interest: by `--keep`, by a catalog's types of event, and by magnitude."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from kstpp.arrays import Bools, Floats
from kstpp.data.magnitudes import is_magnitude_name
from kstpp.errors import KstppError, suggestion
from kstpp.reading.columns import lookup, names
from kstpp.reading.columns.records import Parsed, Records
from kstpp.reading.options import ReadOptions
from kstpp.reading.raw import TEXT, RawTable, listed, quoted

_KIND_COLUMNS = {"type", "eventtype", "evtype", "etype", "et"}
_EARTHQUAKE = r"earthquake|eq|le|re|[ksfd]e|uk|natural earthquake"
_RETRACTED = r"not[ _]existing|duplicate|deleted"
_MAN_MADE = r".*(?:blast|explosion|sonic boom|mine collapse|building collapse).*|qb|ex|sn|nt|sh|[ks][hmnx]"
_SLACK = 1e-6


def unwanted(table: RawTable, records: Records, options: ReadOptions) -> Iterator[tuple[Bools, str]]:
    """Masks of `records`, each with its reason."""
    wanted: dict[int, list[str]] = defaultdict(list)
    for column, value in options.conditions:
        wanted[lookup.given(table, column, "--keep")].append(value)
    for index, values in wanted.items():
        cells, name = _texts(table, index, records), quoted(table.names[index])
        kept = cells.isin([value.casefold() for value in values])
        if len(numbers := pd.to_numeric(pd.Series(values), errors="coerce").dropna()):
            kept |= pd.to_numeric(cells, errors="coerce").isin(numbers)
        if not kept.any():
            advice = suggestion(values[0], [quoted(each)[1:-1] for each in cells.value_counts().index[:30]])
            raise KstppError(f"{table.place}: no row has {listed(values)} as its {name}, for --keep. {advice}")
        yield ~kept.to_numpy(dtype=bool), f"had another {name} than {listed(values)}: left out"
    for index, name in enumerate(table.names):
        if names.key(name) in _KIND_COLUMNS and index not in wanted and not options.keeps_all:
            yield from _other_than_earthquakes(_texts(table, index, records), name, options)


def _other_than_earthquakes(cells: pd.Series, name: str, options: ReadOptions) -> Iterator[tuple[Bools, str]]:
    quakes, retracted, made = (
        cells.str.fullmatch(each).to_numpy(bool) for each in (_EARTHQUAKE, _RETRACTED, _MAN_MADE)
    )
    if not quakes.any() or (quakes | retracted | made | (cells == "")).mean() < 0.9:
        return
    yield retracted, f"had the {name.strip()} {listed(sorted(set(cells[retracted])))}, so were withdrawn: left out"
    if not names.named([name], options.type or ""):
        kinds = listed(sorted(set(cells[made])))
        yield made, f"had the {name.strip()} {kinds}, so are no earthquakes: left out; --keep all or --type keeps them"


def _texts(table: RawTable, index: int, records: Records) -> pd.Series:
    return table.cells[index].iloc[records.positions].astype(TEXT).fillna("").str.strip().str.casefold()


def least_magnitude(parsed: Parsed, options: ReadOptions) -> float | None:
    """The given one. Or, where a column says that completeness changes, that which keeps the most complete events."""
    if options.min_magnitude is not None:
        return options.min_magnitude
    if isinstance(options.mc, float) or (options.keeps_all and options.mc is None):
        return options.mc
    records, stated = parsed.records, _stated_completeness(parsed.table, parsed.records, options)
    if stated is None or (found := _magnitudes(parsed, records)) is None or not is_magnitude_name(found[0]):
        return None
    levels = np.unique(np.maximum(stated, stated[-1]))
    return float(min(levels, key=lambda level: ((found[1] < level - _SLACK) | _early(records, stated, level)).sum()))


def too_small(parsed: Parsed, records: Records, least: float, options: ReadOptions) -> Iterator[tuple[Bools, str]]:
    if (found := _magnitudes(parsed, records)) is None:
        raise KstppError(f"{parsed.table.place}: no column holds magnitudes, for --min-magnitude. Give --magnitude.")
    (name, magnitudes), stated = found, _stated_completeness(parsed.table, records, options)
    cause = (
        ""
        if stated is None or stated[0] == stated[-1]
        else f", as the catalog's completeness changes from {stated[0]:g} to {stated[-1]:g}"
    )
    yield magnitudes < least - _SLACK, f"had a {name} below {least:g}{cause}: left out; see --min-magnitude"
    if stated is not None:
        why = f"came before the catalog was complete from {least:g}{cause}, which would pass for a rise: left out"
        yield _early(records, stated, least), why


def _early(records: Records, stated: Floats, least: float) -> Bools:
    """Up to the last time at which the catalog missed events above `least`; none, if it still does."""
    lacking = (stated > least + _SLACK) & (stated[-1] <= least + _SLACK)
    return records.times <= records.times[lacking].max(initial=-np.inf)


def _magnitudes(parsed: Parsed, records: Records) -> tuple[str, Floats] | None:
    """Also without a mark, so that models with and without marks see the same events."""
    if records.marks is not None:
        return parsed.numeric[0], records.marks[:, 0]
    index = next((index for index, name in enumerate(parsed.table.names) if is_magnitude_name(name)), None)
    return None if index is None else (parsed.table.names[index], _numbers(parsed.table, index, records).to_numpy())


def _stated_completeness(table: RawTable, records: Records, options: ReadOptions) -> Floats | None:
    """Each record's magnitude of completeness, to a tenth: from the column `mc`, or any that gives one that changes."""
    if isinstance(options.mc, str):
        if (values := _numbers(table, lookup.given(table, options.mc, "--mc"), records).round(1)).isna().all():
            raise KstppError(f"{table.place}: the column {quoted(options.mc)} holds no numbers. Give another --mc.")
        return values.ffill().bfill().to_numpy()
    for index in (index for index, name in enumerate(table.names) if names.says(name, {"mc", "completeness"})):
        if (values := _numbers(table, index, records).round(1)).nunique() > 1 and values.abs().max() < 10:
            return values.ffill().bfill().to_numpy()
    return None


def _numbers(table: RawTable, index: int, records: Records) -> pd.Series:
    return pd.to_numeric(_texts(table, index, records).str.replace(",", "."), errors="coerce").astype(float)
