import numpy as np
import pandas as pd
import pytest

import kstpp
from kstpp.errors import KstppError

DENSITIES = np.array([[8.0, 4.0, 1.0, 0.0], [8.0, 12.0, 2.0, 0.0]])
WIDTHS, LEFTS = np.array([1, 2, 3, 4]), np.array([0, 1, 3, 6])


@pytest.fixture(scope="module")
def town(strips, write_polygons, tmp_path_factory):
    """Events at 0.02 times a density that changes at time 50, and the option that names it."""
    rng, rows = np.random.default_rng(0), []
    for (period, strip), density in np.ndenumerate(DENSITIES):
        uniforms = rng.random((rng.poisson(0.02 * density * 50 * 10 * WIDTHS[strip]), 3))
        rows.append([50 * period, LEFTS[strip], 0] + uniforms * [50, WIDTHS[strip], 10])
    events = kstpp.read_events(pd.DataFrame(np.concatenate(rows), columns=["t", "x", "y"]), 100, (0, 10, 0, 10))
    path = tmp_path_factory.mktemp("town") / "people.geojson"
    return events, write_polygons(path, strips * 2, t=[0] * 4 + [50] * 4, density=DENSITIES.ravel()) + ":density"


def test_poisson_has_the_likelihood_of_the_closed_form(town, tmp_path):
    events, exposure = town
    kstpp.fit(events, model="poisson", exposure=exposure).save(tmp_path / "model")
    times, x, _ = events.scored_points().T
    rate = events.count / (DENSITIES @ WIDTHS * 10 * 50).sum()
    expected = np.log(rate * DENSITIES[(times >= 50) * 1, np.searchsorted(LEFTS, x) - 1]).sum()
    terms = kstpp.load(tmp_path / "model").terms(events[0])
    total = terms.temporal.sum() + terms.spatial.sum() + terms.tail
    assert total / events.count == pytest.approx(expected / events.count - 1, abs=1e-3)


@pytest.mark.parametrize("name", ["poisson", "sthp", "etas"])
def test_rates_draws_and_intensities_follow_the_exposure(town, name):
    events, exposure = town
    model = kstpp.fit(events, model=name, exposure=exposure, progress=False, epochs=4 * (name != "poisson"))
    at = np.array([[time, x, 5.0] for time in (25, 75) for x in (0.5, 2, 4)])
    np.testing.assert_allclose(model.background_at(at), 0.02 * DENSITIES[:, :3].ravel(), rtol=0.15)
    heights = model.background_at(at).reshape(2, 3)
    np.testing.assert_allclose(model.rate([], [25, 75]), heights @ WIDTHS[:3] * 10, rtol=1e-3)
    drawn = model.draw_background(40, 60, 300, np.random.default_rng(0))
    counts = np.histogram2d(drawn[:, 0], drawn[:, 1], ([40, 50, 60], [0, 1, 3, 6]))[0]
    np.testing.assert_allclose(counts, 300 * 10 * 10 * heights * WIDTHS[:3], rtol=0.08)
    assert model.terms(events[0]).compensator.sum() == pytest.approx(events.count, rel=0.02)
    assert model.predict_next(np.array([[20.0, 2, 5]]))[1] < 3


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"model": "nhp", "exposure": "a:b"}, "nhp takes no exposure"),
        ({"model": "sthp", "covariate": "a:b"}, "sthp takes no covariate"),
        ({"preset": "paper", "exposure": "a:b"}, "takes no exposure with these settings"),
    ],
)
def test_a_model_refuses_what_it_would_ignore(scattered, choices, message):
    with pytest.raises(KstppError, match=message):
        kstpp.fit(scattered, **choices)
