"""The likelihood on one fixed set of nodes, with the pairs counted once: smooth, and cheap to evaluate again."""

import numpy as np
import torch
from torch import Tensor

from kstpp.arrays import Ints, blocks
from kstpp.gp.laplace import Curvature
from kstpp.models.kstpp.background.lattice import as_tensor
from kstpp.models.kstpp.background.term import Factors
from kstpp.models.kstpp.background.total import under_link
from kstpp.models.kstpp.pairs.counted import CountedInfluence
from kstpp.models.kstpp.parts import WarpedParts
from kstpp.models.kstpp.quadrature.sampled import Sampled
from kstpp.models.kstpp.timeline import Windows

_NUDGE = 1e-3
_EVENTS_A_PART = 6000


class Surrogate:
    """Its points are the `events` of the windows, followed by the nodes of the integral."""

    @torch.no_grad()
    def __init__(
        self, parts: WarpedParts, integrator: Sampled, windows: Windows, samples: float, rng: np.random.Generator
    ) -> None:
        nodes = integrator.nodes(windows, samples, rng)
        self.parts, self.spots, self.events = parts, nodes.spots, nodes.events
        self.weights = torch.as_tensor(nodes.weights, device=nodes.influence.device)
        self._followed = as_tensor(integrator.followed(nodes.spots), nodes.influence)
        self._prepared = [term.prepare(nodes.spots) for term in parts.background.terms]
        self.counted = CountedInfluence(parts.influence, nodes.pairs) if parts.influence.acts else None
        self._exact, self._remainder = nodes.influence, torch.zeros_like(nodes.influence)

    @torch.no_grad()
    def anchor(self) -> "Surrogate":
        """Make up for interpolation, so that it is the model's own likelihood at the present parameters."""
        self._remainder += self._exact - self.influence()
        return self

    def log_background(self) -> Tensor:
        background = self.parts.background
        return background.add_up(background.terms, self._prepared, len(self.spots)) + self._followed

    def influence(self) -> Tensor:
        return self._remainder if self.counted is None else self.counted.total() + self._remainder

    def log_intensity(self, log_background: Tensor, influence: Tensor) -> Tensor:
        """In the model's unit, and in float64."""
        return self.parts.link.log(under_link(log_background.double(), self.parts.link) + influence)

    def loss(self) -> Tensor:
        logs, count = self.log_intensity(self.log_background(), self.influence()), self.events
        return logs[count:].exp() @ self.weights - logs[:count].sum() - count * np.log(self.parts.unit)

    @torch.no_grad()
    def background_variances(self, curvature: Curvature) -> Tensor:
        """Of the log background at each event, under the posterior."""
        variances = []
        for rows in blocks(self.events, _EVENTS_A_PART):
            spots, total, slopes = self.spots[rows], torch.zeros_like(self._followed[rows]), []
            for term in self.parts.background.terms:
                prepared = term.prepare(spots)
                slopes += term.slopes(prepared, total)
                total = total + term.log_value(prepared, total)
            variances.append(curvature.variances(slopes))
        return torch.cat(variances).double()

    def scores(self, rows: Ints) -> list[Factors]:
        """For each block, a matrix at the nodes `rows` whose Gram matrix is their part of the Fisher information.

        That is the derivative of the log intensity, times the root of the number of events that a node stands for.
        """
        points, link = rows + self.events, self.parts.link
        spots, terms = self.spots[points], self.parts.background.terms
        with torch.no_grad():
            influence = self.influence()[points]
        with torch.enable_grad():
            total, values, slopes = torch.zeros_like(influence), [], []
            for term in terms:
                prepared = term.prepare(spots)
                with torch.no_grad():
                    slopes.append(term.slopes(prepared, total))
                values.append(term.log_value(prepared, total))
                total = total + values[-1]
            total = total + self._followed[points]
            logs = self.log_intensity(total, influence.requires_grad_())
            *by_terms, by_influence = torch.autograd.grad(logs.sum(), [*values, influence])
        with torch.no_grad():
            if self.counted is not None:
                slopes.append(self.counted.slopes(points))
                by_terms.append(by_influence)
            if link.whitened.requires_grad:
                kept = link.whitened.clone()
                link.whitened.add_(_NUDGE)
                by_terms.append((self.log_intensity(total, influence) - logs) / _NUDGE)
                link.whitened.copy_(kept)
                slopes.append([[torch.ones_like(influence)[:, None]]])
            root = (logs.exp() * self.weights[rows]).sqrt()
            return [
                [first * (outer * root).to(first)[:, None], *rest]
                for outer, own in zip(by_terms, slopes, strict=True)
                for first, *rest in own
            ]
