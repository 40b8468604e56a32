"""KSTPP's settings. Those left as None are taken from the training data, logged, and stored with the model."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from kstpp.data.periods import Periods, lengths_of
from kstpp.gp.kernels import KernelName
from kstpp.models.contract.settings import ModelSettings

Size = Annotated[int, Field(ge=2, le=1024)]
LEARNING_RATE = 0.15
_WARPED_ONLY: tuple[str, ...] = (
    "radial_grid",
    "lag_scale",
    "offset_scale",
    "wide_lag",
    "core_radius",
    "samples",
    "rhythm",
)
_WARPED_ONLY += ("trend", "season", "drift", "sites", "clump_width")
_WARPED_ONLY += ("influence", "harmonics", "solver", "detection", "additive")


class KSTPPSettings(ModelSettings):
    epochs: NonNegativeInt | None = None
    patience: PositiveInt = 100
    tolerance: float = Field(0.005, ge=0)
    learning_rate: PositiveFloat | None = LEARNING_RATE  # type: ignore[assignment]
    schedule: Literal["constant", "cosine", "plateau"] = "cosine"
    batch_size: PositiveInt | None = None  # type: ignore[assignment]
    """Windows in a step."""
    window: PositiveInt | None = None
    """Most events in a window. Windows carry their history, so this does not change the likelihood."""

    grids: Literal["warped", "even"] = "warped"
    """`warped`: grids dense near zero, a tabulated kernel and a sampled integral. `even`: the paper's method."""
    kernel: KernelName | tuple[KernelName, KernelName, KernelName] = "matern52"
    """The covariance function, or one each for time, x and y."""
    influence_grid: tuple[Size, Size, Size] | None = None
    """Inducing points of the influence kernel along lag, dx and dy."""
    background_grid: tuple[Size, Size] | None = None
    """Inducing points of the background along x and y; with warped grids, of its finest layer."""
    max_lag: PositiveFloat | None = None
    """Events have no influence after this time."""
    sharpness: PositiveFloat | None = None
    """A fixed beta for the softplus, per unit of intensity. None leaves it to the data."""
    time_head: Literal["relu", "gelu", "off"] | None = None
    """The activation of a small network, trained afterwards, that corrects the predicted time."""

    quadrature: tuple[Size, Size, Size] = (8, 12, 12)
    """Even grids: Gauss-Legendre nodes along t, x and y on each interval in training."""
    hyperparameter_rate: PositiveFloat | None = None
    """Even grids: train as the paper does, by Adam on the joint density, with amplitudes and length-scales at this
    rate. That density favours a kernel of zero without limit. None sets them by the evidence."""

    radial_grid: tuple[Size, Size] | None = None
    """Warped grids: inducing points of the kernel's radial part along lag and distance."""
    lag_scale: PositiveFloat | None = None
    """Warped grids: the lag below which the grid is even."""
    offset_scale: PositiveFloat | None = None
    """Warped grids: the distance below which the grid is even."""
    wide_lag: PositiveFloat | None = None
    """Warped grids: up to this lag an event acts at any distance, and after it within `core_radius` only."""
    core_radius: PositiveFloat | None = None
    slow_lag: PositiveFloat | None = None
    """Whole passes: after this lag the kernel can only excite."""
    inhibition_radius: NonNegativeFloat | None = None
    """Whole passes: within this distance the kernel has a part that only inhibits. 0 leaves that part out."""
    excitation: bool | None = None
    """Whole passes: false leaves the kernel only its part that inhibits."""
    samples: PositiveFloat | None = None
    """Warped grids: points of the sampled integral for each event in training."""
    data_weight: PositiveFloat | None = None
    """What an event counts for against the prior; less than one where sequences overlap."""
    rhythm: Periods = None
    """Warped grids: periods of the background. None is daily and weekly for dated events, and else nothing."""
    local_clock: bool | None = None
    """Warped grids: periods follow the clocks of the events' zone. None is yes."""
    trend: bool | None = None
    """Warped grids: let the background's level change slowly, step, and pause for gaps in the record. None is yes."""
    season: bool | None = None
    """Warped grids: a yearly cycle. None is yes for two years or more of dated events."""
    drift: bool | None = None
    """Warped grids: let the map change slowly. None is yes, unless there are many undated sequences."""
    sites: bool | None = None
    """Warped grids: weights for repeated addresses. None is yes where reading found some."""
    clump_width: NonNegativeFloat | None = None
    """Warped grids: the side of a site, where the places of one address differ a little. 0 looks for no clumps."""
    influence: bool = True
    """Warped grids: False fits the background alone."""
    harmonics: Annotated[int, Field(ge=0, le=16)] | None = None
    """Warped grids: how many multiples of the angle the kernel may depend on. 0 makes it round."""
    solver: Literal["newton", "stochastic"] | None = None
    """Warped grids: whole passes with the joint curvature, or small steps on batches. None chooses by size."""
    additive: bool | None = None
    """Warped grids: the kernel only excites, and influences add up. None is yes for clustering like aftershocks'."""
    marks: bool = True
    """Warped grids: let the influence depend on the earlier event's mark, if the events have marks."""
    detection: bool | tuple[float, PositiveFloat, PositiveFloat, PositiveFloat, PositiveFloat] | None = None
    """Warped grids: allow for events missed after large ones. None is yes where magnitudes show it. Five numbers are
    the law itself, as a fit logs it."""

    @model_validator(mode="after")
    def _refuse_unused(self) -> Self:
        for key in _WARPED_ONLY:
            if self.grids == "even" and bool(getattr(self, key)) != (key == "influence"):
                raise ValueError(f"{key} has no meaning on even grids. Remove it, or use the default preset.")
        if self.additive and (
            self.solver == "stochastic" or self.sharpness or False in (self.excitation, self.influence)
        ):
            raise ValueError("additive needs whole passes, an excitation and no sharpness. Leave one of them out.")
        return self

    @property
    def kernels(self) -> tuple[KernelName, KernelName, KernelName]:
        return self.kernel if isinstance(self.kernel, tuple) else (self.kernel,) * 3

    @property
    def periods(self) -> list[float]:
        return lengths_of(self.rhythm or ())


class ResolvedSettings(KSTPPSettings):
    """The settings of a model that exists: nothing is left to the data."""

    epochs: NonNegativeInt
    learning_rate: PositiveFloat = LEARNING_RATE
    batch_size: PositiveInt
    window: PositiveInt
    influence_grid: tuple[Size, Size, Size]
    background_grid: tuple[Size, Size]
    max_lag: PositiveFloat


class WarpedSettings(ResolvedSettings):
    """The defaults are what models of format 1 were. Without `harmonics`, the kernel has their grid in dx and dy."""

    local_clock: bool = False
    trend: bool = False
    season: bool = False
    drift: bool = False
    sites: bool = False
    clump_width: float = 0.0
    excitation: bool = True
    additive: bool = False
    solver: Literal["newton", "stochastic"] = "stochastic"
    radial_grid: tuple[Size, Size]
    lag_scale: PositiveFloat
    offset_scale: PositiveFloat
    wide_lag: PositiveFloat
    core_radius: PositiveFloat
    samples: PositiveFloat
    data_weight: PositiveFloat


def resolved(values: dict[str, Any]) -> ResolvedSettings:
    kind = WarpedSettings if values["grids"] == "warped" else ResolvedSettings
    return kind.parse({key: value for key, value in values.items() if value is not None}, "Settings of kstpp")


PAPER = {
    "grids": "even",
    "kernel": "se",
    "influence_grid": (32, 32, 32),
    "background_grid": (12, 12),
    "time_head": "relu",
    "learning_rate": None,
}
