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
from kstpp.simulation.cells import CellGrid
from kstpp.simulation.forecast import QUANTILES, forecast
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


def test_a_runaway_process_stops_with_a_message():
    with pytest.raises(KstppError, match=r"runs away.*cap of 300 events"):
        forecast(hawkes(3.0), nothing(SQUARE), duration=5, max_events=300)


def test_a_few_runaways_are_counted(caplog):
    result = forecast(hawkes(0.9), nothing(SQUARE), duration=1, simulations=200, max_events=90)
    assert f"{result.simulations.capped.sum()} of 200 simulations ran away" in caplog.text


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
        ({"simulations": 0}, "at least 1"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(KstppError, match=message):
        poisson_forecast(SQUARE, **options)
