"""The audit of the records: which of them count as events, with a notice for each kind of the others."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from kstpp.arrays import Bools
from kstpp.data.frame import Frame
from kstpp.data.region import Region
from kstpp.errors import KstppError
from kstpp.reading.cleaning import copies, selection, strays
from kstpp.reading.cleaning.unplaced import matter_in_time, with_drawn_places
from kstpp.reading.columns.records import Parsed, Records
from kstpp.reading.options import ReadOptions
from kstpp.reading.raw import quoted


def sift(
    parsed: Parsed, frame: Frame, region: Region | None, options: ReadOptions
) -> tuple[Records, Records, list[str]]:
    """The records that count, those just outside the region, and the notices."""
    sieve = _Sieve(parsed)
    _select(sieve, options)
    _count_each_once(sieve, options)
    _settle_places(sieve, options, region is None)
    if frame.dated and options.horizon is None and options.observed is None and len(parsed.listing.names) == 1:
        sieve.drop(*strays.stray_dates(sieve.records), named=True)
        sieve.note(*strays.sparse_start(sieve.records))
    if options.observed is not None:
        late = sieve.records.times >= parsed.listing.ends[sieve.records.owners]
        sieve.drop(late, "lay after the observed period: left out")
    near = np.zeros(len(sieve.records), dtype=bool)
    if region is not None:
        near = region.borders(frame.project(sieve.records.places)) & sieve.records.real
    bordering = sieve.records.select(near)
    if region is not None:
        why = "lay outside the region: left out" + f", but kstpp can take the {near.sum():,} nearest as history" * bool(
            near.any()
        )
        sieve.drop_places(_outside(parsed, sieve.records, region, frame), why)
    return sieve.records, bordering, sieve.notices + strays.running_totals(sieve.records)


class _Sieve:
    def __init__(self, parsed: Parsed) -> None:
        self.parsed, self.table, self.records, self.notices = parsed, parsed.table, parsed.records, list[str]()

    @property
    def placed(self) -> Bools:
        return ~np.isnan(self.records.places.sum(axis=1))

    def note(self, rows: Bools, why: str, named: bool = False) -> None:
        self.notices += self.table.remark(self.table.cells.index.to_numpy()[self.records.positions[rows]], why, named)

    def drop(self, wrong: Bools, why: str, named: bool = False) -> None:
        self.note(wrong, why, named)
        if not (self.records.real & self.placed)[~wrong].any():
            raise KstppError(f"{self.table.place}: holds no events. {self.notices[-1]} Check the export.")
        if wrong.any():
            self.records = self.records.select(~wrong)

    def drop_each(self, reasons: Iterable[tuple[Bools, str]]) -> None:
        """A row that several reasons rule out is counted under the first."""
        left = np.ones(len(self.records), dtype=bool)
        for wrong, why in list(reasons):
            self.drop(wrong[left], why)
            left &= ~wrong

    def unplace(self, wrong: Bools) -> None:
        if wrong.any():
            self.records = replace(self.records, places=np.where(wrong[:, None], np.nan, self.records.places))

    def drop_places(self, wrong: Bools, why: str) -> None:
        """A row of zero loses only its place, since its time was observed all the same."""
        self.unplace(quiet := wrong & ~self.records.real)
        self.drop(wrong & ~quiet, why)

    def among_all(self, of_the_placed: Bools) -> Bools:
        mask = self.placed
        mask[mask.copy()] = of_the_placed
        return mask

    def the_placed(self) -> Records:
        return self.records if (placed := self.placed).all() else self.records.select(placed)


def _select(sieve: _Sieve, options: ReadOptions) -> None:
    if options.id is not None:
        earlier = copies.superseded(sieve.table, sieve.records, options.id)
        sieve.drop(earlier, f"had the {quoted(options.id)} of a later row, which stands for the event: left out")
    sieve.drop_each(selection.unwanted(sieve.table, sieve.records, options))
    if options.min_magnitude is not None:
        sieve.drop_each(selection.too_small(sieve.parsed, sieve.records, options.min_magnitude, options))


def _count_each_once(sieve: _Sieve, options: ReadOptions) -> None:
    rows, alike = copies.duplicates(sieve.table, sieve.records)
    doubted, before = rows, len(sieve.records)
    if not (alike or options.keeps_all):
        sieve.drop(rows, "duplicated another in every column: left out")
    # Rows of counts share a time and a place by design, and an id has settled what is one event.
    if sieve.records.counts is None and not options.keeps_all:
        if options.id is None:
            rows, why, clear = copies.same_incident(sieve.table, sieve.the_placed(), options.type is not None)
            (sieve.drop if clear else sieve.note)(sieve.among_all(rows), why, named=True)
        rows, why = copies.echoes(sieve.table, sieve.the_placed(), sieve.parsed.degrees)
        sieve.drop(sieve.among_all(rows), why, named=True)
    if alike and len(sieve.records) == before:
        why = "looked like duplicates, but times and places are so coarse that events can look alike: kept"
        sieve.note(doubted, why)


def _settle_places(sieve: _Sieve, options: ReadOptions, draws_region: bool) -> None:
    unknown = [(~sieve.placed & sieve.records.real, "had no usable place", "")]

    def doubt(rows: Bools, why: str, remedy: str = "") -> None:
        unknown.append((rows & sieve.records.real, why, remedy))
        sieve.unplace(rows)

    doubt(*strays.placeholders(sieve.records, sieve.parsed.degrees))
    if sieve.records.counts is None and not options.keeps_all:
        rows, why = strays.far_points(sieve.the_placed())
        if draws_region:
            doubt(sieve.among_all(rows), why, "; a --region that holds it keeps them")
        rows, why, clear = strays.default_address(sieve.the_placed())
        if clear:
            doubt(sieve.among_all(rows), why, f"; {copies.KEEP_ALL} there")
        else:
            sieve.note(sieve.among_all(rows), f"{why}: kept; if it is one, empty their coordinates")
    unplaced = ~sieve.placed & sieve.records.real
    if sieve.records.counts is None and matter_in_time(unplaced):
        for rows, why, remedy in unknown:
            sieve.note(rows, f"{why}: they count in time, each at a place drawn from the other events'{remedy}")
        sieve.records = with_drawn_places(sieve.records, unplaced, np.random.default_rng(options.seed))
    else:
        sieve.drop_each((rows, f"{why}: left out{remedy}") for rows, why, remedy in unknown)
    if draws_region and sieve.parsed.degrees:
        sieve.drop_places(*strays.stray_places(sieve.records))


def _outside(parsed: Parsed, records: Records, region: Region, frame: Frame) -> Bools:
    outside, real = ~region.contains(frame.project(records.places)), records.real
    if outside[real].all():
        (x0, y0), (x1, y1) = records.places[real].min(axis=0), records.places[real].max(axis=0)
        extent = f"They span {x0:g},{x1:g},{y0:g},{y1:g} as x0,x1,y0,y1"
        remedy = "check --region, --crs, --x and --y."
        raise KstppError(f"{parsed.table.place}: no event lies in the region. {extent}; {remedy}")
    return outside
