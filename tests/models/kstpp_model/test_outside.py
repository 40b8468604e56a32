"""Events just outside the region trigger events inside."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch

import kstpp
from kstpp.data.store import load_events, save_events
from kstpp.evaluation.expectation import expectation
from kstpp.inference.predecessors import strongest_predecessors


@pytest.fixture(scope="module")
def strip():
    """A strip so narrow that most parents of its events lie beside it. Returns the events and their triggered share."""
    rng = np.random.default_rng(0)
    generations = [rng.random((2400, 3)) * [1000, 10, 2] - [0, 0, 0.8]]
    while len(parents := generations[-1].repeat(rng.poisson(0.4, len(generations[-1])), axis=0)):
        generations.append(
            parents + np.column_stack([rng.exponential(0.4, len(parents)), rng.normal(0, 0.25, (len(parents), 2))])
        )
    points = np.concatenate(generations)
    events = kstpp.read_events(
        pd.DataFrame(points[points[:, 0] < 1000], columns=["t", "x", "y"]), region=(0, 10, 0, 0.4)
    )
    return events, 1 - events.region.contains(generations[0][:, 1:]).sum() / events.count


@pytest.fixture(scope="module")
def model(strip):
    return kstpp.fit(strip[0].with_sequences([strip[0][0].window(0, 850)]), progress=False, drift=False, epochs=4)


def test_the_share_counts_the_parents_outside(strip, model):
    events, truth = strip
    alone = kstpp.fit(events, progress=False, drift=False, epochs=4, outside=False)
    share, short = (each.attribution(events).excitation.size for each in (model, alone))
    assert abs(share.value - truth) < 2.5 * share.deviation and short.value + 2.5 * short.deviation < truth
    assert 1 - strongest_predecessors(model, events[0]).background_share.mean() == pytest.approx(share.value, abs=0.01)


@torch.no_grad()
def test_scores_and_counts_rest_on_one_intensity(strip, model):
    later = strip[0].with_sequences([strip[0][0].window(850, 1000)])
    terms, expected = model.terms(later[0]), expectation(model, later).masses.sum()
    assert len(terms.temporal) == later.count
    assert terms.compensator.sum() - terms.tail == pytest.approx(expected, rel=0.03)
    assert expected == pytest.approx(later.count, rel=0.2)


def test_an_event_outside_raises_what_follows_it_and_nothing_before(strip, model):
    part = strip[0][0]
    added = replace(part, outside=replace(part.outside, points=np.array([[900.0, 5.0, -0.05]])))
    bare = replace(part, outside=None)
    points = [[899.9, 5, 0.05], [900.1, 5, 0.05]]
    before, after = model.intensity(added, points) / model.intensity(bare, points)
    assert before == pytest.approx(1, rel=0.02) and after > 3
    counts = [
        kstpp.forecast(model, strip[0].with_sequences([each]), 900.001, 1.0, simulations=2000).simulations.counts.mean()
        for each in (added, bare)
    ]
    assert counts[0] - counts[1] > 0.05


def test_stored_events_keep_them(strip, tmp_path):
    save_events(strip[0], tmp_path / "events.parquet")
    np.testing.assert_array_equal(
        load_events(tmp_path / "events.parquet")[0].outside.points, strip[0][0].outside.points
    )
