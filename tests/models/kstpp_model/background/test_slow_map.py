"""The terms that follow earlier events, against their plain sums."""

import numpy as np
import pytest
import torch

import kstpp
from kstpp.models.kstpp.background.slow_map import SlowMap
from kstpp.models.kstpp.background.term import spots_of
from kstpp.models.kstpp.timeline import Timeline
from kstpp.simulation.worlds import draw_world


def test_each_estimate_is_the_mean_tent_around_the_cells_of_earlier_events(clusters):
    events, rng = clusters(sequences=1), np.random.default_rng(0)
    part, region, memory = events[0], events.region, 7
    times, places = rng.uniform(2, 12, 300), part.locations[rng.integers(len(part), size=300)] + [0.01, -0.02]
    seen = part.seen_before(times)
    found = SlowMap(region, 0.1, memory).prepare(spots_of(Timeline([part], 12.0), times, places, seen))
    plain = []
    for width in (0.5, 0.25, 0.125):
        centres = region.corner + width * (np.floor((part.locations - region.corner) / width) + 0.5)
        tents = (1 - np.abs(places[:, None] - centres) / width).clip(0).prod(axis=2) * region.area / width**2
        for held in (len(part), memory):
            plain.append([row[max(count - held, 0) : count].mean() for row, count in zip(tents, seen, strict=True)])
    assert found.max() > 10
    np.testing.assert_allclose(found, np.transpose(plain), rtol=1e-3, atol=1e-3)


def test_snapping_moves_offspring_to_the_sites_and_keeps_their_number(untrained):
    events, rng = kstpp.read_events(draw_world("addresses+excite30", 3000, 0).table), np.random.default_rng(0)
    model, part = untrained(events).after(events[0]), events[0]

    def factors(places):
        return model.snapping_at(np.column_stack([np.full(len(places), part.end + 0.5), places]))

    assert np.median(factors(part.locations[-200:])) > 3
    assert 0.3 < factors(events.region.sample(100_000, rng)).mean() < 1.05
    around = part.locations[rng.integers(len(part), size=100_000)] + rng.normal(0, 0.6, (100_000, 2))
    assert factors(around).mean() == pytest.approx(1, abs=0.2)


def test_a_draw_of_weights_that_stand_in_for_each_other_keeps_their_sum(clusters):
    fitted, draw = (SlowMap(clusters().region, 0.1, 7) for _ in range(2))
    draw.logs.data += torch.tensor([1.5, -1.5, 0, 0, 0, 0])
    draw.temper(fitted)
    assert draw.weights().sum().item() == pytest.approx(fitted.weights().sum().item(), rel=1e-5)
    assert (draw.weights()[0] / draw.weights()[1]).log().item() == pytest.approx(6, rel=1e-5)
