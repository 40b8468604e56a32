"""The same tallies from the simulations of a fitted model, within the sequence's circle."""

from dataclasses import replace

import numpy as np

from kstpp.arrays import Floats
from kstpp.data.events import Events
from kstpp.data.magnitudes import is_magnitude
from kstpp.errors import KstppError
from kstpp.models.contract.model import Model
from kstpp.notices import silenced
from kstpp.seismology.sequence import AftershockSequence
from kstpp.seismology.simulation import Tallies
from kstpp.simulation.forecast import forecast
from kstpp.simulation.marks import GutenbergRichter, reaching


def tallies_of(
    model: Model, events: Events, sequence: AftershockSequence, lengths: Floats, levels: Floats, count: int, seed: int
) -> tuple[Tallies, GutenbergRichter, list[str]]:
    """`levels` are magnitudes, in order. Those below the model's own are extrapolated by its b-value."""
    if not (is_magnitude(model.domain.mark) and model.spatial):
        raise KstppError("--model: it has no magnitudes or no places. Fit kstpp or etas with --magnitude.")
    start, main = sequence.time + sequence.age + 1e-8, model.domain.frame.project(sequence.epicentre[None])
    if not model.domain.region.contains(main).all():
        raise KstppError("--model: the main shock lies outside its region. Leave it out, or fit it on this catalog.")
    events = events.with_sequences(replace(part, end=max(part.end, start)) for part in events)
    with silenced():
        result = forecast(
            model, events, start, lengths[-1], simulations=count, seed=seed, max_magnitude=sequence.largest
        )
    runs, law, rng = result.simulations, result.ensemble.law, np.random.default_rng(seed)
    assert isinstance(law, GutenbergRichter) and runs.marks is not None
    inside = replace(sequence, frame=model.domain.frame).holds(runs.points[:, 1:])
    cells = runs.owner * len(lengths) + np.searchsorted(lengths[:-1], runs.points[:, 0] - start)

    def tally(weights: np.ndarray) -> np.ndarray:
        return np.bincount(cells, weights * inside, len(runs) * len(lengths)).reshape(len(runs), -1)

    counts, hazards, lowest = [], [], law.completeness
    for level in levels[::-1]:
        reached = inside & (runs.marks >= max(level, law.completeness) - 1e-9)
        if level >= law.completeness - 1e-9:
            before = np.cumsum(reached) - reached
            counts.append(tally(reached).cumsum(axis=1))
            untried = before == before[np.searchsorted(runs.owner, runs.owner)]
            hazards.append(tally(reaching(law, level, runs) * untried).cumsum(axis=1))
            continue
        band = np.diff(10 ** (law.b * (law.completeness - np.array([lowest, level])))).item()
        above = counts[-1] if lowest < law.completeness else tally(reached).cumsum(axis=1)
        counts.append(above + rng.poisson(band * tally(reached)).cumsum(axis=1))
        hazards.append(counts[-1] > 0)
        lowest = level
    notices = []
    if runs.capped.any():
        first = float(runs.stopped.min() - start)
        notices.append(
            f"{runs.capped.sum():,} of {len(runs):,} simulations ran away and were stopped, the first after "
            f"{first:.2g} days. Figures of longer windows are lower bounds."
        )
    return Tallies(np.stack(counts[::-1], 2).astype(np.int64), np.stack(hazards[::-1], 2)), law, notices
