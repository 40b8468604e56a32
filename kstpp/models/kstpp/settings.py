"""KSTPP's settings. Those left as None are taken from the training data, logged, and stored with the model."""

from typing import Annotated, Literal, Self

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
Family = Literal["additive", "softplus"]
_WARPED_ONLY = (
    "outside",
    *("radial_grid", "lag_scale", "offset_scale", "wide_lag", "core_radius", "samples", "rhythm", "trend", "season"),
    *("drift", "sites", "clump_width", "influence", "harmonics", "solver", "detection", "additive", "shape"),
    *("local_density", "slow_map", "slow_map_memory", "snapping", "sequence_effects"),
)
_ADDITIVE_ONLY = ("local_density", "snapping")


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

    family: Literal["auto"] | Family = "auto"
    """`additive`: background plus excitation. `softplus`: the paper's link, under which the kernel may also inhibit."""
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
    """Product shape: after this lag the kernel can only excite."""
    inhibition_radius: NonNegativeFloat | None = None
    """Product shape: within this distance the kernel has a part that only inhibits. 0 leaves that part out."""
    excitation: bool | None = None
    """Product shape: false leaves the kernel only its part that inhibits."""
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
    """Warped grids: whole passes with the joint curvature, or small steps on batches. Both fit the same model."""
    additive: bool | None = None
    """Warped grids: another way to name the family. True is `additive`, and false is `softplus`."""
    shape: Literal["product", "free"] | None = None
    """Warped grids: the kernel stays near a function of lag times one of distance, or takes any shape and sign."""
    local_density: bool | None = None
    """Additive family: let an event's kernel depend on the density of the events just before it."""
    slow_map: bool | None = None
    """Warped grids: add kernel density estimates of the earlier events to the background."""
    slow_map_memory: PositiveFloat | None = None
    """Warped grids: the time that the shorter of its two memories holds, at the mean rate. The other holds all."""
    filters: bool = True
    """Warped grids: let the level, and the incompleteness and productivity of aftershocks, follow the latest events."""
    sequence_effects: NonNegativeFloat | None = None
    """Warped grids: the deviation of each sequence's own log level and map. None leaves it to validation, among many
    undated sequences."""
    snapping: bool | None = None
    """Additive family: offspring fall on known sites as often as all events do."""
    outside: bool | None = None
    """Warped grids: events just outside the region are history. None is yes, if the training events have any."""
    marks: bool = True
    """Warped grids: let the influence depend on the earlier event's mark, if the events have marks."""
    detection: bool | tuple[float, PositiveFloat, PositiveFloat, PositiveFloat, PositiveFloat] | None = None
    """Warped grids: allow for events missed after large ones. None is yes where magnitudes show it. Five numbers are
    the law itself, as a fit logs it."""

    reasons: dict[str, str] = Field(default_factory=dict)
    """Why each setting that was left to the data has its value. A fit fills it in."""

    @model_validator(mode="after")
    def _refuse_unused(self) -> Self:
        for key in _WARPED_ONLY:
            if self.grids == "even" and bool(getattr(self, key)) != (key == "influence"):
                raise ValueError(f"{key} has no meaning on even grids. Remove it, or use the default preset.")
        if self.family != "auto" and self.additive not in (None, self.family == "additive"):
            raise ValueError(f"additive={str(self.additive).lower()} contradicts the family {self.family}. Drop one.")
        if self.asked_family == "additive" and (self.grids == "even" or self.sharpness or self.excitation is False):
            raise ValueError(
                "the additive family has an excitation, no sharpness and warped grids. "
                "Remove the other setting or preset, or choose the family softplus."
            )
        for key in _ADDITIVE_ONLY:
            if getattr(self, key) and self.asked_family == "softplus":
                raise ValueError(f"{key} belongs to the additive family. Remove it, or choose that family.")
        return self

    @property
    def asked_family(self) -> Family | None:
        """The family that these settings name or need; None if they leave it to the data."""
        if self.family != "auto":
            return self.family
        if self.additive is not None:
            return "additive" if self.additive else "softplus"
        if self.grids == "even" or self.sharpness or self.inhibition_radius or self.excitation is False:
            return "softplus"
        return "additive" if any(getattr(self, key) for key in _ADDITIVE_ONLY) else None

    @property
    def kernels(self) -> tuple[KernelName, KernelName, KernelName]:
        return self.kernel if isinstance(self.kernel, tuple) else (self.kernel,) * 3

    @property
    def periods(self) -> list[float]:
        return lengths_of(self.rhythm or ())


PAPER = {
    "grids": "even",
    "kernel": "se",
    "influence_grid": (32, 32, 32),
    "background_grid": (12, 12),
    "time_head": "relu",
    "learning_rate": None,
}
