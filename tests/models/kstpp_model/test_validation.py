"""What validation data chooses among many undated sequences, where it is so and where it is not."""

import numpy as np
import pytest

import kstpp
from kstpp.data.events import Events, EventSequence
from kstpp.data.region import Region

QUICK = {"influence": False, "epochs": 4, "progress": False}


def weeks(count, seed, shift=0.0, rising=False):
    """Each has 80 events on average. With a `shift`, each has its own side of the square."""
    rng, sequences = np.random.default_rng(seed), []
    for _ in range(count):
        points = rng.random((rng.poisson(80), 3))
        points[:, 0] = np.sort(points[:, 0] ** (0.5 if rising else 1))
        points[:, 1] **= np.exp(shift * rng.choice([-1, 1]))
        sequences.append(EventSequence(points, 0.0, 1.0))
    return Events(tuple(sequences), Region(0, 1, 0, 1))


@pytest.mark.parametrize("holds", [True, False])
def test_a_trend_is_kept_only_if_validation_shows_it_too(holds):
    model = kstpp.fit(weeks(20, 0, rising=True), weeks(8, 1, rising=holds), sequence_effects=0, **QUICK)
    assert model.settings.trend == holds
    assert model.settings.as_given().trend is None


def test_sequences_that_are_alike_get_no_effects():
    assert kstpp.fit(weeks(20, 0), weeks(8, 1), **QUICK).settings.sequence_effects == 0


def test_a_sequences_own_map_is_learned_from_its_earlier_events(tmp_path):
    kstpp.fit(weeks(20, 0, 0.7), weeks(8, 1, 0.7), **QUICK).save(tmp_path / "model")
    model = kstpp.load(tmp_path / "model")
    for sequence in weeks(4, 2, 0.7):
        assert model.predict_next(sequence)[1] == pytest.approx(sequence.locations[:, 0].mean(), abs=0.06)
        early = [[sequence.times[20], 0.2, 0.5]]
        assert model.intensity(sequence, early) == pytest.approx(model.intensity(sequence.points[:20], early))
