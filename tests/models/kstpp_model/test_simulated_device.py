"""Whole fits on a simulated GPU."""

import copy

import numpy as np
import pytest
import shapely
import torch

import kstpp
from kstpp.data.region import Region


def test_the_simulation_fails_where_a_gpu_would(gpu):
    there = torch.as_tensor(np.arange(3.0), device=gpu)
    assert (there * there + torch.tensor(1.0)).cpu().tolist() == [1, 2, 5]
    with pytest.raises(AssertionError, match="mixes devices"):
        there + torch.ones(3)
    with pytest.raises((TypeError, RuntimeError)):
        there.numpy()


@pytest.mark.parametrize(
    "settings",
    [
        {"additive": False, "batch_size": 20, "slow_map": False},
        {"additive": False},
        {"additive": True},
        {"local_density": True},
    ],
    ids=str,
)
def test_a_fit_runs_there_and_scores_the_same_on_the_cpu(clusters, gpu, tmp_path, settings):
    region = Region.from_polygon(shapely.Polygon([(0, -1), (4, -0.5), (3.5, 2), (0.2, 1.7)]))
    events = clusters(sequences=1, rate=4.0, branching=0.25, marks=True, region=region)
    settings |= {"max_lag": 6.0, "wide_lag": 1.0, "core_radius": 0.6, "harmonics": 1, "samples": 3, "drift": False}
    settings |= {"radial_grid": (6, 6), "trend": "batch_size" in settings}
    model = kstpp.fit(events, device=gpu, epochs=1, progress=False, **settings)
    assert model.record["device"] == gpu
    model.save(tmp_path / "model")
    points = events[0].points + 0.01
    on_the_cpu = kstpp.load(tmp_path / "model", "cpu").intensity(events[0], points)
    np.testing.assert_allclose(model.intensity(events[0], points), on_the_cpu, rtol=2e-3)


@pytest.mark.parametrize("family", ["additive", "softplus"])
def test_an_update_runs_there_and_agrees_with_one_on_the_cpu(clusters, gpu, family):
    events = clusters(sequences=1, rate=4.0, branching=0.25)
    earlier = events.with_sequences([events[0].window(events[0].start, 0.8 * events[0].end)])
    small = {"radial_grid": (6, 6), "samples": 3, "drift": False, "harmonics": 0}
    model = kstpp.fit(earlier, family=family, device="cpu", epochs=1, progress=False, **small)
    here, there = (kstpp.update(each, events) for each in (model, copy.deepcopy(model).to(gpu)))
    assert there.device.type == gpu
    points = events[0].points + 0.01
    np.testing.assert_allclose(there.intensity(events[0], points), here.intensity(events[0], points), rtol=0.01)
