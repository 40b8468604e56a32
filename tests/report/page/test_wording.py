import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kstpp.data.frame import Frame
from kstpp.report.figures.scales import Stretch
from kstpp.report.page.wording import MINUS, distance, duration, number


def read(text):
    return float(text.replace(MINUS, "-").replace(",", ""))


@settings(derandomize=True)
@given(st.floats(-1e12, 1e12, allow_subnormal=False))
def test_a_number_reads_back_to_two_digits(value):
    assert read(number(value)) == pytest.approx(value, rel=0.05)


def test_units_suit_the_size():
    frame = Frame(dated=True, centre=(0.0, 0.0))
    lags = [30 / 86400, 1 / 24, 0.5, 45, 800]
    assert [duration(lag, frame) for lag in lags] == ["30 seconds", "1 hour", "12 hours", "45 days", "2.2 years"]
    assert [distance(length, frame) for length in (0.123, 0.999, 1520)] == ["120 m", "1 km", "1,500 km"]
    assert duration(0.5, Frame()) == "0.5 time units"


@settings(derandomize=True, max_examples=40)
@given(st.floats(-8, 8), st.floats(-3, 7))
def test_a_tick_stands_at_the_place_of_its_value(size, decades):
    stretch = Stretch(10 ** (size - decades), 10**size)
    assert len(stretch.ticks()) >= 3
    for tick in stretch.ticks():
        there = stretch.core * np.sinh((2 * tick.place - 1) * np.arcsinh(stretch.limit / stretch.core))
        assert read(tick.label) == pytest.approx(there, rel=0.01, abs=1e-6 * stretch.core)


def test_a_ring_is_at_its_distance_in_every_direction():
    stretch = Stretch(0.02, 30.0)
    offsets, shown = stretch.plane(401)
    radii = np.hypot(*(np.indices((401, 401)).reshape(2, -1) - 200)) / 200.5
    assert shown.mean() == pytest.approx(np.pi / 4, abs=0.01)
    assert [ring.label for ring in stretch.rings(Frame(centre=(0.0, 0.0)))] == ["100 m", "1 km", "10 km"]
    for ring, distance_km in zip(stretch.rings(Frame()), (0.1, 1, 10), strict=True):
        np.testing.assert_allclose(np.hypot(*offsets[np.abs(radii - ring.place) < 0.002].T), distance_km, rtol=0.02)
