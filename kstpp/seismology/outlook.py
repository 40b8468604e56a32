"""The aftershock forecast: chances and counts by window and magnitude, all from one set of simulations."""

import logging
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from kstpp.arrays import Floats
from kstpp.data.dates import show_time
from kstpp.data.events import Events
from kstpp.data.magnitudes import is_magnitude_name
from kstpp.data.splits import split_at
from kstpp.errors import KstppError
from kstpp.reading.options import ReadOptions
from kstpp.reading.stages import read_with
from kstpp.seismology.posterior import draw_posterior
from kstpp.seismology.priors import Prior, generic_prior
from kstpp.seismology.sequence import AftershockSequence, find_sequence
from kstpp.seismology.simulation import Tallies, simulate
from kstpp.seismology.temporal import Likelihood, Parameters

if TYPE_CHECKING:
    from kstpp.models.contract.model import Model

FORMAT_VERSION = 1
WINDOWS = {"day": 1.0, "week": 7.0, "month": 30.0, "year": 365.0}
MAGNITUDES = np.arange(3.0, 8.0)
SIMULATIONS, _OF_A_MODEL, _MOST = 4000, 200, 200_000
_RARE = 0.02
"""Below this share of the simulations, a chance comes from the hazards. The 95% range is then still zero."""
_FEW = 10

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class AftershockForecast:
    sequence: AftershockSequence
    tallies: Tallies
    levels: Floats
    """The magnitudes of the tallies: `MAGNITUDES` and the next above the main shock's, in order."""
    least: float
    """Counts of smaller magnitudes are extrapolated by Gutenberg and Richter's law."""
    model: dict[str, Any]
    """Its `name`, the `source` of its prior, and its `parameters`."""
    notices: tuple[str, ...]
    reading: tuple[str, ...] = ()
    """The notices of reading the catalog."""

    def __repr__(self) -> str:
        own = self.sequence
        return f"AftershockForecast({own.age:.3g} days after a magnitude {own.magnitude:g}, within {own.radius:g} km)"

    @property
    def chances(self) -> Floats:
        """(windows, levels). None falls with the window, or rises with the magnitude."""
        shares = (self.tallies.counts > 0).mean(axis=0)
        chances = np.where(shares < _RARE, np.minimum(self.tallies.hazards.mean(axis=0), _RARE), shares)
        return np.minimum.accumulate(np.maximum.accumulate(chances, axis=0), axis=1)

    @property
    def table(self) -> pd.DataFrame:
        """By window and magnitude: the chance of one or more, and the median count with its 95% range."""
        median, low, high = np.quantile(self.tallies.counts, [0.5, 0.025, 0.975], axis=0, method="inverted_cdf")
        at, chances = np.searchsorted(self.levels, MAGNITUDES), self.chances
        columns = {"window": np.repeat(list(WINDOWS), len(at)), "magnitude": np.tile(MAGNITUDES, len(WINDOWS))}
        figures = {"probability": chances, "median": median, "low": low, "high": high}
        table = pd.DataFrame(columns | {name: values[:, at].ravel() for name, values in figures.items()})
        return table.assign(extrapolated=table["magnitude"] < self.least - 1e-9)

    @property
    def larger(self) -> dict[str, float]:
        """By window, the chance of an event larger than the main shock."""
        level = np.searchsorted(self.levels, _next_above(self.sequence))
        return dict(zip(WINDOWS, self.chances[:, level].tolist(), strict=True))

    def to_json(self) -> dict[str, Any]:
        """What `aftershocks.json` holds."""
        own, frame = self.sequence, self.sequence.frame
        start, since, (longitude, latitude) = own.time + own.age, own.magnitudes[own.ages > 0], own.epicentre.round(5)
        place = {"longitude": float(longitude), "latitude": float(latitude)}
        return {
            "format_version": FORMAT_VERSION,
            "mainshock": {"time": show_time(own.time, frame), "magnitude": own.magnitude} | place,
            "start": show_time(start, frame),
            "radius": own.radius,
            "mc": own.completeness,
            "max_magnitude": own.largest,
            "observations": [
                {"magnitude": level, "count": int((since >= level - 1e-9).sum())}
                for level in np.union1d(MAGNITUDES[own.least <= MAGNITUDES], [own.least]).tolist()
            ],
            "windows": {name: show_time(start + length, frame) for name, length in WINDOWS.items()},
            "table": self.table.to_dict("records"),
            "larger_than_mainshock": self.larger,
            "model": self.model,
            "simulations": len(self.tallies.counts),
            "notices": [*self.notices, *self.reading],
        }


def aftershocks(
    events: Any,
    mainshock: object,
    at: object = None,
    radius: float | None = None,
    model: "Model | str | Path | None" = None,
    *,
    simulations: int | None = None,
    max_magnitude: float | None = None,
    seed: int = 0,
    **reading: Any,
) -> AftershockForecast:
    """Forecast the earthquakes around a main shock, for a day, a week, a month and a year.

    Args:
        events: A catalog: a file, a DataFrame, or Events with magnitudes.
        mainshock: Its time, to a few minutes; or its date.
        at: When the forecast starts. Later events are not used. By default it is the end of the catalog.
        radius: Of the circle around the epicentre, in km. By default it grows with the magnitude.
        model: A fitted model or its folder; or `kstpp` or `etas`, to fit one on the events before the main shock. By
            default the sequence alone is fitted, from generic priors.
        simulations: By default 4,000, or 200 from a fitted model.
        max_magnitude: The largest that can occur; by default one above the main shock, and from 8 to 9.5.
        seed: The same seed gives the same forecast.
        **reading: As for `read_events`. `mc` states the magnitude of completeness.
    """
    options = ReadOptions.parse(reading, "aftershocks")
    catalog = read_catalog(events, options)
    return forecast_aftershocks(catalog, options, mainshock, at, radius, model, simulations, max_magnitude, seed)


def read_catalog(source: Any, options: ReadOptions) -> Events:
    if isinstance(source, Events):
        return (
            source
            if is_magnitude_name(source.mark)
            else read_with(source, options.model_copy(update={"mark": "magnitude"}))
        )
    named = options.magnitude or next(iter(options.marks), "magnitude")
    return read_with(source, options.model_copy(update={"magnitude": named, "mark": None}))


def forecast_aftershocks(
    events: Events,
    options: ReadOptions,
    mainshock: object,
    at: object,
    radius: float | None,
    model: "Model | str | Path | None",
    simulations: int | None,
    max_magnitude: float | None,
    seed: int,
) -> AftershockForecast:
    if seed < 0 or not 1 <= (1 if simulations is None else simulations) <= _MOST:
        raise KstppError(f"Give a seed from 0, and from 1 to {_MOST:,} simulations.")
    mc = options.mc if isinstance(options.mc, float) else None
    sequence = find_sequence(events, mainshock, at, radius, mc, max_magnitude)
    if model is None:
        result = from_priors(sequence, generic_prior(sequence.epicentre), simulations or SIMULATIONS, seed)
    else:
        result = _from_model(_fitted(model, events, sequence, seed), events, sequence, simulations or _OF_A_MODEL, seed)
    for notice in result.notices:
        log.warning("%s", notice)
    return replace(result, reading=events.notices)


def from_priors(sequence: AftershockSequence, prior: Prior, simulations: int, seed: int) -> AftershockForecast:
    rng, levels, notices = np.random.default_rng(seed), _levels(sequence), list(sequence.notices)
    drawn = Parameters(draw_posterior(Likelihood(sequence), prior, simulations, rng), sequence)
    lengths, excesses = np.array([*WINDOWS.values()]), (levels - sequence.least).round(9)
    tallies = simulate(drawn, prior.deviations["own"], lengths, excesses, rng)
    if (count := int((sequence.ages > 0).sum())) < _FEW:
        notices.append(
            f"The catalog holds {count} of the aftershocks from magnitude {sequence.least:g}, so this forecast rests "
            "mostly on other sequences, and is wide. Make it again as the sequence grows."
        )
    values = {"b": np.exp(drawn["log_b"]), "p": drawn["p"], "c": np.exp(drawn["log_c"])}
    values |= {"branching_ratio": drawn.branching, "blind_time": drawn.blind_time, "background": drawn.background}
    parameters = {
        name: dict(zip(("estimate", "low", "high"), np.quantile(own, [0.5, 0.025, 0.975]).tolist(), strict=True))
        for name, own in values.items()
    }
    model = {"name": "temporal ETAS with generic priors", "source": prior.source, "parameters": parameters}
    return AftershockForecast(sequence, tallies, levels, sequence.least, model, tuple(notices))


def _from_model(
    model: "Model", events: Events, sequence: AftershockSequence, count: int, seed: int
) -> AftershockForecast:
    from kstpp.seismology.fitted import tallies_of  # It imports torch.

    levels, lengths = _levels(sequence), np.array([*WINDOWS.values()])
    tallies, law, notices = tallies_of(model, events, sequence, lengths, levels, count, seed)
    if model.record.get("trained_until", -np.inf) > sequence.time + sequence.age:
        notices.append("The model was fitted on events after the start, so this is no true forecast.")
    b = {"estimate": float(law.b), "low": None, "high": None}
    described = {"name": model.name, "source": None, "parameters": {"b": b}}
    return AftershockForecast(
        sequence, tallies, levels, float(law.below.quantiles[0]), described, (*sequence.notices, *notices)
    )


def _fitted(model: "Model | str | Path", events: Events, sequence: AftershockSequence, seed: int) -> "Model":
    from kstpp.models.registry import load
    from kstpp.training.fitting import fit

    if not isinstance(model, str | os.PathLike):
        return model
    if model not in ("kstpp", "etas") or Path(model).is_dir():
        return load(model)
    if (earlier := split_at(events, sequence.time)[0]).count < 10 * _FEW:
        raise KstppError(f"--model: {earlier.count} events before the main shock are too few to fit. Leave it out.")
    settings: dict[str, Any] = {"background": "smoothed"} if model == "etas" else {}
    return fit(earlier, model=str(model), seed=seed, progress=False, **settings)


def _next_above(sequence: AftershockSequence) -> float:
    return round(sequence.magnitude + max(sequence.step, 1e-6), 9)


def _levels(sequence: AftershockSequence) -> Floats:
    return np.union1d(MAGNITUDES, [_next_above(sequence)])
