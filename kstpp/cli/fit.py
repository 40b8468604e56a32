"""`kstpp fit`: from a file of events to a model folder."""

import json
import shlex
import shutil
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from kstpp.cli.options import EventsArgument, ReadOptions, SeedOption, reads_events, takes_options_of
from kstpp.errors import KstppError
from kstpp.files import check_writable

if TYPE_CHECKING:
    from kstpp.models.contract.model import Model
    from kstpp.models.contract.settings import ModelSettings
    from kstpp.training.job import Job


def prepare(
    events: Path,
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
) -> "Job":
    from kstpp.training.job import prepare_job

    if family != "auto" and model != "kstpp":
        raise KstppError(f"--family: only kstpp has families, and the model is {model}. Leave one of them out.")
    settings = parse_settings(model, preset, [f"family={family}"] * (family != "auto") + (assignments or []))
    cuts = {"val": val, "val_from": val_from, "test_from": test_from}
    return prepare_job(events, reading, model, settings, seed, covariate=covariate, exposure=exposure, **cuts)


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

    job, checkpoints = prepare(events, reading, **options), checkpoints_for(out)
    (model := job.run([ProgressBar()], checkpoints)).save(out)
    shutil.rmtree(checkpoints, ignore_errors=True)
    print("\n".join(_summary(job, model, events, out)))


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


def checkpoints_for(out: Path) -> Path:
    """Find out before training, not after, that the model cannot be saved. Returns the folder for checkpoints."""
    from kstpp.models.storage import check_destination

    check_destination(out := out.resolve())
    check_writable(out.parent)
    return out.with_name(f".{out.name}.checkpoint")


def _checks(job: "Job", model: "Model") -> list[str]:
    """Those that need no rival. The report runs all, and gives the verdict."""
    from kstpp.inference.checking import count_events

    checks = count_events(model, model.domain.align(job.train), job.seed).checks
    return [f"The fit has failed a check. {each.detail}" for each in checks if not (each.passed or each.touches)]


def _summary(job: "Job", model: "Model", events: Path, out: Path) -> list[str]:
    from kstpp.data.dates import show_time

    record, files = model.record, shlex.join([str(out), str(events)])
    validated = job.train.count - record["events"] if job.validation is None else job.validation.count
    checked = f", validated on {validated:,} more," if validated else ""
    lines = [f"Fitted {model.name} on {record['events']:,} events{checked} and saved it in {out}."]
    lines += job.remarks(model) + _checks(job, model)
    if job.test is not None:
        lines.append(f"Score them:  kstpp score {files} --from {show_time(record['test_from'], model.domain.frame)}")
    return [*lines, f"Explain it:  kstpp report {files}"]
