"""What was fitted, and why. `selection` makes a spec from the settings and the training events."""

from typing import Any, Literal

from pydantic import NonNegativeInt, PositiveFloat, PositiveInt

from kstpp.models.kstpp.settings import LEARNING_RATE, Family, KSTPPSettings, Size


class ResolvedSettings(KSTPPSettings):
    """The settings of a model that exists: nothing is left to the data. The paper preset needs no more."""

    family: Family
    epochs: NonNegativeInt
    learning_rate: PositiveFloat = LEARNING_RATE
    batch_size: PositiveInt
    window: PositiveInt
    influence_grid: tuple[Size, Size, Size]
    background_grid: tuple[Size, Size]
    max_lag: PositiveFloat

    def as_given(self) -> KSTPPSettings:
        return KSTPPSettings.model_validate(self.model_dump(exclude={"reasons", *self.reasons}))


class Spec(ResolvedSettings):
    """The default preset's model: its family, background terms, kernel and observation model, with `reasons`.

    `solver`, `epochs`, `samples`, `window` and `batch_size` say how it is fitted, and change nothing in the model.
    """

    additive: bool
    shape: Literal["product", "free"]
    local_density: bool
    excitation: bool
    local_clock: bool
    trend: bool
    season: bool
    drift: bool
    sites: bool
    slow_map: bool
    snapping: bool
    clump_width: float
    radial_grid: tuple[Size, Size]
    lag_scale: PositiveFloat
    offset_scale: PositiveFloat
    wide_lag: PositiveFloat
    core_radius: PositiveFloat
    data_weight: PositiveFloat
    solver: Literal["newton", "stochastic"]
    samples: PositiveFloat


def resolved(values: dict[str, Any]) -> ResolvedSettings:
    kind = Spec if values["grids"] == "warped" else ResolvedSettings
    return kind.parse({key: value for key, value in values.items() if value is not None}, "Settings of kstpp")
