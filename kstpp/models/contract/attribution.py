"""What a model with a posterior puts down to influence, and how sure it is."""

from dataclasses import dataclass

from kstpp.arrays import Floats

NORMAL_95 = 1.96


@dataclass(frozen=True)
class Measured:
    """A figure and its posterior standard deviation."""

    value: float
    deviation: float


@dataclass(frozen=True)
class Effects:
    """Of excitation, or of inhibition."""

    size: Measured
    """Events added, or prevented, for each event."""
    log_lags: dict[float, Measured]
    """Of the lag within which each of some shares of the effect falls."""
    log_distances: dict[float, Measured]
    within: dict[float, Measured]
    """The part of `size` that falls within each of some lags."""


@dataclass(frozen=True)
class Course:
    """The background through time."""

    edges: Floats
    log_counts: list[Measured]
    """Of the background events expected in each period."""


@dataclass(frozen=True)
class Attribution:
    excitation: Effects
    inhibition: Effects
    course: Course
