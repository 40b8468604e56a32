"""A fit as the commands make it: read the source, set the last events aside, and remember how."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kstpp.data.covariates.checks import check_columns
from kstpp.data.dates import show_time
from kstpp.data.domain import Domain
from kstpp.data.events import Events
from kstpp.data.splits import TEST_SHARE, cut_at, hold_out
from kstpp.errors import KstppError
from kstpp.models.contract.model import Model
from kstpp.models.contract.settings import ModelSettings
from kstpp.models.registry import model_class
from kstpp.notices import collecting
from kstpp.reading.covariates.joining import with_covariates
from kstpp.reading.cuts import parse_time, split
from kstpp.reading.options import ReadOptions
from kstpp.reading.stages import Reading, announce, read_like, understand
from kstpp.training.callbacks import Callback
from kstpp.training.covariates import check_abilities
from kstpp.training.fitting import train_model

_FEWEST_TO_SPLIT = 100
_STOPS = {
    "epochs": "It stopped at its limit of epochs; --set epochs=N allows more.",
    "budget": "It stopped at its limit of time; --set max_minutes=N allows more.",
}

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    """A fit whose options and events have been checked."""

    name: str
    settings: ModelSettings
    train: Events
    validation: Events | None
    test: Events | None
    seed: int
    record: dict[str, Any]
    source: Reading

    def run(self, callbacks: Sequence[Callback], checkpoints: Path | None) -> Model:
        fitted = train_model(self.name, self.settings, self.train, self.validation, self.seed, checkpoints, callbacks)
        notices = [*self.record["notices"], *fitted.record["notices"], *self.remarks(fitted)]
        fitted.record |= self.record | {"notices": notices}
        return fitted

    def remarks(self, fitted: Model) -> list[str]:
        stopped = fitted.record["stopped"]
        lines = [_STOPS[stopped]] if stopped in _STOPS else []
        if self.test is not None:
            lines.append(
                f"The last {self.test.count:,} events, from {show_time(self.record['test_from'], self.test.frame)}, "
                "were left unseen to check it. To use them too, pass --test-from none."
            )
        return lines


def prepare_job(
    data: Any,
    reading: ReadOptions,
    model: str,
    settings: ModelSettings,
    seed: int = 0,
    *,
    val: Any = None,
    val_from: object = None,
    test_from: object = None,
    covariate: Any = None,
    exposure: Any = None,
) -> Job:
    if val is not None and val_from is not None:
        raise KstppError("--val and --val-from both name the validation data. Give one of them.")
    with collecting() as notices:
        if reading.mark is not None and not model_class(model).uses_marks:
            log.warning("%s uses no marks, so --mark has no effect.", model)
            reading = reading.model_copy(update={"mark": None})
        check_abilities(model, settings, covariate, exposure)
        if not model_class(model).uses_types and (reading.type is not None or len(reading.marks) > 1):
            log.warning("%s knows no types, and at most one mark; it leaves the rest aside.", model)
        source = understand(data, reading)
        known = with_covariates(announce(source.events), covariate, exposure, source.options.get("crs"))
        train, validation, test = _parts(known, val is not None, val_from, test_from)
        check_columns(train)
        if val is not None:
            validation = read_like(val, Domain.of(train), source.options, ReadOptions())
    record: dict[str, Any] = {"reading": source.options, "source_hash": source.events.digest(), "notices": notices}
    record["test_from"] = None if test is None else min(part.start for part in test)
    return Job(model, settings, train, validation, test, seed, record, source)


def _parts(
    events: Events, has_val: bool, val_from: object, test_from: object
) -> tuple[Events, Events | None, Events | None]:
    """Training, validation and test data. Without validation data, the model's `holdout` setting provides some."""
    everything = test_from is not None and str(test_from).lower() == "none"
    if val_from is not None and not everything and (test_from is not None or len(events) == 1):
        return split(events, val_from, test_from)
    if val_from is not None:
        return *cut_at(events, parse_time(val_from, events.frame), "--val-from"), None
    if test_from is not None and not everything:
        train, test = cut_at(events, parse_time(test_from, events.frame), "--test-from")
        return train, None, test
    if everything or has_val or len(events) > 1 or events.count < _FEWEST_TO_SPLIT:
        return events, None, None
    train, test = hold_out(events, TEST_SHARE)
    return train, None, test
