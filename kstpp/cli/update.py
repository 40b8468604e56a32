"""`kstpp update`: take newer events into a fitted model."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from kstpp.cli.options import (
    EventsArgument,
    LaterCovariates,
    LaterExposure,
    ModelArgument,
    ReadOptions,
    SeedOption,
    read_for_model,
    reads_events,
)


@reads_events
def command(
    model: ModelArgument,
    events: EventsArgument,
    out: Annotated[Path | None, typer.Option(metavar="MODEL", help="The folder to write, if not the model's.")] = None,
    seed: SeedOption = 0,
    covariate: LaterCovariates = None,
    exposure: LaterExposure = None,
    *,
    reading: ReadOptions,
) -> None:
    """Take in the events that came after the fit, without fitting from the start.

    Give the whole catalog. Its earlier events serve as history, and are not learned twice. If any of them
    came late or were corrected, the model is fitted anew.
    """
    from kstpp.data.dates import show_time
    from kstpp.models.registry import load
    from kstpp.models.storage import check_destination
    from kstpp.training.updating import update

    fitted, out = load(model).with_covariates(covariate, exposure), out or model
    check_destination(out)
    updated = update(fitted, read_for_model(fitted, events, reading), seed)
    updated.save(out)
    record = updated.record
    until = show_time(record["trained_until"], updated.domain.frame)
    done = f"Took in {record['updates'][-1]['events']:,}" if "updates" in record else f"Fitted {record['events']:,}"
    print(f"{done} events, up to {until}, and saved the model in {out}.")
    print(f"Explain it:  kstpp report {shlex.join([str(out), str(events)])}")
