import numpy as np
import pytest
from scipy import signal, stats

from kstpp.evaluation.backtest import pycsep, scores
from kstpp.evaluation.backtest.results import ratio_estimate
from kstpp.simulation.smoothing import Nodes, smooth


@pytest.mark.parametrize(("mean", "simulations"), [(0.2, 200), (6, 5)])
def test_right_forecasts_cover_nine_in_ten_despite_ties_and_few_simulations(mean, simulations):
    counts = np.random.default_rng(0).poisson(mean, (3000, simulations + 1))
    low, high = np.transpose([scores.rank_range(row[1:], row[0]) for row in counts])
    assert scores.share_within(low, high, 0.05, 0.95).mean() == pytest.approx(0.9, abs=0.01)


def test_few_simulations_do_not_bias_the_crps():
    rng, values = np.random.default_rng(0), np.arange(40)
    wanted = ((stats.poisson.cdf(values, 4) - (values >= 6)) ** 2).sum()
    assert np.mean([scores.crps(rng.poisson(4, 4), 6) for _ in range(4000)]) == pytest.approx(wanted, rel=0.04)


def test_the_brier_score_counts_a_cell_once():
    assert scores.brier(np.array([0.3, 0.6]), np.array([0, 0])) == pytest.approx(0.7**2 + 0.6**2)


def shares_from(cells, owners, runs, sizes):
    """With no prior but the cells' sizes."""
    return smooth(cells, owners, runs, sizes, Nodes(np.empty((0, 2)), np.empty(0)), np.empty(0, dtype=np.int64)).shares


@pytest.mark.parametrize("law", [stats.poisson(0.3), stats.poisson(8), stats.nbinom(3, 0.002)])
def test_the_log_score_of_a_count_is_near_that_of_its_law(law):
    rng = np.random.default_rng(0)
    counts, observed = law.rvs(1000, random_state=rng), law.rvs(40, random_state=rng)
    found = [scores.count_log_score(counts, count) for count in observed]
    assert np.mean(found) == pytest.approx(law.logpmf(observed).mean(), abs=0.08)
    assert -45 < scores.count_log_score(counts, 100 * counts.max()) < min(found) - 3


def test_a_forecast_of_nothing_has_finite_scores():
    none = np.empty(0, dtype=np.int64)
    assert -15 < scores.count_log_score(np.zeros(1000, dtype=np.int64), 1) < -5
    assert scores.cell_log_score(shares_from(none, none, 10, np.array([1.0, 3.0])), np.array([0])) == pytest.approx(
        np.log(0.25)
    )


@pytest.mark.parametrize("concentration", [0.3, 1e6])
def test_the_log_score_of_cells_is_near_that_of_the_true_shares(concentration):
    rng = np.random.default_rng(0)
    shares = rng.dirichlet(np.full(300, concentration))
    cells, observed = rng.choice(300, (2, 3000), p=shares)
    found = scores.cell_log_score(shares_from(cells, np.arange(3000) // 10, 300, np.ones(300)), observed) / 3000
    assert found == pytest.approx(np.log(shares[observed]).mean(), abs=0.07 if concentration < 1 else 0.01)


def test_intervals_hold_under_dependence_and_find_a_real_gain():
    noise = signal.lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=(400, 200)))
    found = [ratio_estimate(row, np.ones(200)) for row in noise]
    assert 0.9 < np.mean([each["low"] < 0 < each["high"] for each in found]) < 0.98
    assert np.mean([each["low"] + 0.8 > 0 for each in found]) > 0.9
    assert ratio_estimate(np.ones(2), np.array([1.0, 3.0])) == {"estimate": 0.5, "low": None, "high": None}


@pytest.fixture
def catalogs():
    """The counts, cells and magnitudes of 100 simulations, and the same of one more."""
    pytest.importorskip("csep")
    rng, shares = np.random.default_rng(1), 0.8 ** np.arange(15)
    counts = rng.poisson(40, 100)
    cells, marks = rng.choice(15, counts.sum() + 40, p=shares / shares.sum()), rng.exponential(0.43, counts.sum() + 40)
    return counts, (cells[40:], cells[:40]), (2 + marks[40:].round(2), 2 + marks[:40].round(2))


def test_pycsep_passes_a_right_forecast_and_fails_each_wrong_part(catalogs):
    counts, (cells, places), (marks, sizes) = catalogs

    def failed(places, sizes):
        values = pycsep.consistency(counts, (cells, places), (marks, sizes), len(places))
        return [test for test, value in values.items() if value is not None and value < pycsep.LEVEL]

    assert failed(places, sizes) == []
    assert failed(14 - places, sizes) == ["spatial"]
    assert failed(places, sizes + 1) == ["magnitude"]
    assert failed(places[:0], sizes[:0]) == ["number"]
    assert pycsep.consistency(0 * counts, (cells[:0], cells[:0]), None, 0)["number"] == 1


def test_numbered_cells_give_what_pycsep_gives_on_the_map(catalogs):
    from csep.core import catalog_evaluations as tests
    from csep.core.catalogs import CSEPCatalog
    from csep.core.forecasts import CatalogForecast
    from csep.core.regions import CartesianGrid2D, magnitude_bins

    counts, cells, marks = catalogs
    corners = np.array([-117, 33]) + 0.5 * np.column_stack(np.divmod(np.arange(20), 4))
    region = CartesianGrid2D.from_origins(corners, 0.5, magnitude_bins(2, 9, 0.1))
    rows = [
        ("", 0, y + 0.2, x + 0.2, 0, m) for (x, y), m in zip(corners[np.hstack(cells)], np.hstack(marks), strict=True)
    ]
    parts = np.split(np.array(rows, dtype=CSEPCatalog.dtype), np.cumsum(counts))
    *simulated, real = (CSEPCatalog(data=part, region=region) for part in parts)
    forecast = CatalogForecast(catalogs=simulated, region=region, n_cat=100)
    values = pycsep.consistency(counts, cells, marks, 40)
    assert values["spatial"] == tests.spatial_test(forecast, real).quantile[1]
    assert values["magnitude"] == tests.magnitude_test(forecast, real).quantile[0]
