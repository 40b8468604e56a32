"""What the terms that change slowly share: GPs along the stretch of time that the model has seen."""

import math
from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from kstpp.arrays import Floats
from kstpp.data.events import Events
from kstpp.gp.axis import Axis, Span
from kstpp.gp.grid import GridGP
from kstpp.models.kstpp.background.term import Term

_MOST_EXTENT = 1000.0


class SlowTerm(Term):
    """Outside its period it keeps its value at the nearer end, and `wander` says how that value ages.

    A longer period adds inducing points at the same spacing. Whitening by a Cholesky factor is causal, so the earlier
    coefficients keep their meaning.
    """

    lengthscale: ClassVar[float]
    knots: ClassVar[int]
    """Along time, in the period of the first fit."""
    gps: list[GridGP]

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("period", torch.tensor([0.0, 1.0], dtype=torch.float64))
        self.register_buffer("extent", torch.ones((), dtype=torch.float64))
        """The period's length, in that of the first fit."""
        self.register_load_state_dict_pre_hook(_take_extent)

    @abstractmethod
    def make_layers(self) -> list[GridGP]:
        """Untrained, each with a `time_axis` first."""

    def lay_out(self) -> None:
        self.gps = self.make_layers()
        self.layers = nn.ModuleList(self.gps)

    def time_axis(self, size: int) -> Axis:
        """With `size` inducing points in the period of the first fit."""
        extent = float(self.get_buffer("extent"))
        spacings, knots = (math.ceil(extent * (each - 1) - 1e-9) for each in (size, self.knots))
        span = Span(-1, 2 * spacings / (extent * (size - 1)) - 1)
        return Axis(span, spacings + 1, "matern52", self.lengthscale, np.linspace(-1, 1, knots + 1))

    def prime(self, train: Events) -> None:
        edges = [min(part.start for part in train), max(part.end for part in train)]
        self.get_buffer("period").copy_(torch.tensor(edges, dtype=torch.float64))

    @torch.no_grad()
    def extend(self, events: Events, since: float) -> None:
        (start, end), later = self.known_period(), max(part.end for part in events)
        if later > end:
            self.get_buffer("period")[1] = later
            self._grow(float(self.get_buffer("extent")) * (later - start) / (end - start))

    def known_period(self) -> tuple[float, float]:
        start, end = self.get_buffer("period").tolist()
        return start, end

    def progress(self, times: Floats) -> Floats:
        """From -1 to 1 across the period."""
        start, end = self.known_period()
        return (2 * (times - start) / (end - start) - 1).clip(-1, 1)

    @torch.no_grad()
    def _grow(self, extent: float) -> None:
        if not 1 <= extent <= _MOST_EXTENT:
            raise ValueError(f"the period is {extent:.3g} times that of the fit")
        earlier = self.gps
        self.get_buffer("extent").fill_(extent)
        self.lay_out()
        for old, new in zip(earlier, self.gps, strict=True):
            new.to(old.whitened).whitened[: len(old.whitened)] = old.whitened[: len(new.whitened)]
            for kept, fresh in zip(old.hyperparameters(), new.hyperparameters(), strict=True):
                fresh.copy_(kept).requires_grad_(kept.requires_grad)


def _take_extent(term: SlowTerm, weights: dict[str, Tensor], prefix: str, *_: Any) -> None:
    """The sizes come from the updates, and not from the settings."""
    own = term.get_buffer("extent")
    if (extent := float(weights.get(prefix + "extent", own))) != float(own):
        term._grow(extent)
