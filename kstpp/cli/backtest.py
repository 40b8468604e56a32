"""`kstpp backtest`"""

import json
from pathlib import Path
from typing import Annotated

from typer import Option

from kstpp.cli.forecast import FixedProductivityOption, MaxMagnitudeOption
from kstpp.cli.options import (
    AreasOption,
    EventsArgument,
    JsonOption,
    LaterCovariates,
    LaterExposure,
    ModelArgument,
    ReadOptions,
    SeedOption,
    read_for_model,
    reading_for_all,
    reads_events,
)


@reads_events
def command(
    model: ModelArgument,
    events: EventsArgument,
    start: Annotated[str, Option("--from", metavar="TIME", help="When the first window starts.")],
    until: Annotated[
        str | None, Option(metavar="TIME", help="No window ends later; by default, where the events end.")
    ] = None,
    duration: Annotated[
        str | None, Option(metavar="LENGTH", help="Of each window; for dates, days or text such as 6h.")
    ] = None,
    against: Annotated[
        list[Path] | None, Option(metavar="MODEL", help="A rival to forecast the same windows. Repeatable.")
    ] = None,
    out: Annotated[Path, Option(metavar="FOLDER", help="Where the results go; a run resumes from there.")] = Path(
        "backtest"
    ),
    simulations: Annotated[int, Option(min=2, metavar="N", help="How many continuations a window.")] = 1000,
    cell: Annotated[float | None, Option(metavar="SIZE", help="The side of a cell, in degrees or x and y.")] = None,
    name: Annotated[
        str | None, Option("--name", metavar="SEQUENCE", help="The one sequence to test on; by default, all.")
    ] = None,
    max_events: Annotated[int | None, Option(min=1, metavar="N", help="The cap that stops a simulation.")] = None,
    max_magnitude: MaxMagnitudeOption = None,
    fixed_productivity: FixedProductivityOption = False,
    no_csep: Annotated[bool, Option("--no-csep", help="Leave out pyCSEP's tests.")] = False,
    workers: Annotated[int | None, Option(min=1, metavar="N", help="Processes; by default, one a core.")] = None,
    as_json: JsonOption = False,
    seed: SeedOption = 0,
    covariate: LaterCovariates = None,
    exposure: LaterExposure = None,
    areas: AreasOption = None,
    *,
    reading: ReadOptions,
) -> None:
    """Forecast past windows, each from earlier events only, and score the forecasts beside any rivals."""
    from kstpp.evaluation.backtest.rolling import backtest
    from kstpp.models.registry import load
    from kstpp.report.backtest.findings import findings
    from kstpp.report.backtest.page import PAGE, check_destination, write_backtest

    check_destination(out, events)
    fitted, rivals = (
        load(model).with_covariates(covariate, exposure),
        {str(folder): load(folder) for folder in against or ()},
    )
    for label, rival in rivals.items():
        if known := rival.domain.covariates:
            dated = any(field.dated for field in known.fields), known.exposure and known.exposure.given.dated
            rivals[label] = rival.with_covariates(covariate if dated[0] else None, exposure if dated[1] else None)
    # All models get the same events, so these must carry the marks and types that any model needs.
    reader, reading = reading_for_all([fitted, *rivals.values()], reading)
    result = backtest(
        fitted,
        read_for_model(reader, events, reading),
        start,
        duration,
        until=until,
        against=rivals,
        simulations=simulations,
        cell=cell,
        name=name,
        max_events=max_events,
        max_magnitude=max_magnitude,
        fixed_productivity=fixed_productivity,
        csep=not no_csep,
        seed=seed,
        checkpoints=out,
        workers=workers,
        areas=areas,
    )
    summary = write_backtest(result, out, events.name)
    if as_json:
        print(json.dumps(summary, indent=1))
        return
    for lead, sentence in findings(summary):
        print(f"{lead}: {sentence}")
    print(f"Wrote {out / PAGE}, with its tables beside it.")
