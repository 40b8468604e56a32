"""What the pairs of one record decide before the fit: the reach, the signs and the link."""

import pytest

import kstpp
from kstpp.models.kstpp.link import SOFT
from kstpp.models.kstpp.model import KSTPP
from kstpp.models.registry import model_settings
from kstpp.simulation.worlds import draw_world


def choices(kind, seed):
    world = draw_world(kind, 5000, seed)
    model = KSTPP.for_events(kstpp.read_events(world.table), model_settings("kstpp", "default", {}))
    return model, world.truth


@pytest.mark.parametrize(("kind", "seed"), [("moving+excite30", 250), ("drift+delayed30", 604)])
def test_the_reach_holds_an_excitation_and_not_the_drift(kind, seed):
    model, truth = choices(kind, seed)
    assert 3 * truth.median_lag < model.reach < model.domain.span / 7
    assert not model.settings.inhibition_radius
    assert model.settings.family == "additive"
    assert model.settings.core_radius > 3 * truth.median_distance


def test_an_inhibition_alone_gets_no_part_that_excites():
    model, truth = choices("drift+inhibit15", 2)
    assert not model.settings.excitation
    assert 2 < model.settings.inhibition_radius / truth.median_distance < 8
    assert model.parts.link.sharpness().item() == pytest.approx(SOFT)
