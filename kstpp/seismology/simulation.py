"""Continuations of a sequence under its temporal model, one for each draw of the parameters, by Ogata's thinning."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from kstpp.arrays import Floats, Ints
from kstpp.compiling import compiled
from kstpp.seismology.temporal import ALPHA, DECAYS, Parameters, decayed_sums

_CELLS, _FIRST_CELL = 96, 1e-4
"""The main shock's own rate is constant within cells of time, which are even in the log of its age."""


@dataclass(frozen=True)
class Tallies:
    """Of each simulation, up to the end of each window, from each magnitude up: (simulations, windows, magnitudes)."""

    counts: Ints
    hazards: Floats
    """The integral of the rate, up to the first such event. Its mean is the chance of one, however small that is."""


def simulate(drawn: Parameters, scatter: float, lengths: Floats, levels: Floats, rng: np.random.Generator) -> Tallies:
    """`scatter` is the deviation of a new event's log productivity. `levels` are excesses of magnitude, in order.

    From zero up, the counts are of what the catalog records. Below zero they are of all that happen.
    """
    sequence = drawn.sequence
    grid = np.geomspace(sequence.age + _FIRST_CELL, sequence.age + lengths[-1], _CELLS)[1:-1] - sequence.age
    edges = np.unique([0, *grid, *lengths])
    steady = drawn.background[:, None] + drawn.direct(sequence.age + (edges[1:] + edges[:-1]) / 2)
    sums = decayed_sums(sequence, np.array([sequence.age]), ties=True)[..., 0]
    states, top = (sums[0] + drawn.own @ sums[1:]) * drawn.kernel, float(sequence.excess(sequence.largest))
    shape, beta = (len(steady), len(lengths), len(levels)), drawn.beta
    counts, waited, (totals, missed) = np.zeros(shape, np.int64), np.zeros(shape), np.zeros((2, *shape[:2]))
    cells = edges, np.searchsorted(lengths, edges[1:]), steady
    laws = beta, drawn.blind_time, top, scatter, ALPHA
    _thin(cells, states, drawn.kernel, laws, levels, rng, (counts, waited, totals, missed))
    shares = np.expm1(beta[:, None] * (top - levels).clip(0)) / np.expm1(beta * top)[:, None]
    counts, waited = counts.cumsum(axis=1), waited.cumsum(axis=1)
    if (below := int((levels < 0).sum())) > 0:
        # Smaller events trigger none in the model, so given the rate they are a Poisson process, band by band.
        bands = totals[..., None] * -np.diff(shares[:, :below], append=1.0)[:, None]
        bands[..., -1] += missed
        counts[..., :below] += rng.poisson(bands)[..., ::-1].cumsum(axis=2)[..., ::-1].cumsum(axis=1)
        waited[..., :below] = (counts[..., :below] > 0) / shares[:, None, :below]
    return Tallies(counts, waited * shares[:, None])


@compiled(fast=True, error_model="numpy")
def _thin(cells: Any, states: Any, kernels: Any, laws: Any, levels: Any, rng: Any, tallies: Any) -> None:
    (edges, windows, steady), (betas, blinds, top, scatter, alpha) = cells, laws
    counts, waited, totals, missed = tallies
    for run in range(len(states)):
        state, blind, beta, largest = states[run], blinds[run], betas[run], -np.inf
        for cell in range(len(windows)):
            time, window = edges[cell], windows[cell]
            while time < edges[cell + 1]:
                bound = -np.expm1(-blind * (steady[run, cell] + state.sum())) / blind
                wait = min(rng.exponential() / bound, edges[cell + 1] - time)
                ended, rate, passed = wait == edges[cell + 1] - time, steady[run, cell], steady[run, cell] * wait
                time = edges[cell + 1] if ended else time + wait
                for term in range(len(DECAYS)):
                    lost = -state[term] * np.expm1(-DECAYS[term] * wait)
                    state[term] -= lost
                    rate, passed = rate + state[term], passed + lost / DECAYS[term]
                totals[run, window] += passed
                missed[run, window] += max(passed + np.expm1(-blind * passed / max(wait, 1e-300)) / blind * wait, 0.0)
                for level in range(len(levels)):
                    waited[run, window, level] += passed * (largest < levels[level])
                # One uniform number decides whether the candidate is kept, and how many larger events there are.
                height = rng.random() * bound
                if ended or height >= -np.expm1(-blind * rate) / blind:
                    continue
                share = -np.log1p(-blind * height) / (blind * rate)
                excess = top - np.log1p(share * np.expm1(beta * top)) / beta
                largest, size = max(largest, excess), 10 ** (alpha * excess) * rng.lognormal(-(scatter**2) / 2, scatter)
                for term in range(len(DECAYS)):
                    state[term] += size * kernels[run, term]
                for level in range(len(levels)):
                    counts[run, window, level] += excess >= levels[level]
