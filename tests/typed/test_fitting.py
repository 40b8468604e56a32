import numpy as np
import pandas as pd
import pytest

import kstpp
from kstpp.data.splits import split_at
from kstpp.inference.offspring import find_links, mark_effects
from kstpp.models.devices import scoring_trial


def test_the_links_that_exist_are_found_and_no_others(model, events, world):
    links = find_links(model, events)
    assert [link.source + link.target for link in links if link.found] == ["AA", "AB"]
    np.testing.assert_allclose([link.offspring.estimate for link in links], world.offspring.ravel(), atol=0.1)
    assert all(link.offspring.low <= 0 <= link.offspring.high for link in links if not link.found)
    (factor,) = mark_effects(model)[0].factors.values()
    assert factor.low < 1 < factor.high


def test_each_type_has_its_own_background_and_that_is_no_link(read, fit):
    """West rises while east falls, and neither has any influence."""
    rng = np.random.default_rng(0)
    west, east = rng.random((2, 300, 3)) ** [0.5, 1, 1] * [1461, 5, 10]
    table = pd.DataFrame(np.concatenate([west, [1461, 10, 10] - east]), columns=["t", "x", "y"])
    events = read(table.assign(kind=np.repeat(["west", "east"], 300)), type="kind")
    model = fit(events)
    values = model.intensity_by_type(np.empty((0, 3)), [[700, 2, 5], [700, 8, 5]])
    assert values[0, 1] > 10 * values[0, 0] and values[1, 0] > 10 * values[1, 1]
    assert not any(link.found for link in find_links(model, events))


def test_a_saved_model_gives_the_same_answers(model, events, tmp_path):
    model.save(tmp_path / "model")
    loaded, points = kstpp.load(tmp_path / "model"), events[0].points
    np.testing.assert_array_equal(*(each.intensity_by_type(events[0], points) for each in (model, loaded)))
    assert find_links(loaded, events) == find_links(model, events)
    assert np.isfinite(scoring_trial(loaded)().typed).all()


def test_an_update_learns_the_links_from_all_events(events, fit):
    early, late = split_at(events, 800.0)
    before = fit(early)
    widths = [
        (link := find_links(model, events)[1]).offspring.high - link.offspring.low
        for model in (before, kstpp.update(before, events))
    ]
    assert widths[1] < 0.9 * widths[0]
    with pytest.raises(kstpp.KstppError, match="whole catalog"):
        kstpp.update(before, late.with_sequences([late[0].select(slice(late[0].first, None))]))


def test_other_models_leave_types_aside(events, read, table):
    scores = [
        kstpp.score(kstpp.fit(each, model="poisson", progress=False), each, predictions=False)
        for each in (events, read(table))
    ]
    assert scores[0] == scores[1] and "typed_log_likelihood" not in scores[0]


@pytest.mark.parametrize("settings", [{"preset": "paper"}, {"time_head": "relu"}])
def test_what_does_not_go_with_types_is_refused(events, settings):
    with pytest.raises(kstpp.KstppError, match="types"):
        kstpp.fit(events, progress=False, **settings)
