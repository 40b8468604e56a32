import numpy as np
import pytest
import shapely
from scipy.stats import norm

from kstpp.data.region import Region
from kstpp.models.baselines.hawkes.boundary import boundary_radii, boundary_weights


@pytest.mark.parametrize("sigma", [0.001, 0.05, 0.5, 4.0])
def test_a_gaussians_share_of_a_turned_polygon_with_a_hole_and_an_island(sigma):
    boxes = {(0, 0, 3, 2): 1, (1, 0.5, 2, 1): -1, (4, 0, 5, 1): 1}
    outer, hole, island = (shapely.box(*box) for box in boxes)
    turn = np.array([[0.8, 0.6], [-0.6, 0.8]])
    region = Region.from_polygon(shapely.transform((outer - hole) | island, lambda points: points @ turn))
    awkward = [[0, 0], [1.5, 0], [1, 0.5], [1e-3, 1], [2.9999, 1.9995]]
    centres = np.vstack([awkward, np.random.default_rng(0).random((200, 2)) * [5, 2]])
    exact = sum(
        sign * (norm.cdf(box[2:], centres, sigma) - norm.cdf(box[:2], centres, sigma)).prod(axis=1)
        for box, sign in boxes.items()
    )
    shares = boundary_weights(region, centres @ turn) @ -np.expm1(-0.5 * (boundary_radii(region) / sigma) ** 2)
    np.testing.assert_allclose(shares, exact, atol=5e-4)
    assert abs(shares - exact).mean() < 1e-4
