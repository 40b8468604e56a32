import numpy as np
import pytest

from kstpp.data.domain import Domain
from kstpp.data.events import EventSequence
from kstpp.evaluation.recovery import Intensities, comparison_times, recovery_scores, sparsity_scores
from kstpp.models.baselines.poisson import Poisson, PoissonSettings
from kstpp.models.contract.rate import RateModel
from kstpp.simulation.processes import Syn1, simulate, true_process


class Scaled(Syn1):
    def link(self, background, influence):
        return 1.003 * super().link(background, influence)


class Opposite(Syn1):
    def in_time(self, lags):
        return -0.1 * super().in_time(lags)


class TimeOnly(RateModel):
    name = "time only"

    def loss(self, batch, rng):
        raise NotImplementedError

    def rates(self, sequence, times, seen, seed=0, effort=1):
        return np.full(times.shape, 1 / self.domain.gap)


@pytest.fixture(scope="module")
def events():
    drawn = simulate("syn1", 2, seed=1)
    return drawn.with_sequences(part.window(0.0, 12.0) for part in drawn)


def test_times_are_the_events_and_three_points_between():
    sequence = EventSequence(np.array([[0.5, 0, 0], [2.0, 0, 0], [6.0, 0, 0], [8.0, 0, 0]]), 1.0, 10.0)
    assert comparison_times(sequence).tolist() == [2, 3, 4, 5, 6, 6.5, 7, 7.5, 8]


def test_an_error_of_three_in_a_thousand_is_measured_as_such(events):
    scores = recovery_scores(Scaled(), true_process("syn1"), events)
    assert scores["marginal_error"] == pytest.approx(3e-3, rel=1e-3)
    assert scores["full_error"] == pytest.approx(3e-3, rel=1e-3)
    assert scores["marginal_error_noise"] < 1e-4
    assert scores["kernel_correlation_1_77"] == pytest.approx(1)


def test_the_marginal_of_a_kernel_with_a_jump_matches_a_fine_sum():
    process, sequence = true_process("syn2"), simulate("syn2", 1, seed=2)[0]
    times, steps = np.linspace(1, 49, 12), (np.arange(200) + 0.5) / 100 - 1
    points = np.stack(np.meshgrid(times, steps, steps, indexing="ij"), axis=-1).reshape(-1, 3)
    fine = 4 * process.intensity(sequence, points).reshape(len(times), -1).mean(axis=1)
    assert np.linalg.norm(Intensities(process, 50.0).marginal(sequence, times) - fine) < 7e-4 * np.linalg.norm(fine)


def test_constant_rates_score_as_computed_by_hand_and_lack_what_they_cannot_give(events):
    truth, domain = true_process("syn1"), Domain.of(events)
    rates = [truth.rate(part, comparison_times(part)) for part in events]
    errors = [np.linalg.norm(rate - 1 / domain.gap) / np.linalg.norm(rate) for rate in rates]
    poisson, timed = (recovery_scores(kind(PoissonSettings(), domain), truth, events) for kind in (Poisson, TimeOnly))
    for scores in (poisson, timed):
        assert scores["marginal_error"] == pytest.approx(np.mean(errors), rel=1e-3)
        assert scores["marginal_error_deviation"] == pytest.approx(np.std(errors), abs=1e-4)
        assert scores["kernel_correlation_0"] is None
    assert poisson["full_error"] > poisson["marginal_error"]
    assert timed["full_error"] is None
    assert poisson.keys() == timed.keys()
    assert set(sparsity_scores(TimeOnly(PoissonSettings(), domain)).values()) == {None}


def test_a_kernel_of_the_wrong_sign_has_correlation_minus_one(events):
    assert recovery_scores(Opposite(), true_process("syn1"), events)["kernel_correlation_0_26"] == pytest.approx(-1)


def test_sparsity_is_the_area_outside_the_level_circle():
    scores = sparsity_scores(true_process("syn1"))
    rise, fall = np.expm1([0.05, -0.05]) * [true_process(name).domain.mean_intensity for name in ("syn1", "syn2")]
    radius_squared = 2 * 0.09 * np.log(1 / (2 * np.pi * 0.09) / rise)
    assert scores["sparsity_0"] == pytest.approx(1 - np.pi * radius_squared / (2 * 33 / 32) ** 2, abs=0.015)
    assert scores["sparsity_10_35"] == 1
    assert scores["inhibition_0"] == 0
    # SYN2's kernel is -0.3 / (2 pi 0.25) exp(-r^2 / 0.5) near the event.
    inhibited = np.pi * 0.5 * np.log(0.3 / (0.5 * np.pi * -fall)) / (2 * 33 / 32) ** 2
    assert sparsity_scores(true_process("syn2"))["inhibition_0"] == pytest.approx(inhibited, abs=0.015)
