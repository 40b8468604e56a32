"""The parts of the warped kernel that depend on lag and distance alone."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn

from kstpp.arrays import Floats
from kstpp.gp.axis import Axis, Span
from kstpp.gp.grid import GridGP
from kstpp.gp.memo import Constant
from kstpp.gp.natural import Block
from kstpp.models.kstpp.link import SOFT
from kstpp.models.kstpp.spec import Spec
from kstpp.models.kstpp.triggering.support import Support

_TAPER_SIZE = 12
_TIGHT_CORE = 1 / 50
_TIGHT_LEVEL = 0.4
_CURVE, _FLAT = (20, 6.0), (2, 1e3)
"""Inducing points and length-scale."""
_DECAY_AMPLITUDE, _SIZE_DEVIATION = 2.0, 2.0
_RISE, _DIP = (-3.5, 0.6), (-4.5, 0.3)
_NO_RISE, _LONE_DIP = (-14.0, 0.0), (_DIP[0] - float(np.log(SOFT)), _DIP[1])
"""The log size that the prior expects, in offspring, and the whitened start."""
_ANCHOR, _DIP_ANCHOR = 4.0, 400.0
"""Where no event follows another, a dip cannot be too deep, and the evidence would let it grow without bound."""
NODE_NOISE = 0.6
"""The nodes of the integral add about a third to the noise of the events, and more where the kernel is rough."""
_FLOOR = 0.1
_PLAIN_AMPLITUDE = 0.3
"""Where the pairs show no deficit. A larger radial part can turn negative at the nodes, and gains from that alone."""

Values = Callable[[GridGP], Tensor]


class Decay(nn.Module):
    """A positive function of lag times one of distance.

    Influence that is both slow and wide passes for background, so no data can tell its size. A product infers it from
    the quick and wide, and from the slow and near.
    """

    def __init__(self, axes: list[Axis], usual: float, start: float, anchor: float = _ANCHOR) -> None:
        super().__init__()
        self.gps = [_smooth(axes, _DECAY_AMPLITUDE, *shapes) for shapes in ((_CURVE, _FLAT), (_FLAT, _CURVE))]
        self.factors, self._usual = nn.ModuleList(self.gps), usual
        self._anchor = anchor
        self.size = nn.Parameter(torch.tensor(start))

    def forward(self, values: Values) -> Tensor:
        return torch.exp(self._usual + _SIZE_DEVIATION * self.size + values(self.gps[0]) + values(self.gps[1]))

    def blocks(self) -> list[Block]:
        return [*(Block(gp.whitened, gp, True, anchor=self._anchor) for gp in self.gps), Block(self.size)]


class RadialProfile(nn.Module):
    def __init__(self, settings: Spec, support: Support, unit: float, lags: Floats, radii: Floats) -> None:
        """`lags` and `radii` are the knots of the table."""
        super().__init__()
        c, s = self._scales = support.lag_scale, support.offset_scale
        self.height = 1 / (unit * c * np.log1p(support.max_lag / c) * np.pi * s**2 * np.log1p((radii.max() / s) ** 2))
        along, across = self.spans = Span(0, support.max_lag, "log1p", c), Span(0, radii.max(), "asinh", s)
        # Many knots lie at the same distance, and the GPs are tabulated once for each distance.
        distinct, index = np.unique(radii, return_inverse=True)
        (m, n), product = settings.radial_grid, settings.shape == "product"
        # A rough covariance in lag lets the influence turn abruptly, as it does when a delay runs out.
        axes = [Axis(along, m, "matern32", m / 6, lags), Axis(across, n, settings.kernels[1], n / 6, distinct)]
        self.radial = GridGP(axes, 0.1 if product else 1.0)

        self.taper = _smooth(axes, 0.3 if product and not settings.local_density else 1.0, *[(_TAPER_SIZE, 4.0)] * 2)
        self._additive = settings.additive
        self._dip_radius = 0.0 if settings.additive else settings.inhibition_radius or 0.0
        if product and (settings.sharpness or settings.additive) and not (self._dip_radius or settings.local_density):
            self.radial.amplitudes = GridGP.amplitudes[0], _PLAIN_AMPLITUDE
        rise, dip = (_RISE, _DIP) if settings.excitation else (_NO_RISE, _LONE_DIP)
        self.rise = Decay(axes, *rise) if product else None
        self.dip = Decay(axes, *dip, _DIP_ANCHOR) if product and self._dip_radius else None
        # From zero the likelihood of tight clusters is too steep for a small step, so they start from excitation. A
        # broad kernel must start from zero: the data can hardly tell it from background, and would leave it there.
        self._level = 1.0 if product else _TIGHT_LEVEL if s < _TIGHT_CORE * radii.max() else 0.0
        self._slow_lag, self._knots = settings.slow_lag or np.inf, (lags[:, None], distinct)
        self._quick_on_knots = _fading(lags[:, None] / self._slow_lag)
        self.height *= settings.influence
        envelope = torch.as_tensor(self.envelope(lags[:, None], distinct), dtype=torch.float32)
        self.register_buffer("_envelope", envelope, persistent=False)
        self.register_buffer("_index", torch.as_tensor(index), persistent=False)

    def envelope(self, lags: Floats, radii: Floats) -> Floats:
        """1 / ((c + dt) (s^2 + r^2)), scaled to give one offspring."""
        return self.height / ((1 + lags / self._scales[0]) * (1 + (radii / self._scales[1]) ** 2))

    def pieces(self, values: Values, lags: Floats, radii: Floats) -> tuple[Tensor, Tensor, Tensor]:
        """exp(taper), level + radial, and the dip. `values` evaluates a GP at `lags` and `radii`, which broadcast."""
        size = values(self.taper).exp()
        # A map that was fitted to an event is raised by it. Lasting inhibition would cancel that rise for all events
        # but the one itself, and so would gain on data that has none.
        quick = self._quick_on_knots.like(size) if lags is self._knots[0] else _fade(lags / self._slow_lag, size)
        signed, dip = self._level + quick * values(self.radial), torch.zeros_like(size)
        if self.dip is not None:
            dip = quick * _fade(radii / self._dip_radius, size) * self.dip(values)
        return size if self.rise is None else size * self.rise(values), signed, dip

    def at(self, lags: Floats, directional: Tensor | None) -> Tensor:
        """f at (P, 3) lags, given the directional part there."""
        points = np.column_stack([lags[:, 0], np.hypot(lags[:, 1], lags[:, 2])])
        size, signed, dip = self.pieces(lambda gp: gp.at(points), *points.T)
        signed = self.floored(signed if directional is None else signed + directional)
        return torch.as_tensor(self.envelope(*points.T)).to(size) * (size * signed - dip)

    def on_knots(self, directional: Tensor | None) -> Tensor:
        """f on the knots, given the directional part there."""
        (size, signed, dip), envelope = self.pieces(GridGP.on_knots, *self._knots), self.get_buffer("_envelope")
        size, index = envelope * size, self.get_buffer("_index").expand(len(size), -1)
        values = (size * self.floored(signed) - envelope * dip).gather(1, index)
        if directional is not None and self._additive:
            values = size.gather(1, index) * self.floored(signed.gather(1, index) + directional.flatten(1))
        elif directional is not None:
            values = torch.addcmul(values, size.gather(1, index), directional.flatten(1))
        return values.unflatten(1, (round(values.shape[1] ** 0.5), -1))

    def floored(self, signed: Tensor) -> Tensor:
        """An additive kernel stays positive. Near one, where its bracket mostly lies, this changes nothing."""
        return (signed + torch.sqrt(signed.square() + _FLOOR)) / 2 if self._additive else signed

    def blocks(self, after_cycles: bool) -> list[Block]:
        """A rhythm gets time to take what is its own."""
        noise = 0.0 if self.rise is None else NODE_NOISE
        blocks = [Block(self.taper.whitened, self.taper, True, anchor=_ANCHOR)]
        blocks.append(Block(self.radial.whitened, self.radial, True, 1 + 2 * after_cycles, noise=noise))
        return blocks + [block for decay in (self.rise, self.dip) if decay for block in decay.blocks()]

    def slopes(self, values: Values, basis: Values, lags: Floats, radii: Floats) -> list[Tensor]:
        """For each block, the derivative of the kernel over its envelope, given that of each GP."""
        pieces = self.pieces(values, lags, radii)
        size, signed, dip, faded = (
            part.reshape(-1, 1) for part in (*pieces, pieces[0] * _fade(lags / self._slow_lag, pieces[0]))
        )
        slopes = [size * signed * basis(self.taper), faded * basis(self.radial)]
        for decay, value in ((self.rise, size * signed), (self.dip, -dip)):
            slopes += [*(value * basis(gp) for gp in decay.gps), value * _SIZE_DEVIATION] if decay else []
        return slopes


def _fade(values: Floats, like: Tensor) -> Tensor:
    return _fading(values).like(like)


def _fading(values: Floats) -> Constant:
    return Constant(np.exp(-np.minimum(values**4, 30)))


def _smooth(axes: list[Axis], amplitude: float, *shapes: tuple[int, float]) -> GridGP:
    layout = zip(axes, shapes, strict=True)
    return GridGP([Axis(axis.span, n, "matern52", length, axis.knots) for axis, (n, length) in layout], amplitude)
