"""The error of forecasts after earlier large events, with hindcasts whose error is known."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from kstpp.data.events import EventSequence
from kstpp.simulation.hindcasts import hindcast_correction

AGE, LENGTH, LEAST = 0.001, 1.0, 4.0


def catalog(shocks, aftershocks):
    """Shocks as (time, magnitude), the last of which has only just happened."""
    rows = [np.array(shocks, dtype=float)]
    for (time, _), count in zip(shocks[:-1], aftershocks, strict=True):
        rows.append(np.column_stack([time + np.linspace(0.01, 0.9, count), np.full(count, 2.0)]))
    times, marks = np.vstack(rows)[np.argsort(np.vstack(rows)[:, 0])].T
    now = shocks[-1][0] + AGE
    return EventSequence(np.column_stack([times, 0 * times, 0 * times]), now, now, marks)


def hindcasts(history, hindcast):
    return hindcast_correction(history, len(history) - 1, LENGTH, LEAST, hindcast)


@pytest.mark.parametrize("factor", [1, 10])
def test_the_factor_is_the_hindcasts_error_and_none_for_a_right_model(factor):
    rng = np.random.default_rng(0)
    history = catalog([(10.0 * n, 6.0) for n in range(11)], rng.poisson(100 * factor, 10))
    found = hindcasts(history, lambda start: rng.poisson(100, 16))
    assert found.count == 10
    assert found.mean == pytest.approx(np.log(factor) * 10 / 11, abs=0.1)


def test_it_is_the_gaussian_process_of_a_line_in_the_magnitude():
    marks, counts = np.array([5.0, 5.5, 6.2, 6.6, 7.1]), np.array([12, 40, 90, 700])
    found = hindcasts(catalog(list(zip(10.0 * np.arange(5), marks, strict=True)), counts), lambda start: np.array([9]))
    centred = marks - marks[:-1].mean()
    joint = multivariate_normal(cov=1 + np.outer(centred, centred) + np.diag([1, 1, 1, 1, 0]))
    grid = np.linspace(-4, 10, 2000)
    weights = joint.pdf(np.column_stack([np.tile(np.log((counts + 1) / 10), (len(grid), 1)), grid]))
    assert found.mean == pytest.approx(np.average(grid, weights=weights))
    assert found.deviation**2 == pytest.approx(np.average((grid - found.mean) ** 2, weights=weights))


def test_hindcasts_are_main_shocks_whose_window_had_ended():
    shocks = [(0, 6), (0.5, 5), (10, 5), (10.5, 6), (20, 5.5), (20.2, 5.5), (30, 3.9), (39.5, 7), (40, 6)]
    starts = []
    hindcasts(catalog(shocks, [0] * 8), lambda start: starts.append(start) or np.array([1]))
    np.testing.assert_allclose(sorted(starts), np.array([0, 10.5, 20]) + AGE)


def test_two_earlier_events_are_too_few():
    found = hindcasts(catalog([(0, 6), (10, 6), (20, 6)], [500, 500]), lambda start: np.array([1]))
    assert (found.count, found.mean) == (0, 0)
