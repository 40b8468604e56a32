"""What dated covariates and a dated exposure explain of the counts in time, so that it does not pass for influence."""

from dataclasses import dataclass

import numpy as np

from kstpp.arrays import Floats, Ints
from kstpp.data.events import Events
from kstpp.significance.record import Record

_POINTS_A_BIN = 8
_STEPS, _LONGEST_STEP = 5, 1.0


@dataclass(frozen=True, eq=False)
class Spells:
    """Each dated quantity as a mean over the region, on the clock of a record."""

    record: Record
    zeros: Floats
    """(S,) the time that tick 0 stands for, in each sequence."""
    courses: list[tuple[Floats, Floats]]
    """The times at which a quantity changes, and its values before, between and after them."""

    @classmethod
    def of(cls, events: Events, record: Record) -> "Spells | None":
        if (given := events.covariates) is None or not any(field.dated for field in given.every):
            return None

        def on_clock(times: Floats) -> Floats:
            return events.frame.wall_times(times) if events.frame.dated else times

        courses = [(field.edges, field.values @ field.zones.areas) for field in given.fields if field.dated]
        if given.exposure is not None and (field := given.exposure.field).dated:
            courses.append((field.edges, np.log(field.values @ field.zones.areas)))
        firsts = on_clock(np.array([part.as_recorded[:, 0].min() for part in events if len(part)]))
        zeros = firsts - record.tick * record.ticks[np.cumsum(record.sizes) - record.sizes]
        return cls(record, zeros, [(np.maximum.accumulate(on_clock(edges))[1:-1], own) for edges, own in courses])

    def in_bins(self, edges: Ints) -> Floats:
        """(pieces, bins + 1) ticks -> (pieces, bins, K), standardised. What is constant within pieces is left out."""
        width = int(edges[0, 1] - edges[0, 0])
        count = min(width, _POINTS_A_BIN)
        ticks = edges[:, :-1, None] + (np.arange(count) + 0.5) * width // count + 0.01
        owners = np.searchsorted(self.record.starts, edges[:, 0], side="right") - 1
        times = self.zeros[owners, None, None] + self.record.tick * ticks
        columns = []
        for changes, values in self.courses:
            own = values[np.searchsorted(changes, times, side="right")].mean(axis=2)
            if np.ptp(own, axis=1).any():
                own -= own.mean(axis=1, keepdims=True)
                columns.append(own / own.std())
        return np.stack(columns, axis=2) if columns else np.empty((*ticks.shape[:2], 0))


def explained(counts: Floats, phases: Ints, values: Floats, basis: Floats) -> Floats:
    """The factor on each bin, by Poisson regression on `values` beside a rhythm and each piece's `basis`."""
    totals, slopes = counts.sum(axis=1, keepdims=True), np.zeros(values.shape[2])
    for _ in range(_STEPS):
        shares = expected_shares(counts, phases, np.exp(values @ slopes))
        shapes = shares[..., None] * basis
        own = values - basis @ np.linalg.solve(basis.T @ shapes + 1e-9 * np.eye(basis.shape[1]), shapes.mT @ values)
        # The ridge is a prior with a deviation of one, for a covariate that is as smooth as the basis.
        information = np.tensordot(own * (totals * shares)[..., None], own, ([0, 1], [0, 1])) + np.eye(len(slopes))
        step = np.linalg.solve(information, np.tensordot(counts, own, 2) - slopes)
        slopes += step / max(np.abs(values @ step).max() / _LONGEST_STEP, 1.0)
    return np.exp(values @ slopes)


def expected_shares(counts: Floats, phases: Ints, factors: Floats) -> Floats:
    """Of each piece's events, by bin: `factors` times the rhythm that they leave."""
    expected = counts.sum(axis=1, keepdims=True) * factors / factors.mean(axis=1, keepdims=True)
    exposure = np.bincount(phases.ravel(), expected.ravel())
    rates = factors * (np.bincount(phases.ravel(), counts.ravel()) / np.maximum(exposure, 1))[phases]
    return rates / rates.sum(axis=1, keepdims=True)
