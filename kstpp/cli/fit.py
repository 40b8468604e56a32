"""`kstpp fit`: from a file of events to a model folder."""

import json
import logging
import shlex
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from kstpp.cli.options import EventsArgument, ReadOptions, SeedOption, reads_events, takes_options_of
from kstpp.errors import KstppError
from kstpp.notices import collecting

if TYPE_CHECKING:
    from kstpp.data.events import Events
    from kstpp.models.contract.model import Model
    from kstpp.models.contract.settings import ModelSettings
    from kstpp.training.callbacks import Callback

_FEWEST_TO_SPLIT = 100
_STOPS = {
    "epochs": "It stopped at its limit of epochs; --set epochs=N allows more.",
    "budget": "It stopped at its limit of time; --set max_minutes=N allows more.",
}

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    """A fit whose options, events and destination have been checked."""

    name: str
    settings: "ModelSettings"
    train: "Events"
    validation: "Events | None"
    test: "Events | None"
    seed: int
    out: Path
    checkpoints: Path
    record: dict[str, Any]

    def run(self, callbacks: "Sequence[Callback]") -> "Model":
        from kstpp.training.fitting import train_model

        fitted = train_model(
            self.name, self.settings, self.train, self.validation, self.seed, self.checkpoints, callbacks
        )
        notices = [*self.record["notices"], *fitted.record["notices"], *self.remarks(fitted)]
        fitted.record |= self.record | {"notices": notices}
        fitted.save(self.out)
        shutil.rmtree(self.checkpoints, ignore_errors=True)
        return fitted

    def remarks(self, fitted: "Model") -> list[str]:
        from kstpp.data.dates import show_time

        stopped = fitted.record["stopped"]
        lines = [_STOPS[stopped]] if stopped in _STOPS else []
        if self.test is not None:
            lines.append(
                f"The last {self.test.count:,} events, from {show_time(self.record['test_from'], self.test.frame)}, "
                "were left unseen to check it. To use them too, pass --test-from none."
            )
        return lines


def prepare(
    events: Path,
    out: Path,
    reading: ReadOptions,
    *,
    val: Annotated[Path | None, typer.Option(metavar="FILE", help="Events on which to stop training.")] = None,
    model: Annotated[str, typer.Option(metavar="NAME", help="kstpp, or a baseline such as etas.")] = "kstpp",
    preset: Annotated[str, typer.Option(metavar="default|paper", help="A named set of settings.")] = "default",
    family: Annotated[
        str, typer.Option(metavar="auto|additive|softplus", help="kstpp's intensity: a sum, or one that can inhibit.")
    ] = "auto",
    val_from: Annotated[str | None, typer.Option(metavar="TIME", help="Validate on events from here on.")] = None,
    test_from: Annotated[
        str | None, typer.Option(metavar="TIME|none", help="Leave events from here on unseen; none leaves out nothing.")
    ] = None,
    covariate: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE:NAME,NAME", help="Columns of polygons, a raster or a dated table. Repeatable."),
    ] = None,
    exposure: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE:NAME", help="A density, such as of population, that multiplies the background."),
    ] = None,
    seed: SeedOption = 0,
    assignments: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a setting, as in epochs=20.")
    ] = None,
) -> Job:
    from kstpp.data.covariates.checks import check_columns
    from kstpp.data.domain import Domain
    from kstpp.models.registry import model_class
    from kstpp.reading.covariates.joining import with_covariates
    from kstpp.reading.stages import announce, read_like, understand
    from kstpp.training.covariates import check_abilities

    if val is not None and val_from is not None:
        raise KstppError("--val and --val-from both name the validation data. Give one of them.")
    if family != "auto" and model != "kstpp":
        raise KstppError(f"--family: only kstpp has families, and the model is {model}. Leave one of them out.")
    settings = parse_settings(model, preset, [f"family={family}"] * (family != "auto") + (assignments or []))
    with collecting() as notices:
        if reading.mark is not None and not model_class(model).uses_marks:
            log.warning("%s uses no marks, so --mark has no effect.", model)
            reading = reading.model_copy(update={"mark": None})
        check_abilities(model, settings, covariate, exposure)
        if not model_class(model).uses_types and (reading.type is not None or len(reading.marks) > 1):
            log.warning("%s knows no types, and at most one mark; it leaves the rest aside.", model)
        source = understand(events, reading)
        known = with_covariates(announce(source.events), covariate, exposure, source.options.get("crs"))
        train, validation, test = _parts(known, val is not None, val_from, test_from)
        check_columns(train)
        if val is not None:
            validation = read_like(val, Domain.of(train), source.options, ReadOptions())
    record: dict[str, Any] = {"reading": source.options, "source_hash": source.events.digest(), "notices": notices}
    record["test_from"] = None if test is None else min(part.start for part in test)
    return Job(model, settings, train, validation, test, seed, out, _checkpoints(out), record)


@reads_events
@takes_options_of(prepare)
def command(
    events: EventsArgument,
    out: Annotated[Path, typer.Option(metavar="MODEL", help="The folder to write.")],
    *,
    reading: ReadOptions,
    **options: Any,
) -> None:
    """Fit a model and save it.

    The last 15% of one long catalog stays unseen, so that the model can be checked on it. An interrupted fit resumes
    when the same command is run again.
    """
    from kstpp.training.callbacks import ProgressBar

    job = prepare(events, out, reading, **options)
    print("\n".join(_summary(job, job.run([ProgressBar()]), events)))


def parse_settings(model: str, preset: str, assignments: list[str]) -> "ModelSettings":
    """Values are JSON, bare words, or lists with commas; one value may stand for a list of one."""
    from kstpp.models.registry import model_settings

    values = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise KstppError(f"--set {assignment}: no value. Write KEY=VALUE, as in --set epochs=20.")
        key = key.replace("-", "_")
        values[key] = _value(text)
        if _is_list_setting(model, key) and not isinstance(values[key], list | None):
            values[key] = [values[key]] if text else []
    return model_settings(model, preset, values)


def _is_list_setting(model: str, key: str) -> bool:
    from kstpp.models.registry import model_class

    field = model_class(model).settings_class.model_json_schema()["properties"].get(key, {})
    return {choice.get("type") for choice in field.get("anyOf", [field])} - {"null"} == {"array"}


def _value(text: str) -> Any:
    if text.lower() in ("none", "null"):
        return None
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        if "," not in text and not text.startswith(("[", "(")):
            return text
        return [_value(part.strip()) for part in text.strip("[]()").split(",") if part.strip()]


def _parts(
    events: "Events", has_val: bool, val_from: str | None, test_from: str | None
) -> "tuple[Events, Events | None, Events | None]":
    """Training, validation and test data. Without validation data, the model's `holdout` setting provides some."""
    from kstpp.data.splits import TEST_SHARE, cut_at, hold_out
    from kstpp.reading.cuts import parse_time, split

    everything = test_from is not None and test_from.lower() == "none"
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


def _checkpoints(out: Path) -> Path:
    """Find out before training, not after, that the model cannot be saved. Returns the folder for checkpoints."""
    import tempfile

    from kstpp.models.storage import check_destination

    out = out.resolve()
    try:
        check_destination(out)
        out.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out.parent).close()
    except OSError as error:
        raise KstppError(f"{out}: cannot write here ({error.strerror}). Choose another place.") from None
    return out.with_name(f".{out.name}.checkpoint")


def _checks(job: Job, model: "Model") -> list[str]:
    """Those that need no rival. The report runs all, and gives the verdict."""
    from kstpp.inference.checking import DRAWS, count_events
    from kstpp.inference.draws import posterior_draws
    from kstpp.models.contract.kernel import KernelModel

    draws = posterior_draws(model, job.seed, DRAWS) if isinstance(model, KernelModel) else []
    checks = count_events(model, model.domain.align(job.train), draws, job.seed).checks
    return [f"The fit has failed a check. {each.detail}" for each in checks if not (each.passed or each.touches)]


def _summary(job: Job, model: "Model", events: Path) -> list[str]:
    from kstpp.data.dates import show_time

    record, files = model.record, shlex.join([str(job.out), str(events)])
    validated = job.train.count - record["events"] if job.validation is None else job.validation.count
    checked = f", validated on {validated:,} more," if validated else ""
    lines = [f"Fitted {model.name} on {record['events']:,} events{checked} and saved it in {job.out}."]
    lines += job.remarks(model) + _checks(job, model)
    if job.test is not None:
        lines.append(f"Score them:  kstpp score {files} --from {show_time(record['test_from'], model.domain.frame)}")
    return [*lines, f"Explain it:  kstpp report {files}"]
