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

    counts, hazards, lowest = [], [], float(law.below.quantiles[0])
    complete = tally(runs.marks >= law.completeness - 1e-9)
    for level in levels:
        if level >= lowest - 1e-9:
            reached = inside & (runs.marks >= level - 1e-9)
            before = np.cumsum(reached) - reached
            untried = before == before[np.searchsorted(runs.owner, runs.owner)]
            counts.append(tally(reached).cumsum(axis=1))
            hazards.append(tally(reaching(law, level, runs) * untried).cumsum(axis=1))
        else:
            smaller = rng.poisson(complete * (10 ** (law.b * (law.completeness - level)) - 1))
            counts.append((complete + smaller).cumsum(axis=1))
            hazards.append(counts[-1] > 0)
    ordered = np.maximum.accumulate(np.stack(counts[::-1], 2), axis=2)[..., ::-1].astype(np.int64)
    notices = []
    if runs.capped.any():
        first = float(runs.stopped.min() - start)
        notices.append(
            f"{runs.capped.sum():,} of {len(runs):,} simulations ran away and were stopped, the first after "
            f"{first:.2g} days. Figures of longer windows are lower bounds."
        )
    return Tallies(ordered, np.stack(hazards, 2)), law, notices
