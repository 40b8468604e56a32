"""The epidemic-type aftershock sequence model (Ogata 1998), in the form that the EarthquakeNPP benchmark fits.

An event of magnitude m adds K exp(a m) * exp(-dt / tau) (dt + c)^-p * (r^2 + d exp(gamma m))^-(1 + rho).
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, Self

import numpy as np
import torch
from pydantic import Field
from scipy.integrate import quad
from torch import Tensor

from kstpp.arrays import Floats
from kstpp.data.detection import Detection, calm_marks, fit_detection
from kstpp.data.domain import Domain
from kstpp.data.events import Events
from kstpp.data.magnitudes import is_magnitude
from kstpp.errors import KstppError
from kstpp.models.baselines.hawkes.boundary import diameter
from kstpp.models.baselines.hawkes.model import Hawkes, HawkesSettings, Range
from kstpp.models.baselines.hawkes.smoothing import Cells, cells_of, smooth_background
from kstpp.models.baselines.hawkes.triggering import Triggering
from kstpp.models.contract.model import to_numpy

_EXPONENTIALS = 56
_LARGEST_EXPONENT = 30.0
_PUBLISHED = ("log10_mu", "log10_k0", "a", "log10_c", "omega", "log10_tau", "log10_d", "gamma", "rho")


class ETASSettings(HawkesSettings):
    background: Literal["uniform", "smoothed"] = "uniform"
    """`smoothed` maps the background from the declustered training events."""
    background_grid: int | None = Field(None, ge=2, le=2048)
    """Cells an axis of the smoothed background. None takes it from the number of events."""
    detection: bool | tuple[float, float, float, float, float] = False
    """Whether to allow, as KSTPP does, for events that are missed after large ones; or that law's parameters."""


@dataclass(frozen=True)
class OmoriPowerLaw(Triggering):
    """Both factors are normalised, so K and a become the offspring at the mean mark and their growth with it."""

    offspring: Tensor
    productivity: Tensor
    c: Tensor
    p: Tensor
    tau: Tensor
    d: Tensor
    gamma: Tensor
    rho: Tensor
    least_spread: Tensor
    mean_mark: float

    @property
    def reach(self) -> float:
        return 20 * self.tau.item()

    def strength(self, marks: Tensor) -> Tensor:
        return self.offspring * self._growth(self.productivity, marks)

    def spread(self, marks: Tensor) -> Tensor:
        return self.least_spread + self.d * self._growth(self.gamma, marks)

    def _growth(self, slope: Tensor, marks: Tensor) -> Tensor:
        return (slope * (marks - self.mean_mark)).clamp(-_LARGEST_EXPONENT, _LARGEST_EXPONENT).exp()

    @cached_property
    def _mixture(self) -> tuple[Tensor, Tensor]:
        """(1 + t / c)^-p is the integral of x^(p - 1) exp(-x (1 + t / c)) / Gamma(p): a trapezoid rule in log x.

        The first node also takes the geometric series of those below it, which the taper makes indistinguishable.
        """
        lowest = torch.log(1e-4 * self.c / (self.c + self.tau))
        step = (math.log(30.0) - lowest) / (_EXPONENTIALS - 1)
        nodes = lowest + step * torch.arange(_EXPONENTIALS, device=step.device)
        heights = step * torch.exp(self.p * nodes - nodes.exp() - torch.lgamma(self.p))
        heights = torch.cat([heights[:1] / -torch.expm1(-self.p * step), heights[1:]])
        rates = nodes.exp() / self.c + 1 / self.tau
        return heights / rates, rates

    def exponentials(self) -> tuple[Tensor, Tensor]:
        masses, rates = self._mixture
        return masses / masses.sum(), rates

    def log_decay(self, lags: Tensor) -> Tensor:
        level = self.p * self.c.log() - self._mixture[0].sum().log()
        return torch.addcmul(torch.addcmul(level, lags, -1 / self.tau), torch.log(lags + self.c), -self.p)

    def log_radial(self, ratios: Tensor) -> Tensor:
        return torch.addcmul(torch.log(self.rho / math.pi), torch.log(ratios + 1), -1 - self.rho)

    def log_falloff(self) -> Callable[[Floats, Floats], Floats]:
        c, p, tau, rho = (value.item() for value in (self.c, self.p, self.tau, self.rho))

        def falloff(lags: Floats, ratios: Floats) -> Floats:
            ratios += 1
            total = np.multiply(np.log(ratios, out=ratios), -1 - rho, out=ratios)
            lags *= 1 / c
            total -= c / tau * lags
            lags += 1
            total -= np.multiply(np.log(lags, out=lags), p, out=lags)
            return total

        return falloff

    def radial_share(self, ratios: Tensor) -> Tensor:
        return 1 - torch.exp(-self.rho * torch.log(ratios + 1))

    def radial_quantile(self, shares: Tensor) -> Tensor:
        return torch.expm1(torch.log1p(-shares) / -self.rho)


class ETAS(Hawkes):
    name = "etas"
    settings_class = ETASSettings
    settings: ETASSettings
    uses_marks = True
    ranges: ClassVar = {
        "background": Range(1e-6, 0.3, 1e2),
        "offspring": Range(1e-6, 0.6, 1e3),
        "productivity": Range(-3.0, 0.0, 3.0),  # for each deviation of the mark, as is gamma
        "c": Range(1e-6, 0.01, 1e3),  # in mean gaps, as is tau
        "p": Range(0.1, 1.0, 4.0),
        "tau": Range(1e-2, 300.0, 1e7),
        "range": Range(1e-6, 0.003, 1.0),  # the root of d, in diameters of the region
        "gamma": Range(-3.0, 0.0, 3.0),
        "rho": Range(0.02, 0.5, 20.0),
    }
    density: Tensor

    def __init__(self, settings: ETASSettings, domain: Domain) -> None:
        super().__init__(settings, domain)
        self.smoothed = settings.background == "smoothed"
        if isinstance(settings.detection, tuple) and domain.mark is not None:
            self.detection = self._detection = Detection(*settings.detection, domain.mark.quantiles[-1])
        if self.smoothed:
            self.register_buffer("density", self.tensor(np.full(self.cells.size**2, 1 / domain.region.area)))

    @classmethod
    def for_events(cls, train: Events, settings: Any) -> Self:
        if settings.background == "smoothed" and settings.background_grid is None:
            size = int(np.clip(3 * math.sqrt(train.count), 16, 384))
            settings = settings.model_copy(update={"background_grid": size})
        if settings.detection is False:
            return super().for_events(train, settings)
        if not is_magnitude((domain := Domain.of(train)).mark) or domain.mark is None:
            raise KstppError("detection needs magnitudes. Read the events with --magnitude, or leave it out.")
        law = fit_detection(train, domain) if settings.detection is True else Detection(*settings.detection)
        model = super().for_events(train, settings.model_copy(update={"detection": astuple(law)[:5] if law else False}))
        if law is not None:
            model.domain = replace(model.domain, mark=calm_marks(train, domain.mark, law))
        return model

    @classmethod
    def from_parameters(cls, domain: Domain, mc: float, given: Mapping[str, float]) -> Self:
        """The model with EarthquakeNPP's parameters, in which magnitudes count from `mc` and p is 1 + omega."""
        if domain.mark is None or not domain.mark.deviation > 0 or set(given) != set(_PUBLISHED):
            raise KstppError(f"These ETAS parameters need magnitudes, and exactly the keys {', '.join(_PUBLISHED)}.")
        mu, k0, c, tau, d = (10 ** given[f"log10_{name}"] for name in ("mu", "k0", "c", "tau", "d"))
        p, gamma, rho, excess = 1 + given["omega"], given["gamma"], given["rho"], domain.mark.mean - mc
        spread = d * math.exp(gamma * excess)
        in_time = quad(lambda u: math.exp((c - math.exp(u)) / tau + (1 - p) * u), math.log(c), math.log(c + 40 * tau))[
            0
        ]
        values = {
            "background": mu * domain.region.area * domain.gap,
            "offspring": k0 * math.exp(given["a"] * excess) * in_time * math.pi / rho * spread**-rho,
            "productivity": (given["a"] - gamma * rho) * domain.mark.deviation,
            "c": c / domain.gap,
            "p": p,
            "tau": tau / domain.gap,
            "range": math.sqrt(spread) / diameter(domain.region),
            "gamma": gamma * domain.mark.deviation,
            "rho": rho,
        }
        if outside := [name for name, bounds in cls.ranges.items() if not bounds.low < values[name] < bounds.high]:
            raise KstppError(
                f"ETAS parameters: {', '.join(outside)} is out of range. Check the units of time and place."
            )
        model = cls(ETASSettings.model_validate({}), domain)
        model.raw.data = model.tensor([bounds.raw(values[name]) for name, bounds in cls.ranges.items()])
        model.floors.zero_()
        return model.eval()

    def triggering(self) -> Triggering:
        mark, gap = self.domain.mark, self.domain.gap
        per_mark = 1 / mark.deviation if mark is not None and mark.quantiles[0] < mark.quantiles[-1] else 0.0
        return OmoriPowerLaw(
            offspring=self.value("offspring"),
            productivity=per_mark * self.value("productivity"),
            c=self.floors[0] + gap * self.value("c"),
            p=self.value("p"),
            tau=self.floors[0] + gap * self.value("tau"),
            d=(diameter(self.domain.region) * self.value("range")) ** 2,
            gamma=per_mark * self.value("gamma"),
            rho=self.value("rho"),
            # A steep power law is a Gaussian of variance spread / (2 rho), and that is what the floor must hold up.
            least_spread=self.floors[1] ** 2 * (1 + 2 * self.value("rho")),
            mean_mark=0.0 if mark is None else mark.mean,
        )

    # The smoothed background

    @property
    def cells(self) -> Cells:
        return cells_of(self.domain.region, self.settings.background_grid or 128)

    def training_density(self, events: Events, triggered: Floats) -> Floats:
        """In training, map the background afresh, and score each event by the map that left its stretch out."""
        if not (self.smoothed and self.training):
            return super().training_density(events, triggered)
        locations, finest = events.scored_points()[:, 1:], self.floors[1].item()
        density, held_out = smooth_background(self.cells, locations, triggered, self.background_rate, finest)
        self.density.copy_(self.tensor(density))
        return held_out

    def background_density(self, locations: Floats) -> Floats:
        if self.smoothed:
            return to_numpy(self.density)[self.cells.of(locations)]
        return super().background_density(locations)

    def background_nodes(self) -> tuple[Floats, Floats]:
        return self.cells.nodes(to_numpy(self.density), 16) if self.smoothed else super().background_nodes()

    def background_sample(self, count: int, rng: np.random.Generator) -> Floats:
        if self.smoothed:
            return self.cells.sample(to_numpy(self.density), count, rng)
        return super().background_sample(count, rng)
