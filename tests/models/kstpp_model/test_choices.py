"""Chance features of a record must not shape the kernel."""

from dataclasses import replace

import numpy as np
import pytest

import kstpp
from kstpp.data.domain import Domain
from kstpp.data.splits import TEST_SHARE, hold_out, split_at
from kstpp.integration.rings import Rings
from kstpp.models.kstpp.draws import draw_under_rings
from kstpp.models.kstpp.selection.choices import select
from kstpp.models.kstpp.settings import KSTPPSettings
from kstpp.simulation.processes import simulate
from kstpp.simulation.worlds import draw_world


def chosen(events):
    return select(KSTPPSettings(), events, Domain.of(events))


def town(kind, seed):
    return hold_out(kstpp.read_events(draw_world(kind, 5000, seed).table), TEST_SHARE)[0]


def test_hot_spots_that_move_give_the_kernel_no_direction():
    settings = chosen(town("moving", 3690867580))
    assert (settings.solver, settings.harmonics) == ("newton", 0)


@pytest.mark.parametrize(
    ("kind", "seed", "dips"),
    [
        ("trend+season+addresses+delayed10", 19466724, False),
        ("addresses+delayed10", 1374558440, False),
        ("trend+season+addresses+inhibit15", 4078054595, True),
    ],
)
def test_at_addresses_only_a_real_deficit_gives_a_dip(kind, seed, dips):
    settings = chosen(town(kind, seed))
    assert (settings.inhibition_radius > 0, settings.excitation) == (dips, not dips)


def test_repeats_are_fitted_in_batches():
    assert chosen(simulate("syn2", 10)).solver == "stochastic"


def test_repeats_get_a_trend_only_if_they_share_one():
    steady = simulate("syn2", 30)
    rising = steady.with_sequences(
        replace(part, points=np.column_stack([50 * (part.times / 50) ** 0.7, part.locations])) for part in steady
    )
    assert (chosen(steady).trend, chosen(rising).trend) == (False, True)


def test_a_kernel_that_has_blown_up_is_refused_before_memory_is_spent():
    rings = Rings(np.array([0.0, 1.0]), np.array([0.0, 1.0]), np.full((1, 1), 1e12))
    with pytest.raises(kstpp.KstppError, match="too many to draw"):
        next(draw_under_rings(rings, np.zeros(1), np.ones(1), np.ones(1), np.random.default_rng(0)))


def test_a_kernel_does_not_learn_where_the_nodes_are():
    """With no ceiling on its amplitude, this one fell to -3 mean intensities in a town that has no influence."""
    events = kstpp.read_events(draw_world("flat", 5000, 0).table)
    early, (late,) = split_at(events, np.quantile(events[0].times, 0.75))
    model, points = kstpp.fit(early, progress=False), late.points[late.first :]
    assert (
        model.summed_influence(late, points, late.seen_before(points[:, 0])).min() > -0.1 * model.domain.mean_intensity
    )
