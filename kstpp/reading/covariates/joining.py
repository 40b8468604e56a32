"""Covariates for the events of a fit, and later values for those of a model."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from kstpp import limits
from kstpp.arrays import Floats, Ints, expand_ranges
from kstpp.data.covariates.checks import check_events
from kstpp.data.covariates.fields import ALWAYS, Covariates, Exposure, Field
from kstpp.data.covariates.zones import Zones
from kstpp.data.dates import show_time
from kstpp.data.events import Events
from kstpp.errors import KstppError, suggestion
from kstpp.reading.columns import lookup, names
from kstpp.reading.covariates.maps import Ground, read_districts
from kstpp.reading.covariates.periods import read_periods
from kstpp.reading.covariates.rasters import read_raster
from kstpp.reading.covariates.requests import PER_AREA, Request, parse_requests
from kstpp.reading.covariates.tables import is_tiff, numbers, open_source, table_in_file, table_in_memory
from kstpp.reading.raw import Column, RawTable, quoted

log = logging.getLogger(__name__)

MOST_COVARIATES = 100
_ROUNDING = 1e-12


def with_covariates(events: Events, covariate: Any, exposure: Any, crs: str | None = None) -> Events:
    """`crs` is the system in which the events were given, if their file named none."""
    wanted, exposed = parse_requests(covariate, "--covariate"), parse_requests(exposure, "--exposure")
    if not wanted and not exposed:
        return events
    if (count := sum(len(request.names) for request in wanted)) > MOST_COVARIATES:
        raise KstppError(f"--covariate: {count:,} are more than the {MOST_COVARIATES} that a model takes. Give fewer.")
    reader = _Reader(Ground(events.region, events.frame, crs))
    span = min(part.start for part in events), max(part.end for part in events)
    fields = tuple(field for request in wanted for field in reader.fields(request, span, {}))
    densities = [Exposure(field) for request in exposed for field in reader.fields(request, span, {})]
    events = replace(events, covariates=Covariates(fields, next(iter(densities), None)))
    check_events(events)
    return events


def continued(known: Covariates | None, ground: Ground, covariate: Any, exposure: Any) -> Covariates | None:
    """`known`, with the values of these files for the times that they cover."""
    known, reader = known or Covariates(), _Reader(ground)

    def extend(fields: tuple[Field, ...], given: Any, option: str) -> tuple[Field, ...]:
        held = {field.name: field for field in fields}
        for request in parse_requests(given, option):
            for name in request.names:
                if name not in held:
                    advice = suggestion(name, held) if held else "To add one, fit again."
                    raise KstppError(f"{option}: the model has no {option[2:]} {quoted(name)}. {advice}")
                if not held[name].dated:
                    cause = f"{quoted(name)} does not change with time, and the model holds it already"
                    raise KstppError(f"{option}: {cause}. Leave it out, or fit again.")
            edges = held[request.names[0]].edges
            held |= {field.name: field for field in reader.fields(request, (edges[0], edges[-1]), held)}
        return tuple(held.values())

    fields = extend(known.fields, covariate, "--covariate")
    densities = extend(known.every[len(fields) :], exposure, "--exposure")
    return Covariates(fields, known.exposure and replace(known.exposure, given=densities[0])) if known.every else None


class _Reader:
    def __init__(self, ground: Ground) -> None:
        self._ground = ground
        self._seen: list[Zones] = []

    def fields(self, request: Request, span: tuple[float, float], earlier: Mapping[str, Field]) -> list[Field]:
        """Each is known throughout `span`, and continues the `earlier` one of its name."""
        if not isinstance(request.source, str):
            table = table_in_memory(request)
            place, fields = table.place, self._from_table(table, request, span, earlier)
        else:
            source, layer = open_source(request)
            if is_tiff(source) and earlier:
                raise KstppError(f"{source.place}: a raster has no dates. Give the later values as the fit had them.")
            place = source.place
            if is_tiff(source):
                fields = read_raster(source, request, self._ground)
            else:
                fields = self._from_table(table_in_file(source, layer, request), request, span, earlier)
        if request.option == "--exposure" and (least := fields[0].values.min()) < 0:
            cause = f"the exposure {quoted(fields[0].name)} goes down to {least:g}"
            raise KstppError(f"{place}: {cause}. Give a density, not its logarithm or a code for no value.")
        return fields

    def _from_table(
        self, table: RawTable, request: Request, span: tuple[float, float], earlier: Mapping[str, Field]
    ) -> list[Field]:
        ground, areas = self._ground, None
        if table.cells.empty:
            raise KstppError(f"{table.place}: has no rows. Export it again.")
        columns = {name: _column_of(table, name) for name in request.names}
        taken = {lookup.given(table, column, request.option) for column in columns.values()}
        if table.geometry is None:
            zones, rows = Zones.whole(ground.region), np.where(table.cells.notna().any(axis=1), 0, -1)
        else:
            districts = read_districts(table, ground)
            zones, rows, areas = districts.zones, districts.rows, districts.whole_areas
        zones, kept = self._shared(zones, earlier), rows >= 0
        rows, periods = rows[kept], None
        if earlier or table.geometry is None or len(rows) > len(zones):
            step = float(np.diff(earlier[request.names[0]].edges)[-1]) if earlier else None
            periods = read_periods(table, kept, taken, ground.frame, step)
        fields = []
        for name, title in columns.items():
            column, values = numbers(table, title, request.option, kept)
            if areas is not None and title != name:
                values = values / areas[rows]
            elif areas is not None and request.option == "--exposure":
                _suspect_counts(name, values, areas)
            if periods is not None:
                field = _by_period(name, zones, rows, periods, column, values, earlier.get(name))
                needed = (
                    (span[0], max(span[1], periods[0][~np.isnan(values)].max(initial=span[1]))) if earlier else span
                )
                fields.append(_complete_run(field, needed, table.place, ground))
            elif (missing := np.isnan(values)).any():
                share = zones.areas[rows[missing]].sum() / ground.region.area
                raise KstppError(
                    f"{column.locate(column.cells.index[np.argmax(missing)])}: {quoted(name)} is missing, in "
                    f"{missing.sum():,} of the polygons and {share:.1%} of the region. Fill in the values, or leave "
                    "those places out of --region."
                )
            else:
                fields.append(Field(name, zones, ALWAYS, values[np.argsort(rows)][None]))
        return fields

    def _shared(self, zones: Zones, earlier: Mapping[str, Field]) -> Zones:
        """Fields on the same polygons share one object, and so one look-up."""
        for other in [*(field.zones for field in earlier.values()), *self._seen]:
            if np.array_equal(zones.labels, other.labels) and len(zones) == len(other):  # noqa: SIM102
                if np.allclose(zones.areas, other.areas, rtol=1e-6, atol=0):
                    return other
        self._seen.append(zones)
        return zones


def _column_of(table: RawTable, name: str) -> str:
    """`NAME/area` is the count `NAME` over the area of its polygon."""
    divided = table.geometry is not None and name not in table.names
    return name.removesuffix(PER_AREA) if divided else name


def _suspect_counts(name: str, values: Floats, areas: Floats) -> None:
    dense = any(word in names.key(name) for word in ("dens", "dicht", "per", "km"))
    if not dense and not np.nansum(values % 1) and areas.max() > 1.2 * areas.min():
        log.warning(
            "The exposure %s is taken as a density, but holds whole numbers. If they count people or things in each "
            "polygon, write it as %s.",
            quoted(name),
            quoted(name + PER_AREA),
        )


def _by_period(
    name: str,
    zones: Zones,
    rows: Ints,
    periods: tuple[Floats, Floats],
    column: Column,
    values: Floats,
    earlier: Field | None,
) -> Field:
    """With NaN wherever neither a row nor `earlier` gives a value."""
    place = column.locate(column.cells.index[0])
    if earlier is not None and earlier.zones is not zones:
        raise KstppError(f"{place}: {quoted(name)} is not given on the polygons of the fit. Use the same outlines.")
    edges = np.unique(np.concatenate([*periods, [] if earlier is None else earlier.edges]))
    first, stop = (np.searchsorted(edges, each) for each in periods)
    limits.check(place, 4 * max(len(edges) * len(zones), int((stop - first).sum())), "cells")
    table = np.full((len(edges) - 1, len(zones)), np.nan)
    if earlier is not None:
        held = (edges[:-1] >= earlier.edges[0]) & (edges[1:] <= earlier.edges[-1])
        table[held] = earlier.values[earlier.periods(edges[:-1][held])]
    row, period = expand_ranges(first, stop)
    cells = period * len(zones) + rows[row]
    if (again := np.bincount(cells)[cells] > 1).any():
        place = column.locate(column.cells.index[row[again][-1]])
        raise KstppError(f"{place}: another row gives {quoted(name)} for the same time and place. Keep one of them.")
    known = ~np.isnan(values[row])
    table.reshape(-1)[cells[known]] = values[row[known]]
    if earlier is not None:
        _suspect_units(name, earlier.values, values)
    return Field(name, zones, edges, table)


def _suspect_units(name: str, earlier: Floats, later: Floats) -> None:
    low, high = earlier.min(), earlier.max()
    if len(far := later[np.abs(later - (low + high) / 2) > 0.75 * (high - low)]):
        log.warning(
            "%s now reaches %g, far outside the %g to %g that the model knows. Check its units.",
            *(quoted(name), far[np.abs(far - low).argmax()], low, high),
        )


def _complete_run(field: Field, span: tuple[float, float], place: str, ground: Ground) -> Field:
    """The periods about `span` in which no value is missing."""
    edges, slack = field.edges, _ROUNDING * max(map(abs, span))

    def shown(start: float, end: float) -> str:
        return f"from {show_time(start, ground.frame)} to {show_time(end, ground.frame)}"

    if edges[0] > span[0] + slack or edges[-1] < span[1] - slack:
        cause = f"{quoted(field.name)} is given {shown(edges[0], edges[-1])}, but the events run {shown(*span)}"
        raise KstppError(f"{place}: {cause}. Give a value for every period, 0 for an ordinary day among holidays.")
    gaps = np.flatnonzero(np.isnan(field.values).any(axis=1))
    before, after = gaps[edges[gaps + 1] <= span[0] + slack], gaps[edges[gaps] >= span[1] - slack]
    if len(within := np.setdiff1d(gaps, [*before, *after])):
        where = f" for {np.isnan(field.values[within[0]]).sum():,} of the polygons" * field.spatial
        others = f", and in {len(within) - 1:,} more stretches" * (len(within) > 1)
        raise KstppError(
            f"{place}: {quoted(field.name)} is missing{where} {shown(*edges[within[0] : within[0] + 2])}{others}. Give "
            "a value for every period; if periods differ in length, state them in columns start and end."
        )
    first, stop = before.max(initial=-1) + 1, after.min(initial=len(field.values))
    return replace(field, edges=edges[first : stop + 1], values=field.values[first:stop])
