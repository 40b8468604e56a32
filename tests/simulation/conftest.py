import numpy as np
import pytest

from kstpp.data.domain import Domain, MarkSummary
from kstpp.data.events import Events, EventSequence
from kstpp.data.frame import Frame
from kstpp.data.region import Region
from kstpp.models.baselines.etas import ETAS, ETASSettings

BOX = Region(0, 4, 0, 3)


@pytest.fixture
def etas():
    """ETAS at one event a unit of time, with magnitudes from 2 at a b of 1."""

    def build(**changes):
        quantiles = 2 - np.log10(np.linspace(1, 0, 201).clip(1e-4))
        model = ETAS(ETASSettings(), Domain(BOX, Frame(), 1.0, 1e4, MarkSummary("mag", 2.43, 0.43, tuple(quantiles))))
        values = {"background": 0.5, "offspring": 0.3, "productivity": 0.7, "c": 0.002, "p": 1.1, "tau": 50.0}
        values |= {"range": 0.01, "gamma": 0.1, "rho": 0.8} | changes
        model.raw.data = model.tensor([model.ranges[name].raw(value) for name, value in values.items()])
        return model.eval()

    return build


@pytest.fixture
def catalog():
    def build(rows, end):
        rows = np.reshape(rows, (-1, 4)).astype(float)
        return Events((EventSequence(rows[:, :3], 0.0, end, rows[:, 3]),), BOX, mark="mag")

    return build
