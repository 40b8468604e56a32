"""What a monitor may say."""

from typing import Any, Self

from pydantic import Field, NonNegativeInt, PositiveFloat, model_validator

from kstpp.reading.covariates.requests import parse_requests
from kstpp.reading.options import ReadOptions
from kstpp.settings import Settings

from ..names import ModelName


class Monitor(Settings):
    """A forecast for each period, from a file that grows."""

    file: str
    """A path, a pattern, a folder, or an http(s) address."""
    read: ReadOptions = Field(default_factory=ReadOptions.model_construct)
    model: ModelName = "kstpp"
    preset: str = "default"
    settings: dict[str, Any] = Field(default_factory=dict)
    covariate: str | list[str] | None = None
    exposure: str | None = None
    period: PositiveFloat | str = "1w"
    start: str | float | None = None
    """Of the first period. By default the midnight before the first run; for whole weeks, that of a Monday."""
    delay: PositiveFloat | str | None = None
    """How long the records take to arrive. A period's forecast uses those up to so long before its start."""
    schedule: str | None = None
    """A cron expression, on the clock of `read.timezone`."""
    areas: str | None = None
    cell: PositiveFloat | None = None
    simulations: int = Field(1000, ge=2)
    seed: NonNegativeInt = 0
    public: bool = False

    @model_validator(mode="after")
    def _files_are_named(self) -> Self:
        for key in ("covariate", "exposure", "areas"):
            parse_requests(getattr(self, key), f"--{key}")
        return self
