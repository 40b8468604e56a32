"""Continuous normalising flows in the plane, run from the data towards a standard normal.

A flow's state is (2, T, S, M): two coordinates of S points for each of M histories. With T = 1 it holds the positions.
With T = 3 it also holds the Jacobian J of the map so far, which follows dJ/ds = (dv/dx) J. In two dimensions that costs
no more than an exact trace, and it gives the determinant of the very map that the solver applies, so that training
gains nothing from the solver's error.
"""

import math

import torch
from torch import Tensor, nn

from kstpp.models.baselines.neural.dynamics import perceptron

_FAINTEST = -30.0
"""The floor on attention logits, above the range of denormal numbers."""


def with_jacobian(points: Tensor) -> Tensor:
    """(M, 2) -> the state (2, 3, 1, M) at the start of a flow."""
    identity = torch.eye(2, device=points.device, dtype=points.dtype)[..., None].expand(-1, -1, len(points))
    return torch.cat([points.T[:, None], identity], 1)[:, :, None]


def log_determinant(state: Tensor) -> Tensor:
    """(2, 3, S, M) -> (S, M)"""
    return (state[0, 1] * state[1, 2] - state[0, 2] * state[1, 1]).abs().clamp(min=1e-20).log()


class FieldDrift(nn.Module):
    """A velocity that depends on the place and the flow's time alone. It learns where events are common."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.inner = nn.ModuleList([nn.Linear(2, width), nn.Linear(width, width)])
        self.timing = nn.Parameter(torch.randn(2, width))
        self.outer = nn.Parameter(torch.zeros(2, width))
        with torch.no_grad():
            for parameter in self.inner[0].parameters():
                parameter.mul_(4)

    def forward(self, time: Tensor, state: Tensor) -> Tensor:
        values, *tangents = state.flatten(2).unbind(1)
        for layer, timing in zip(self.inner, self.timing, strict=True):
            weight, bias = layer.parameters()
            values = torch.tanh(torch.addmm((bias + (time - 0.5) * timing)[:, None], weight, values))
            if tangents:
                slope = 1 - values**2
                tangents = [slope * (weight @ tangent) for tangent in tangents]
        return torch.stack([self.outer @ part for part in (values, *tangents)], 1).reshape(state.shape)


class AttentiveDrift:
    """A velocity away from earlier events, which makes the density high near them.

    Each head attends to the events by their squared distance from the moving point, by their age and by how their keys
    match its query; or it attends to nothing.
    """

    def __init__(self, controls: Tensor, anchors: Tensor, log_ages: Tensor, exists: Tensor, matches: Tensor) -> None:
        """`controls` (M, 5, heads) come from `AttentionControls`, and `anchors` are (M, 2, N).

        `matches` (M, heads, N) add to the logits, and the rest are (M, N).
        """
        offset, fading, self.log_width, self.growth, self.gain = controls.permute(1, 2, 0).contiguous()[:, :, None]
        self.anchors = anchors.permute(1, 2, 0).contiguous()[:, :, None]
        logits = offset - fading * log_ages.T.contiguous() + matches.permute(1, 2, 0)
        self.logits = torch.where(exists.T > 0, logits, _FAINTEST).contiguous()[:, :, None]

    def __call__(self, time: Tensor, state: Tensor) -> Tensor:
        offsets = state[:, :1] - self.anchors  # (2, N, S, M)
        precision = torch.exp(-2 * (self.log_width + self.growth * time))  # (heads, 1, M)
        logits = torch.addcmul(self.logits, precision[:, None], (offsets**2).sum(0), value=-0.5)
        scores = logits.clamp(min=_FAINTEST).exp()  # (heads, N, S, M)
        total = 1 + scores.sum(1)
        pushes = torch.stack([(scores * axis).sum(1) for axis in offsets]) / total  # (2, heads, S, M)
        velocity = (self.gain * pushes).sum(1, keepdim=True)
        if state.shape[1] == 1:
            return velocity
        # dv/dx is the attended mass times the identity, less the precision times the covariance of the offsets.
        strength = self.gain * precision
        weighted = (scores * (strength / total)[:, None]).sum(0) * offsets
        covariance = (weighted[:, None] * offsets).sum(2) - ((strength * pushes)[:, None] * pushes).sum(2)
        jacobian = state[:, 1:]
        change = (self.gain * (1 - 1 / total)).sum(0) * jacobian - (covariance[:, :, None] * jacobian).sum(1)
        return torch.cat([velocity, change], 1)


class AttentionControls(nn.Module):
    """From the latent state to what each head does: (M, inputs) -> (M, 5, heads), each in a range that is stable."""

    def __init__(self, inputs: int, width: int, heads: int) -> None:
        super().__init__()
        self.network = perceptron(inputs, width, 5 * heads)
        # Rows: logit of an event, its fading with log age, log width, growth of the log width, and gain.
        low = torch.tensor([-8.0, 0.0, math.log(0.005), 0.0, -1.0])[:, None]
        high = torch.tensor([2.0, 1.5, math.log(3.0), 3.0, 3.0])[:, None]
        first = torch.tensor([-2.0, 0.5, 0.0, 1.0, 0.3])[:, None].repeat(1, heads)
        first[2] = torch.linspace(math.log(0.04), math.log(0.5), heads)
        self.bias = nn.Parameter(torch.logit((first - low) / (high - low)))
        self.register_buffer("ranges", torch.stack([low, high]), persistent=False)

    def forward(self, inputs: Tensor) -> Tensor:
        low, high = self.get_buffer("ranges")
        return low + (high - low) * torch.sigmoid(self.network(inputs).unflatten(1, self.bias.shape) / 2 + self.bias)
