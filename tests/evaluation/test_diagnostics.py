import numpy as np
import pytest

from kstpp.data.domain import Domain
from kstpp.data.events import Events, EventSequence
from kstpp.data.region import Region
from kstpp.evaluation.diagnostics import Counts, compensated_counts, expected_counts, located_counts, time_rescaling
from kstpp.evaluation.expectation import expectation
from kstpp.models.baselines.poisson import Poisson, PoissonSettings
from kstpp.models.contract.intensity import IntensityModel
from kstpp.models.contract.model import Terms
from kstpp.simulation.processes import Syn1, simulate, true_process


class Tilted(Syn1):
    slices = IntensityModel.slices

    def background_map(self, locations):
        return 2 + 1.9 * locations[:, 0]


def poisson_events(sequences, rate, rng):
    times = (np.sort(rng.random(rng.poisson(rate))) for _ in range(sequences))
    parts = (EventSequence(np.column_stack([each, rng.random((len(each), 2))]), 0.0, 1.0) for each in times)
    return Events(tuple(parts), Region(0, 1, 0, 1))


def simulated_counts(model, events):
    return expected_counts(expectation(model, events), events)


def terms_of(model, events):
    return [model.terms(part) for part in events]


@pytest.fixture(scope="module")
def syn1():
    return simulate("syn1", 3, seed=4)


def test_very_short_sequences_pass_under_their_own_rate_and_fail_under_another():
    events = poisson_events(700, 2.0, np.random.default_rng(0))
    right, wrong = (Poisson(PoissonSettings(), Domain(events.region, events.frame, gap, 1.0)) for gap in (0.5, 0.4))
    passed, failed = (time_rescaling(events, terms_of(model, events)) for model in (right, wrong))
    assert passed.p_value > 0.05
    assert passed.distance < passed.band < failed.distance
    assert failed.p_value < 1e-4


def test_a_model_without_a_compensator_has_no_checks_in_time(syn1):
    terms = [Terms(np.zeros(part.count), None, 0.0) for part in syn1]
    assert time_rescaling(syn1, terms) is None
    assert compensated_counts(syn1, terms) is None


def test_simulated_counts_agree_with_quadrature_under_inhibition():
    process, events = true_process("syn2"), simulate("syn2", 1, seed=0)
    events = events.with_sequences([events[0].window(10.0, 50.0)])
    periods, cells = simulated_counts(process, events)
    exact = compensated_counts(events, terms_of(process, events))
    np.testing.assert_allclose(periods.expected, exact.expected, rtol=0.1)
    assert cells.expected.sum() == pytest.approx(exact.expected.sum(), rel=0.02)
    assert cells.observed.sum() == periods.observed.sum() == events.count
    assert exact.expected.sum() < 0.95 * 8 * 40


def test_spatial_residuals_are_quiet_under_the_truth_and_show_a_misplaced_background(syn1):
    cells = simulated_counts(true_process("syn1"), syn1)[1]
    assert (np.abs(cells.residuals) > 2).mean() < 0.12
    assert cells.residuals.std() == pytest.approx(1, abs=0.2)
    tilted = Tilted()
    wrong = located_counts(tilted, syn1.with_sequences([syn1[0].window(0.0, 20.0)]))
    assert wrong.expected.sum() == pytest.approx(wrong.observed.sum())
    assert wrong.residuals[0].mean() > 1 > -0.5 > wrong.residuals[-1].mean()


def test_residuals_of_poisson_counts_are_standard_normal():
    expected = np.full(20_000, 8.0)
    counts = Counts((), np.random.default_rng(0).poisson(expected).astype(float), expected)
    assert counts.residuals.std() == pytest.approx(1, abs=0.03)
    assert (np.abs(counts.residuals) > 2).mean() == pytest.approx(0.05, abs=0.015)


def test_the_noise_of_the_nodes_widens_the_residuals_scale():
    rng = np.random.default_rng(0)
    expected = rng.poisson(100, 20_000) / 2
    counts = Counts((), rng.poisson(50, 20_000).astype(float), expected, expected / 2)
    assert counts.residuals.std() == pytest.approx(1, abs=0.03)


def test_bins_that_expect_little_are_joined_and_lose_no_event():
    pooled = Counts((), np.array([[1.0, 9], [0, 4]]), np.array([[0.5, 8], [0.25, 1]])).pooled()
    assert (pooled.observed.tolist(), pooled.expected.tolist()) == ([9, 5], [8, 1.75])


def test_nodes_are_told_apart_by_the_part_of_the_events_that_holds_them(syn1):
    expected = expectation(true_process("syn1"), syn1)
    part = syn1.with_sequences([syn1[0], syn1[2].window(0.0, 20.0)])
    wanted = (expected.owners == 0) | ((expected.owners == 2) & (expected.points[:, 0] < 20))
    np.testing.assert_array_equal(expected.within(syn1, part), wanted)
