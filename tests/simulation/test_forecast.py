from dataclasses import replace

import numpy as np
import pytest
import shapely
from scipy import stats

from kstpp import Events, KstppError
from kstpp.data.domain import Domain
from kstpp.data.events import EventSequence
from kstpp.data.frame import Frame
from kstpp.data.region import Region
from kstpp.models.baselines.hawkes.model import HawkesSettings
from kstpp.models.baselines.poisson import Poisson, PoissonSettings
from kstpp.models.baselines.sthp import STHP
from kstpp.simulation import ensemble
from kstpp.simulation.cells import CellGrid
from kstpp.simulation.forecast import forecast
from kstpp.simulation.places import QUANTILES
from kstpp.simulation.processes import simulate, true_process

SQUARE = Domain(Region(0, 1, 0, 1), Frame(), 0.1, 10.0)


def nothing(domain):
    return Events((EventSequence(np.empty((0, 3)), 0.0, 10.0),), domain.region, domain.frame)


def poisson_forecast(domain, **options):
    return forecast(Poisson(PoissonSettings(), domain), nothing(domain), **options)


def hawkes(offspring):
    model = STHP(HawkesSettings(), SQUARE)
    values = {"background": 1.0, "offspring": offspring, "lifetime": 1.0, "sigma": 1e-4}
    model.raw.data = model.tensor([model.ranges[name].raw(value) for name, value in values.items()])
    return model


def test_poisson_counts_and_chances_in_a_polygon_with_a_hole():
    outline = shapely.box(0, 0, 1, 1) - shapely.box(0.25, 0.25, 0.75, 0.75) - shapely.box(0.875, 0, 1, 0.25)
    domain = replace(SQUARE, region=Region.from_polygon(outline))
    result = poisson_forecast(domain, duration=2, simulations=4000)
    last, cells = result.counts().iloc[-1], result.cells(CellGrid.over(domain, 0.25))
    assert last["expected"] == pytest.approx(20, abs=0.25)
    np.testing.assert_allclose(last[list(QUANTILES)], stats.poisson.ppf(list(QUANTILES.values()), 20), atol=1)
    areas = shapely.area(outline & shapely.box(cells.x_min, cells.y_min, cells.x_max, cells.y_max))
    assert len(cells) == 12
    np.testing.assert_allclose(cells.probability, 1 - np.exp(-20 * areas / outline.area), atol=0.03)
    assert cells.expected.sum() == pytest.approx(last["expected"])


@pytest.mark.parametrize("simulations", [1, 7, 40])
def test_cell_quantiles_equal_those_of_the_dense_table(simulations):
    result, grid = poisson_forecast(SQUARE, duration=1, simulations=simulations), CellGrid.over(SQUARE, 0.5)
    dense = np.zeros((simulations, 4))
    np.add.at(dense, (result.simulations.owner, (result.simulations.points[:, 1:] > 0.5) @ np.array([2, 1])), 1)
    wanted = np.quantile(dense, list(QUANTILES.values()), axis=0, method="inverted_cdf")
    np.testing.assert_array_equal(result.cells(grid)[list(QUANTILES)], wanted.T)


def test_cascades_give_the_mean_count_of_a_hawkes_process():
    # From rest the rate is 10 (2 - exp(-5 t)); direct offspring alone would give 29.5.
    counts = forecast(hawkes(0.5), nothing(SQUARE), duration=2, simulations=2000).simulations.counts
    assert counts.mean() == pytest.approx(38, abs=0.8)


def test_intervals_cover_held_out_windows():
    events, process = simulate("syn1", 12, seed=3), true_process("syn1")
    rows = [
        forecast(process, events, start, 1, simulations=60, name=part.name, seed=start).counts().iloc[-1]
        for part in events
        for start in range(5, 50, 9)
    ]
    assert 0.8 <= np.mean([row.q05 <= row.observed <= row.q95 for row in rows]) < 1


def test_later_events_change_nothing():
    events, process = simulate("syn2", 1), true_process("syn2")
    cut = events.with_sequences([events[0].window(0, 20)])
    whole, blind = (forecast(process, given, 20, 1, simulations=20) for given in (events, cut))
    np.testing.assert_array_equal(whole.simulations.points, blind.simulations.points)
    assert len(whole.observed) == ((events[0].times >= 20) & (events[0].times < 21)).sum()
    assert blind.observed is None


def test_a_later_start_simulates_the_gap(caplog):
    result = forecast(hawkes(0.5), nothing(SQUARE), 12, 0.2, simulations=1500)
    assert result.simulations.counts.mean() == pytest.approx(4, abs=0.25)
    assert "simulated" in caplog.text


def test_a_runaway_gives_lower_bounds_where_it_was_stopped(caplog):
    result = forecast(hawkes(3.0), nothing(SQUARE), duration=2, max_events=300, simulations=40)
    counts = result.counts()
    assert (result.simulations.counts == 300).all() and "40 of 40 simulations ran away" in caplog.text
    assert counts.at_least.iloc[0] == "" and counts.at_least.iloc[-1].split() == ["expected", *QUANTILES]


def test_quantiles_below_the_stopped_simulations_are_those_without_a_cap():
    capped, free = (
        forecast(hawkes(0.9), nothing(SQUARE), duration=1, simulations=3000, max_events=cap).summary()
        for cap in (60, None)
    )
    assert capped["at_least"] == ["expected", "q95"] and free["at_least"] == []
    assert capped["q95"] == 60 < free["q95"]
    for name in ("q05", "q25", "q50", "q75"):
        assert capped[name] == pytest.approx(free[name], abs=3)


def test_an_event_with_billions_of_offspring_costs_no_memory(etas, catalog):
    model = etas(productivity=2.0)
    assert model.triggering().strength(model.tensor([9.0])) > 1e9
    events = catalog([[9.999, 2, 1.5, 9.0]], 10.0)
    result = forecast(model, events, duration=1, simulations=10, max_events=500)
    assert (result.simulations.counts == 500).all() and "q05" in result.summary()["at_least"]


def test_runaways_that_fill_the_budget_end_the_simulations(monkeypatch, caplog):
    monkeypatch.setattr(ensemble, "_WITH_KERNEL", ensemble._Limits(300, 3000, 1500))
    result = forecast(hawkes(3.0), nothing(SQUARE), duration=1, simulations=100)
    assert 10 <= len(result.simulations) <= 15 and "of the 100 simulations were made" in caplog.text


class Uncertain(Poisson):
    """Its rate follows the history's count, and has a gamma posterior with a deviation of half the mean."""

    def with_rate(self, rate):
        return Uncertain(self.settings, replace(self.domain, gap=1 / rate))

    def after(self, history):
        self.histories.append(history)
        return self.with_rate(100.0 * len(history))

    def drawn(self, rng):
        return self.with_rate(rng.gamma(4, 0.25) / self.domain.gap)


def test_simulations_follow_the_history_and_spread_over_the_posterior():
    model, points = Uncertain(PoissonSettings(), SQUARE), np.array([[1.0, 0.5, 0.5], [2, 0.5, 0.5], [6, 0.5, 0.5]])
    model.histories = []
    result = forecast(model, nothing(SQUARE).with_sequences([EventSequence(points, 0.0, 10.0)]), 5, 1)
    assert [len(history) for history in model.histories] == [2] and result.summary()["posterior_draws"] == 50
    assert result.simulations.counts.mean() == pytest.approx(200, abs=40)
    assert result.simulations.counts.std() == pytest.approx(100, abs=30)
    assert poisson_forecast(SQUARE, duration=1).summary()["posterior_draws"] == 0


@pytest.mark.parametrize("magnitude", [3.0, 4.0, 6.4])
def test_the_chance_of_a_large_event_is_that_of_a_thinned_poisson_process(magnitude, etas, catalog):
    model = etas(background=1.0, offspring=2e-6)
    model.record["events"] = 10**9
    result = forecast(model, catalog([], 10.0), duration=10, max_magnitude=7.0)
    b = result.summary()["b_value"]
    share = (10 ** (-b * (magnitude - 2)) - 10 ** (-5 * b)) / (1 - 10 ** (-5 * b))
    assert result.chance_above(magnitude) == pytest.approx(-np.expm1(-10 * share), rel=0.06)
    assert result.magnitudes([magnitude]).probability.is_monotonic_decreasing


def test_the_chance_of_a_large_event_allows_for_clustering(etas, catalog):
    result = forecast(etas(), catalog([], 10.0), duration=10, simulations=6000, max_magnitude=4.5)
    runs = result.simulations
    assert 4.4 < runs.marks.max() <= 4.5
    assert result.chance_above(3.6) == pytest.approx(len(np.unique(runs.owner[runs.marks >= 3.6])) / 6000, rel=0.1)
    with pytest.raises(KstppError, match="higher --max-magnitude"):
        result.chance_above(5)


@pytest.mark.parametrize("size", [1e-320, 1e300])
def test_an_absurd_cell_is_refused(size):
    with pytest.raises(KstppError, match="--cell"):
        CellGrid.over(SQUARE, size)


def test_cells_cross_the_antimeridian():
    frame = Frame(dated=True, centre=(180.0, -20.0))
    domain = replace(SQUARE, region=Region(178, 182, -21, -19).mapped(frame.project), frame=frame)
    result = poisson_forecast(domain, duration="12h")
    cells = result.cells(CellGrid.over(domain, 1.0))
    assert result.end - result.start == 0.5
    assert cells.longitude_min.tolist() == [178, 178, 179, 179, -180, -180, -179, -179]
    np.testing.assert_allclose(cells.expected, 5 / 8, atol=0.1)


@pytest.mark.parametrize(("gap", "days"), [(1e-4, 1 / 24), (0.1, 1), (1, 7), (5, 30), (900, 365)])
def test_the_default_window_suits_the_rate(gap, days):
    result = poisson_forecast(replace(SQUARE, frame=Frame(dated=True), gap=gap), simulations=1)
    assert result.end - result.start == pytest.approx(days)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"duration": "3d"}, "no length of time"),
        ({"duration": -1}, "no length of time"),
        ({"duration": 1e-30}, "too short"),
        ({"duration": 1e30}, "pass the limit"),
        ({"start": -5}, "not within or after"),
        ({"name": "b"}, "no sequence 'b'"),
        ({"max_magnitude": 7}, "has no magnitudes"),
        ({"max_events": 10**9}, "pass the limit"),
        ({"simulations": 0}, "at least 1"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(KstppError, match=message):
        poisson_forecast(SQUARE, **options)
