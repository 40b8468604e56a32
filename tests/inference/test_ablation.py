import numpy as np

import kstpp
from kstpp.inference.ablation import ablate, shuffled
from kstpp.report.ablation import ablation_sections
from kstpp.simulation.worlds import draw_world


def test_shuffling_keeps_the_times_and_the_places(quakes):
    events = kstpp.read_events(quakes, mark="mag")
    before, after = events[0], shuffled(events, np.random.default_rng(0))[0]
    np.testing.assert_array_equal(after.times, before.times)
    np.testing.assert_array_equal(after.marks, before.marks)
    assert sorted(after.locations.tolist()) == sorted(before.locations.tolist())
    assert (after.locations != before.locations).mean() > 0.8


def test_influence_gains_where_it_is_and_goes_with_the_shuffle():
    events = kstpp.read_events(draw_world("flat+excite30", 1000, 0).table)
    found = ablate(events, {"none": {"influence": False}, "same": {"family": "additive"}})
    assert list(found["variants"]) == ["none"] and found["variants"]["none"]["gain"]["low"] > 0
    assert found["share"] > 0.2 and found["shuffled"]["share"] == 0 and found["shuffled"]["attributed"] < 0.05
    assert [section.title for section in ablation_sections({"town": found})] == ["Variants", "Shuffled"]
