"""What every model can be asked.

Arrays that cross this contract are float64 NumPy in the data's units. Scaling and devices stay inside the model.
`RateModel`, `IntensityModel` and `KernelModel` each add one ability and derive what follows from it.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from kstpp.arrays import Floats, Ints, blocks
from kstpp.data.dates import show_day
from kstpp.data.domain import Domain
from kstpp.data.events import Events, EventSequence
from kstpp.errors import KstppError
from kstpp.models.contract.settings import ModelSettings
from kstpp.models.storage import write_model

if TYPE_CHECKING:
    import pandas as pd

    from kstpp.reading.covariates.maps import Ground

History = EventSequence | ArrayLike


@dataclass(frozen=True)
class Terms:
    """The log-likelihood of one sequence, split over its n scored events."""

    temporal: Floats
    """(n,) log rate at the event, less the compensator since the previous event or the start."""
    spatial: Floats | None
    """(n,) log density of the location, given the time."""
    tail: float
    """The log chance of no event between the last one and the end."""
    compensator: Floats | None = None
    """(n,) the integral of the rate up to each event from the one before: unit exponential under the true model."""
    discrepancy: Floats | None = None
    """Differences between two independent evaluations of the parts that are not exact; None if all are."""
    typed: Floats | None = None
    """(n,) log chance of the event's type, given its time and place; None for a model without types."""


@dataclass(frozen=True)
class Predictions:
    """The next event after each of T histories."""

    time: Floats
    """(T,) the predictive mean."""
    mean: Floats | None = None
    """(T, 2) the mean location at that time."""
    median: Floats | None = None
    """(T, 2) the geometric median at that time."""


class Model(nn.Module, ABC):
    name: ClassVar[str]
    settings_class: ClassVar[type[ModelSettings]] = ModelSettings
    presets: ClassVar[dict[str, dict[str, Any]]] = {"default": {}, "paper": {}}
    """Named departures from the defaults of `settings_class`."""
    spatial: ClassVar[bool] = True
    """Whether the model describes locations as well as times."""
    likelihood: ClassVar[Literal["exact", "numerical", "bound"]] = "numerical"
    uses_marks: ClassVar[bool] = False
    uses_covariates: ClassVar[bool] = False
    uses_exposure: ClassVar[bool] = False
    uses_types: ClassVar[bool] = False
    """And further marks."""

    def __init__(self, settings: ModelSettings, domain: Domain) -> None:
        """Build the untrained model. Its shapes must follow from these two arguments, which are what `save` stores."""
        super().__init__()
        self.settings = settings
        self.domain = domain
        self.record: dict[str, Any] = {}
        """How training went; the loop fills it in."""
        self.register_buffer("_probe", torch.zeros(()), persistent=False)

    def __repr__(self) -> str:
        said = [f"{family} family" for family in [getattr(self.settings, "family", None)] if family]
        said += [f"mark {self.domain.mark.name!r}"] if self.domain.mark else []
        said += [f"{len(self.domain.types.levels)} types"] if self.domain.types else []
        if "trained_until" in self.record:
            until = show_day(self.record["trained_until"], self.domain.frame)
            said.append(f"fitted on {self.record['events']:,} events up to {until}")
        return f"Model({self.name}: {', '.join(said) or 'not fitted'})"

    @classmethod
    def for_events(cls, train: Events, settings: Any) -> Self:
        """The model at its starting point. Override it to take settings or first values from the data."""
        return cls(settings, Domain.of(train))

    @classmethod
    def holdout(cls, train: Events, settings: Any) -> float:
        """The share of `train` to set aside, where no validation data is given."""
        return settings.holdout

    def alternatives(self, given: Any, train: Events) -> Sequence[ModelSettings]:
        """Settings in place of those `given`, among which trial fits on validation data should choose."""
        return ()

    # Training

    def batches(self, events: Events, rng: np.random.Generator) -> Sequence[Any]:
        """Split `events` into the mini-batches of one epoch. Together they must cover each window once."""
        order = rng.permutation(len(events))
        return [[events[index] for index in order[block]] for block in blocks(len(order), self.settings.batch_size)]

    @abstractmethod
    def loss(self, batch: Any, rng: np.random.Generator) -> Tensor:
        """The negative log-likelihood of a batch, summed over its events, up to a constant."""

    def penalty(self) -> Tensor:
        """The negative log prior. The loop counts it once an epoch."""
        return self.tensor(0.0)

    def optimiser(self) -> torch.optim.Optimizer:
        """The loop gives L-BFGS the whole training set in each step, and any other optimiser one batch."""
        return torch.optim.Adam(self.parameters(), lr=self.settings.learning_rate)

    @property
    def solves(self) -> bool:
        """Whether the loop calls `solve` in each epoch, in place of an optimiser."""
        return False

    @property
    def queues_steps(self) -> bool:
        """Whether a step reads nothing back from the device. The loop then checks the losses once an epoch."""
        return False

    def solve(self, train: Events, number: int, rng: np.random.Generator) -> tuple[float, bool]:
        """Round `number`, from 1, of the model's own fitting. Returns the loss, and whether the fit has settled."""
        raise NotImplementedError

    def validation_loss(self, events: Events) -> float:
        """Nats an event, with the same random numbers at every call."""
        rng = np.random.default_rng(0)
        return sum(float(self.loss(batch, rng)) for batch in self.batches(events, rng)) / max(events.count, 1)

    def finish(self, train: Events, val: Events | None) -> None:
        """Fit whatever is trained after the main model."""

    def updated(self, newer: Events, rng: np.random.Generator) -> Self | None:
        """A copy that has also learned from the scored events of `newer`. None if only a new fit can do that."""
        return None

    # Scoring and prediction

    @abstractmethod
    def terms(self, sequence: EventSequence, seed: int = 0, effort: int = 1) -> Terms:
        """Score a sequence. Numerical rules are independent of training's, and grow in proportion to `effort`."""

    @abstractmethod
    def predict(self, sequence: EventSequence, seen: Ints, seed: int = 0) -> Predictions:
        """For each k in `seen`, predict what follows the first k events, or `sequence.origin` if k is 0."""

    def predict_next(self, history: History) -> Floats:
        """The expected `t, x, y` of the event after `history`; `t` alone for a model of time only."""
        sequence = self.as_sequence(history)
        with torch.no_grad():
            predicted = self.predict(sequence, np.array([len(sequence)]))
        return predicted.time if predicted.mean is None else np.concatenate([predicted.time, predicted.mean[0]])

    def at(
        self,
        *,
        longitude: ArrayLike | None = None,
        latitude: ArrayLike | None = None,
        x: ArrayLike | None = None,
        y: ArrayLike | None = None,
        time: Any = None,
        events: Events | None = None,
        name: str | None = None,
    ) -> "pd.DataFrame":
        """A table of the `background` at some places; or, with `time` and `events`, of the `intensity`.

        Both are events per day and km² for dates and degrees, and else per unit of time and area.

        Args:
            longitude: Degrees, for a model of places on the globe. One number or many, as for the next three.
            latitude: The same.
            x: For a model of plain coordinates.
            y: The same.
            time: Dates, or plain times.
            events: The history. Only those before each time count.
            name: Of the sequence, if the events hold several.
        """
        from kstpp.models.contract.queries import values_at

        return values_at(self, {"longitude": longitude, "latitude": latitude, "x": x, "y": y}, time, events, name)

    def after(self, history: EventSequence) -> Self:
        """The model for the time that follows `history`: its slow terms have taken that in, and then stand still."""
        return self

    def drawn(self, rng: np.random.Generator) -> Self:
        """One draw from the posterior, as a model. A model without a posterior gives itself."""
        return self

    def as_draw(self, draw: Self, history: EventSequence) -> Self:
        """For a model that is `after(history)`: a `draw` that was made before, brought to the same point."""
        return draw.after(history)

    def with_covariates(self, covariate: Any = None, exposure: Any = None) -> Self:
        """The same model, knowing further values of its dated covariates or exposure, given as to `kstpp.fit`."""
        if covariate is None and exposure is None:
            return self
        from kstpp.reading.covariates.joining import continued

        domain = replace(self.domain, covariates=continued(self.domain.covariates, self.ground, covariate, exposure))
        with torch.random.fork_rng(devices=[]):
            twin = type(self)(self.settings, domain).to(self.tensor(0))
        twin.load_state_dict(self.state_dict())
        twin.record = self.record
        return twin.eval()

    def save(self, folder: str | Path) -> None:
        """Write JSON and safetensors that `kstpp.load` reads without running any code."""
        description = {"model": self.name, "settings": self.settings.model_dump(mode="json"), "record": self.record}
        write_model(Path(folder), description | self.domain.to_json(), self.state_dict(), self.domain.covariates)

    # Conversions

    @property
    def ground(self) -> "Ground":
        """Where files of polygons are wanted for it."""
        from kstpp.reading.covariates.maps import Ground

        return Ground(self.domain.region, self.domain.frame, self.record.get("reading", {}).get("crs"))

    @property
    def device(self) -> torch.device:
        return self.get_buffer("_probe").device

    def tensor(self, values: ArrayLike) -> Tensor:
        """`values` on the model's device, in its floating-point type."""
        probe = self.get_buffer("_probe")
        return torch.as_tensor(np.require(values, requirements=["C", "W"]), dtype=probe.dtype, device=probe.device)

    def sources(self, sequence: EventSequence) -> EventSequence:
        """The events that it takes as history: for some models, those just outside the region too."""
        return sequence

    def as_sequence(self, history: History) -> EventSequence:
        """Accept a sequence, or an (N, 3) array of t, x, y in any order, with marks in a fourth column."""
        if not isinstance(history, EventSequence):
            rows = as_rows(history, "history", (3, 4))
            rows = rows[np.argsort(rows[:, 0], kind="stable")]
            last = float(rows[-1, 0]) if len(rows) else 0.0
            # A bare array has no window. Plain sequences start at time zero, unless that is implausibly far back.
            start = float(rows[0, 0]) if len(rows) and not 0 <= rows[0, 0] <= self.domain.span else 0.0
            marks = rows[:, 3] if rows.shape[1] == 4 or not len(rows) else None
            history = EventSequence(np.ascontiguousarray(rows[:, :3]), start, last, marks)
        if self.domain.mark is not None and history.marks is None:
            raise KstppError(f"history: the model uses the mark {self.domain.mark.name!r}. Add it as a fourth column.")
        return history


def as_rows(values: ArrayLike, name: str, widths: tuple[int, ...]) -> Floats:
    """Check that a user's argument is a finite table with one of the given numbers of columns."""
    wanted = f"Give an array of shape (N, {widths[0]})."
    try:
        rows = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise KstppError(f"{name}: not an array of numbers. {wanted}") from None
    if rows.size == 0:
        return np.empty((0, widths[-1]))
    if rows.ndim != 2 or rows.shape[1] not in widths:
        raise KstppError(f"{name}: the shape is {rows.shape}. {wanted}")
    if not np.isfinite(rows).all():
        raise KstppError(f"{name}, row {np.argwhere(~np.isfinite(rows))[0, 0]}: not a finite number. Remove the row.")
    return rows


def to_numpy(tensor: Tensor) -> Floats:
    return tensor.detach().cpu().double().numpy()


def last_times(sequence: EventSequence, seen: Ints) -> Floats:
    """The time of the latest of the first `seen` events, or the origin where there is none."""
    return np.concatenate([[sequence.origin], sequence.times])[seen]
