import numpy as np
import pytest

from kstpp.inference import reach
from kstpp.inference.reach import measure_reach, offspring_by_mark
from kstpp.simulation.processes import Syn1, simulate, true_process


class Ripples(Syn1):
    """Faint influence of both signs, as a fit to noise has."""

    def kernel(self, lags, marks):
        return 0.012 * np.cos(9 * np.hypot(lags[:, 1], lags[:, 2]))


class Northward(Syn1):
    def kernel(self, lags, marks):
        return super().kernel(lags - [0, 0, 0.5], marks)


class Marked(Syn1):
    def influence(self, lags, marks=None):
        return np.exp(marks) * super().influence(lags)


@pytest.fixture(scope="module")
def events():
    return simulate("syn1", 14, seed=0)


def test_syn1_excites_for_one_unit_of_time_and_then_inhibits(events):
    found = measure_reach(true_process("syn1"), events)
    assert found.triggered == pytest.approx(1 - 14 * 400 / events.count, abs=0.07)
    assert found.excitation.lag(0.5) == pytest.approx(-np.log((1 + np.exp(-2)) / 2) / 2, rel=0.08)
    # The median of a Rayleigh distance, shortened a little by the region's edge.
    assert 0.85 < found.excitation.distance(0.5) / (0.3 * np.sqrt(2 * np.log(2))) < 1
    assert found.excitation.direction() is None
    assert found.inhibition.events > 0.02
    assert 1 <= found.inhibition.lag(0.1) < found.inhibition.lag(0.9) < 2.2


def test_syn2_inhibits_nearby():
    found = measure_reach(true_process("syn2"), simulate("syn2", 25, seed=0))
    assert found.inhibition.events > 0.02
    assert found.inhibition.distance(0.9) < 1 < found.excitation.distance(0.5)


def test_faint_ripples_are_no_inhibition(events):
    assert measure_reach(Ripples(), events.with_sequences(events.sequences[:3])).inhibition.events < 0.02


def test_an_off_centre_kernel_has_a_direction(events):
    assert measure_reach(Northward(), events.with_sequences(events.sequences[:3])).excitation.direction() == 2


def test_a_sample_of_the_events_gives_the_same_effect(events, monkeypatch):
    whole = measure_reach(true_process("syn1"), events).excitation
    monkeypatch.setattr(reach, "_MOST_PAIRS", 150_000)
    part = measure_reach(true_process("syn1"), events).excitation
    assert part.events != whole.events
    assert part.events == pytest.approx(whole.events, rel=0.1)


def test_offspring_match_the_closed_form():
    marks = np.array([0.0, 2.0])
    totals, halves = offspring_by_mark(Marked(), marks, 1.0, 3.0)
    np.testing.assert_allclose(totals, np.exp(marks) * (1 - np.exp(-2)) / 2, rtol=0.01)
    np.testing.assert_allclose(halves, 0.3 * np.sqrt(2 * np.log(2)), rtol=0.01)
