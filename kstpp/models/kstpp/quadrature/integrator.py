"""What an integrator supplies: the likelihood for training, and the sums and rules for scores and predictions."""

from abc import ABC, abstractmethod

import numpy as np
from torch import Tensor, nn

from kstpp.arrays import Floats, Ints
from kstpp.data.events import Events
from kstpp.integration.gauss import GridRule
from kstpp.integration.waiting import WaitingRule
from kstpp.models.contract.intensity import Slices
from kstpp.models.contract.kernel import Masses
from kstpp.models.kstpp.background.term import Spots
from kstpp.models.kstpp.filters.background import Levels
from kstpp.models.kstpp.timeline import Timeline, Windows


class Integrator(ABC):
    def __init__(self) -> None:
        self.state = nn.Module()
        """Holds the buffers that are stored with the model."""

    def prime(self, train: Events) -> None:  # noqa: B027
        """Fill the buffers that come from the training data."""

    @abstractmethod
    def loss(self, windows: Windows, rng: np.random.Generator, samples: float) -> Tensor:
        """The negative log-likelihood. Given `samples`, by a finer rule than training's: that many points an event."""

    @abstractmethod
    def summed(self, line: Timeline, points: Floats, seen: Ints, positive: bool) -> Tensor:
        """The influence of the first `seen` events of one sequence, or its positive part, at (P, 3) points."""

    @abstractmethod
    def grid_rule(self, seed: int, effort: int) -> GridRule: ...

    @abstractmethod
    def slices(self, line: Timeline, times: Floats, seen: Ints, seed: int, effort: int) -> Slices | None:
        """As `IntensityModel.slices`; None where the intensity on `grid_rule`, point by point, does best."""

    def integral(self, line: Timeline, samples: float, rng: np.random.Generator) -> Masses | None:
        """As `KernelModel.integral`."""
        return None

    def levels(self, line: Timeline) -> Levels | None:
        """How the slow background has followed the events of the line since training; None if it has not moved."""
        return None

    def levels_ahead(self, line: Timeline) -> Levels | None:
        """The same for a forecast from the end of one sequence, which also knows how long that has been quiet."""
        return None

    def detected(self, spots: Spots) -> Floats:
        """The share of the events at each spot that would be recorded."""
        return np.ones(len(spots))

    def snapped(self, spots: Spots) -> Floats:
        """The factor on the summed influence at each spot."""
        return np.ones(len(spots))

    def severity(self, line: Timeline, seen: Ints) -> Floats:
        """The factor on the incompleteness, after so many events of the line."""
        return np.ones(len(seen))

    def incompleteness_at_events(self, line: Timeline) -> Floats | None:
        """None unless events stand for those that were missed."""
        return None

    def strengths(self, line: Timeline, seen: Ints) -> Floats:
        """The factor on the kernel, after so many events of a line of one sequence."""
        return np.ones(len(seen))

    def waiting_rule(self) -> WaitingRule | None:
        """None leaves the rule to the contract."""
        return None
