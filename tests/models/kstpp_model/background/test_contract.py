"""What every term of the background must do. A term joins by its line in TERMS."""

from copy import deepcopy
from dataclasses import replace

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import torch

import kstpp
from kstpp.models.kstpp.background.term import CELLS, Peaked, spots_of
from kstpp.models.kstpp.background.total import TERMS
from kstpp.models.kstpp.timeline import Timeline
from kstpp.reading.covariates.joining import with_covariates
from kstpp.simulation.worlds import draw_world

EVERY_TERM = {"sites": True, "season": True, "rhythm": ("weekly",), "drift": True, "slow_map": True, "trend": True}


@pytest.fixture(scope="module")
def town():
    """With covariates by district, by month, and by both."""
    table, rng = draw_world("step+gap+addresses", 900, 1).table, np.random.default_rng(0)
    edges = np.linspace(table.longitude.min() - 0.1, table.longitude.max() + 0.1, 9)
    strips = shapely.box(edges[:-1], table.latitude.min() - 0.1, edges[1:], table.latitude.max() + 0.1)
    districts = geopandas.GeoDataFrame({"wealth": rng.random(8)}, geometry=strips, crs=4326)
    months = pd.DataFrame({"date": pd.date_range("2007", "2027", freq="MS")})
    both = districts.merge(months.iloc[::12], how="cross").assign(visits=lambda rows: rng.random(len(rows)))
    given = [(districts, "wealth"), (months.assign(rain=rng.random(len(months))), "rain"), (both, "visits")]
    return with_covariates(kstpp.read_events(table), given, None)


@pytest.fixture(scope="module")
def model(town, untrained):
    return untrained(town, **EVERY_TERM)


@pytest.fixture(scope="module", params=TERMS, ids=lambda kind: kind.name)
def term(request, model):
    return getattr(model.parts.background, request.param.name)


@pytest.fixture(scope="module")
def spots(town):
    """Half at recorded places, and some outside the record's period."""
    rng, sequence = np.random.default_rng(0), town[0]
    times = rng.uniform(sequence.start - 20, sequence.end + 200, 400)
    places = np.concatenate([town.region.sample(200, rng), rng.choice(sequence.points[:, 1:], 200)])
    return spots_of(Timeline([sequence], 10.0), times, places, sequence.seen_before(times))


@torch.no_grad()
def values(term, spots):
    return term.log_value(term.prepare(spots), torch.zeros(len(spots))).double().numpy()


def test_it_varies_and_each_point_stands_alone(term, spots):
    together = values(term, spots)
    assert np.isfinite(together).all() and together.std() > 1e-3
    np.testing.assert_allclose(values(term, spots[np.arange(399, 0, -7)]), together[399:0:-7], atol=1e-5)


def test_it_varies_only_along_what_it_says(term, spots):
    elsewhere = spots_of(spots.line, spots.times, spots.places[::-1].copy(), spots.known[:, 1])
    later = spots_of(spots.line, spots.times[::-1].copy(), spots.places, spots.known[::-1, 1])
    in_space, in_time = (not np.allclose(values(term, other), values(term, spots)) for other in (elsewhere, later))
    assert (in_space, in_time) == (term.varies in ("space", "both"), term.varies != "space")


def test_its_blocks_hold_all_that_is_trained(term):
    trained = {id(weights) for weights in term.parameters() if weights.requires_grad}
    assert sorted(id(block.weights) for block in term.blocks()) == sorted(trained)


def test_its_slopes_are_the_derivatives_of_its_values(term, spots):
    prepared, beneath, rng = term.prepare(spots), torch.zeros(len(spots)), np.random.default_rng(0)
    mix = torch.as_tensor(rng.standard_normal(len(spots))).float()
    wanted = torch.autograd.grad(term.log_value(prepared, beneath) @ mix, [block.weights for block in term.blocks()])
    with torch.no_grad():
        slopes = term.slopes(prepared, beneath)
    for factors, gradient in zip(slopes, wanted, strict=True):
        axes = "abc"[: len(factors)]
        ours = torch.einsum(f"p,{','.join('p' + axis for axis in axes)}->{axes}", mix, *factors).flatten()
        # The slopes are the GP's own, and the values come from its table.
        assert (ours - gradient.flatten()).norm() < 0.15 * gradient.norm()


@pytest.mark.parametrize("shares", [(0.0, 1.0), (0.4, 0.45), (1.0, 1.2)])
def test_its_ceiling_bounds_it(term, spots, town, shares):
    sequence, region = town[0], town.region
    start, end = sequence.start + np.array(shares) * (sequence.end - sequence.start)
    times = np.random.default_rng(1).uniform(start, end, len(spots))
    within = spots_of(spots.line, times, spots.places, sequence.seen_before(times))
    with torch.no_grad():
        bound = term.log_ceiling(start, end, spots.line, np.zeros((CELLS, CELLS))) + np.zeros((CELLS, CELLS))
    cells = ((spots.places - region.corner) / region.sides * CELLS).astype(int).clip(0, CELLS - 1)
    bound = bound[tuple(cells.T)]
    if isinstance(term, Peaked):
        # The peaks are what is left where the terms beneath give nothing.
        with torch.no_grad():
            peaks = term.log_value(term.prepare(within), torch.full((len(spots),), -30.0)).double().numpy() - 30
        bound = np.logaddexp(bound, peaks)
    assert (values(term, within) <= bound + 1e-4).all()


def test_draws_at_peaks_match_the_integral_and_waste_few_candidates(model, town, monkeypatch):
    history, rng = town[0], np.random.default_rng(0)
    follower, start, end, tried = model.after(history), history.end, history.end + 200, []
    window = replace(history, end=end).window(start, end)
    with torch.no_grad():
        values = follower.background_at
        points, masses = model.integrator.integral_of(lambda at, _: values(at), model._line(window), 300, rng)
    monkeypatch.setattr(follower, "background_at", lambda points: tried.append(len(points)) or values(points))
    copies = round(8000 / masses.sum())
    drawn = follower.draw_background(start, end, copies, rng)
    assert len(drawn) == pytest.approx(copies * masses.sum(), rel=0.06)
    np.testing.assert_allclose(drawn[:, 1:].mean(axis=0), masses @ points[:, 1:] / masses.sum(), atol=0.3)
    assert sum(tried) < 100 * len(drawn)


def test_it_is_stored_whole(term, spots, model, tmp_path):
    model.save(tmp_path / "model")
    again = getattr(kstpp.load(tmp_path / "model").parts.background, term.name)
    np.testing.assert_array_equal(values(again, spots), values(term, spots))


def test_making_room_for_later_events_keeps_the_past(term, spots, town):
    past, longer = spots[np.flatnonzero(spots.times < town[0].end)], deepcopy(term)
    longer.extend(town.with_sequences([replace(town[0], end=town[0].end + 300)]), town[0].end)
    np.testing.assert_allclose(values(longer, past), values(term, past), atol=0.03)
