"""The intensity of each type. With b the pooled background and p the type's share of the events,

    intensity = p * link(b * exp(departure), excitation / p) * exp(-inhibition / p).

Excitation and inhibition are sums over earlier events, each with the kernel from its type to this one, times the factor
of its marks. Inhibition takes a share of what there is: it must hold where a type is dense and where it is sparse.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from kstpp.arrays import Floats, Values
from kstpp.models.kstpp.triggering.types.shapes import PIECES, POSITIONS, SIGNS

_LEAST_BACKGROUND, _MOST_INHIBITION = 1e-12, 60.0


@dataclass(frozen=True)
class Layer:
    prevalence: Floats
    """(K,) each type's share of the events."""
    masses: Floats
    """(SIGNS, PIECES) each piece's share of the effect of its sign."""
    departures: Floats
    """(K, columns) the coefficients of `Shares`."""
    links: Floats
    """(to, from, SIGNS, 3): a size of about so many offspring, and tilts towards longer lags and distances."""
    common: Floats
    """The log of the link's sharpness, then the log factors of the marks."""

    @property
    def sharpness(self) -> float:
        return float(np.exp(self.common[0]))

    @cached_property
    def pieces(self) -> Floats:
        """The weights that give each link a size of one: (to, from, SIGNS, PIECES)."""
        tilted = np.exp(self.links[..., 1:] @ POSITIONS.T)
        return tilted / np.maximum((tilted * self.masses).sum(axis=-1, keepdims=True), 1e-300)

    @cached_property
    def weights(self) -> Floats:
        """Of the pieces in each link's kernel: (to, from, SIGNS, PIECES)."""
        return self.links[..., :1] * self.pieces

    def slopes(self) -> Floats:
        """The derivatives of `weights` by `links`: (to, from, SIGNS, PIECES, 3)."""
        centres = (self.pieces * self.masses) @ POSITIONS
        tilts = self.weights[..., None] * (POSITIONS - centres[..., None, :])
        return np.concatenate([self.pieces[..., None], tilts], axis=-1)

    def pulls(self, sums: Values) -> Floats:
        """From the sums of `Shapes` to excitation / p and inhibition / p: (SIGNS, P, K)."""
        return (sums.reshape(-1, len(self._mixing)) @ self._mixing).T.reshape(SIGNS, -1, len(sums)).mT.astype(float)

    @cached_property
    def _mixing(self) -> Values:
        mixing = np.einsum("kjsm,st,k->jsmtk", self.weights, np.eye(SIGNS), 1 / self.prevalence)
        return mixing.reshape(len(self.prevalence) * SIGNS * PIECES, -1).astype(np.float32)

    def rates(self, background: Floats, departures: Floats, pulls: Floats) -> "Rates":
        """`background` (P,) is the pooled one, in the model's unit, and `departures` (P, K) are logs."""
        own = np.maximum(background[:, None] * np.exp(departures.clip(max=30)), _LEAST_BACKGROUND)
        return Rates(self.prevalence, self.sharpness, own, pulls[0], pulls[1].clip(max=_MOST_INHIBITION))


@dataclass(frozen=True)
class Rates:
    """At P points, for K types, in the model's unit. The fields are divided by p."""

    prevalence: Floats
    sharpness: float
    background: Floats
    excitation: Floats
    inhibition: Floats

    @cached_property
    def _latent(self) -> Floats:
        scaled = self.sharpness * self.background
        return scaled + np.log(-np.expm1(-scaled)) + self.sharpness * self.excitation

    @cached_property
    def excited(self) -> Floats:
        """The link's value."""
        return (np.maximum(self._latent, 0) + np.log1p(np.exp(-np.abs(self._latent)))) / self.sharpness

    @cached_property
    def kept(self) -> Floats:
        """p times the share that inhibition leaves."""
        return self.prevalence * np.exp(-self.inhibition)

    @cached_property
    def intensities(self) -> Floats:
        return self.excited * self.kept

    def slopes(self) -> tuple[Floats, Floats, Floats]:
        """Of the log intensity: by the log background, by the excitation, and by the log sharpness."""
        by_excitation = expit(self._latent) / self.excited
        by_background = by_excitation * self.background / -np.expm1(-self.sharpness * self.background)
        return by_background, by_excitation, by_background + by_excitation * self.excitation - 1
