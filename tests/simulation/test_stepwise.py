"""Models without a kernel: their simulations against their own rates and densities."""

import numpy as np
import pytest
import shapely
import torch
from scipy import stats

from kstpp.data.domain import Domain
from kstpp.data.events import Events, EventSequence
from kstpp.data.region import Region
from kstpp.models.baselines.neural.spatial import NeuralIntensityModel
from kstpp.models.contract.intensity import IntensityModel
from kstpp.models.contract.settings import ModelSettings
from kstpp.models.registry import model_class, model_settings
from kstpp.simulation.forecast import forecast

SQUARE = Region(0.0, 2.0, 10.0, 12.0)
WITH_RATES = ["rmtpp", "nhp", "thp", "njsde", "nstpp", "deepstpp"]


def shaken(name, region=SQUARE):
    rng = np.random.default_rng(0)
    points = np.column_stack([np.sort(rng.uniform(0, 30, 60)), region.sample(60, rng)])
    events = Events((EventSequence(points, 0.0, points[-1, 0] + 0.3),), region)
    torch.manual_seed(0)
    settings = {"hidden": 8, "window": 6, "context": 3} | ({"neighbours": 8} if name in ("nstpp", "deepstpp") else {})
    model = model_class(name).for_events(events, model_settings(name, "default", settings))
    for parameter in model.double().requires_grad_(False).parameters():
        parameter += (0.02 if name == "dstpp" else 0.1) * torch.randn_like(parameter)
    return model.eval(), events


@pytest.mark.parametrize("name", [*WITH_RATES, "dstpp"])
def test_the_remembered_part_of_a_history_gives_the_same_state(name):
    model, events = shaken(name)
    whole = [events[0].select(slice(count)) for count in (0, 5, 29, 35, 36, 60)]
    short = [model.remembered(history) for history in whole]
    assert len(short[-1]) <= 18
    torch.testing.assert_close(model.latest_states(short)[0], model.latest_states(whole)[0])


@pytest.mark.parametrize("name", WITH_RATES)
def test_simulated_times_pass_time_rescaling(name):
    model, events = shaken(name)
    history, result = events[0], forecast(model, events, duration=3, simulations=40)
    runs, total = result.simulations, []
    for run in range(40):
        points = np.vstack([history.points, runs.points[runs.owner == run]])
        total.append(model.compensators(EventSequence(points, result.start, result.end))[0])
    # Laid end to end, the windows are one unit Poisson process, and no gap is cut short.
    ends = np.cumsum([len(part) for part in total]) - 1
    gaps = np.diff(np.delete(np.cumsum(np.concatenate(total)), ends), prepend=0)
    assert len(gaps) > 50 and stats.kstest(gaps, "expon").pvalue > 0.005
    assert stats.kstest(1.6 * gaps, "expon").pvalue < 0.005


@pytest.mark.parametrize(
    ("name", "general"), [("njsde", False), ("nstpp", False), ("deepstpp", False), ("njsde", True)]
)
def test_places_follow_the_density(name, general):
    model, events = shaken(name)
    conditions = model.advance(model.latest_states([events[0]])[0], model.tensor([0.5]))[1]
    draw = NeuralIntensityModel.draw_places if general else type(model).draw_places
    places = draw(model, conditions.expand(600, *conditions.shape[1:]), np.random.default_rng(0)).numpy()
    steps = (np.arange(60) + 0.5) / 30 - 1
    grid = np.stack(np.meshgrid(steps, steps, indexing="ij"), -1).reshape(-1, 2)
    density = model.log_densities(conditions.expand(3600, *conditions.shape[1:]), model.tensor(grid)).exp().numpy()
    wanted = density.reshape(3, 20, 3, 20).sum(axis=(1, 3)).ravel() / density.sum()
    found = np.histogram2d(*places.T, 3, [[-1, 1], [-1, 1]])[0].ravel()
    assert stats.chisquare(found, 600 * wanted).pvalue > 0.001


def test_the_sampler_waits_out_the_known_quiet_spell():
    model, events = shaken("dstpp")
    history, rng = events[0], np.random.default_rng(0)
    fresh = EventSequence(history.points, 0.0, history.times[-1])
    free, given = (model.draw_next([each] * 1500, np.inf, rng)[:, 0] for each in (fresh, history))
    assert given.min() >= history.end > np.quantile(free, 0.2)
    assert stats.ks_2samp(given, free[free >= history.end]).pvalue > 0.01


@pytest.mark.parametrize("name", ["deepstpp", "dstpp"])
def test_places_stay_in_a_polygon(name):
    model, events = shaken(name, Region.from_polygon(shapely.Polygon([(0, 0), (1, 0), (0, 1)])))
    result = forecast(model, events, duration=1, simulations=30)
    assert len(result.simulations.points) > 10 and (result.simulations.points[:, 1:].sum(axis=1) <= 1).all()


class Sloping(IntensityModel):
    """A user's model, with an intensity and nothing else: a rate of 4 that leans to the east."""

    name = "sloping"

    def loss(self, batch, rng):
        raise NotImplementedError

    def intensities(self, sequence, points, seen):
        return points[:, 1]


def test_an_intensity_is_enough_and_the_cap_holds():
    events = Events((EventSequence(np.array([[1.0, 1.0, 11.0]]), 0.0, 2.0),), SQUARE)
    model = Sloping(ModelSettings(), Domain.of(events))
    runs = forecast(model, events, duration=1, simulations=60).simulations
    assert runs.counts.mean() == pytest.approx(4, abs=0.7)
    assert stats.kstest(runs.points[:, 1] ** 2 / 4, "uniform").pvalue > 0.01
    capped = forecast(model, events, duration=10, simulations=3, max_events=5).simulations
    assert capped.capped.all() and (capped.counts == 5).all()
