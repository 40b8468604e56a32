import numpy as np
import pytest
import torch

from kstpp.data.events import Events, EventSequence
from kstpp.data.region import Region
from kstpp.models.registry import model_class, model_settings


@pytest.fixture
def events():
    """Three sequences with a mean gap of exactly 1, in the square -1..1, so that the models' units are the data's."""
    rng, region = np.random.default_rng(0), Region(-1.0, 1.0, -1.0, 1.0)
    tables = [
        np.column_stack([np.sort(rng.uniform(0, count, count)), region.sample(count, rng)]) for count in (5, 12, 23)
    ]
    return Events(tuple(EventSequence(points, 0.0, float(len(points))) for points in tables), region)


@pytest.fixture
def build(events):
    """A float64 model whose every weight is shaken, so that no part is switched off by its first value."""

    def build(name, shake=0.1, **settings):
        torch.manual_seed(0)
        model = model_class(name).for_events(events, model_settings(name, "default", {"hidden": 8} | settings))
        for parameter in model.double().requires_grad_(False).parameters():
            parameter += shake * torch.randn_like(parameter)
        return model.eval()

    return build
