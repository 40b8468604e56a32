"""`kstpp analyse`: from a file of events to a model, a report and a forecast."""

import json
import sys
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from kstpp.cli import fit
from kstpp.cli.options import EventsArgument, ReadOptions, reads_events, takes_options_of
from kstpp.errors import BREAKDOWNS, KstppError, cause_of

if TYPE_CHECKING:
    from kstpp.data.events import Events
    from kstpp.evaluation.held_out import Rivals
    from kstpp.models.contract.model import Model

_MODEL, _PAGE, _TABLE, _NUMBERS = "model", "report.html", "report-predecessors.csv", "findings.json"
_FORECAST, _DECLUSTERED = "forecast", "declustered.csv"
_FAILED = "The fit failed its checks, so this forecast is not to be used. The report says why."


@reads_events
@takes_options_of(fit.prepare)
def command(
    events: EventsArgument,
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="Where the model, the report and the forecast go.")],
    duration: Annotated[
        str | None, typer.Option(metavar="LENGTH", help="Of the forecast; for dates, days or text such as 6h.")
    ] = None,
    *,
    reading: ReadOptions,
    **options: Any,
) -> None:
    """Fit a model, explain it and forecast with it, as fit, report and forecast would."""
    _check_outputs(out, events)

    from kstpp.cli.pace import Pace
    from kstpp.data.domain import Domain
    from kstpp.simulation.windows import length_of
    from kstpp.workers import Worker, sharing_cores

    job = fit.prepare(events, out / _MODEL, reading, **options)
    if duration is not None:
        length_of(duration, Domain.of(job.train))
    with sharing_cores(), Pace(job.train.count) as pace, ExitStack() as stack:
        early: list[Worker[Rivals | None]] = []
        pace.at_start = lambda model: early.append(stack.enter_context(Worker(lambda: _rivals(job, model))))
        model = job.run([pace])

        from kstpp.cli.report import write_report
        from kstpp.data.magnitudes import is_magnitude
        from kstpp.data.tables import write_csv
        from kstpp.files import write_text
        from kstpp.inference.findings import findings_of
        from kstpp.reading.stages import understand_like
        from kstpp.report.declustered import declustered

        source = understand_like(events, model.domain, model.record.get("reading", {}), reading)
        known = model.domain.align(source.events)
        source = source if is_magnitude(model.domain.mark) else replace(source, table=None)  # It may be large.
        found = findings_of(model, known, job.seed, pace.step, early[0].result())
        write_text(out / _NUMBERS, json.dumps(found.to_json(), indent=1, allow_nan=False) + "\n")
        cautions = (_FAILED,) * (found.trust.verdict == "failed")
        forecast = stack.enter_context(
            Worker(lambda: _forecast(model, known, out / _FORECAST, duration, job.seed, cautions))
        )
        (out / _TABLE).unlink(missing_ok=True)
        explanation = write_report(model, found, events.name, (out / _PAGE, out / _TABLE), job.seed, pace.step)
        (out / _DECLUSTERED).unlink(missing_ok=True)
        if found.parameters is not None and explanation.relations is not None:
            write_csv(declustered(explanation.relations, source.table, job.seed), out / _DECLUSTERED)
        pace.step("Forecasting")
        outlook = forecast.result()
    for line in job.remarks(model):
        print(f"Note: {line}", file=sys.stderr)
    print("\n".join([*(f"{lead}: {sentence}" for lead, sentence in explanation.findings), *outlook]))
    print(f"Open {out / _PAGE}. The numbers are in {out / _NUMBERS}, and the model is {out / _MODEL}.")


def _check_outputs(out: Path, events: Path) -> None:
    from kstpp.reading.paths import expand
    from kstpp.report.forecast import FILES, SUMMARY, check_destination

    if out.exists() and not out.is_dir():
        raise KstppError(f"--out: {out} is a file, and the results are a folder. Give another name.")
    check_destination(out / _FORECAST)
    inputs = {path.resolve() for path in expand([events])}
    names = _PAGE, _TABLE, _NUMBERS, _DECLUSTERED, *(f"{_FORECAST}/{name}" for name in (SUMMARY, *FILES))
    for path in (out / name for name in names):
        if path.is_dir() or path.resolve() in inputs:
            raise KstppError(f"--out: {path} is {'a folder' if path.is_dir() else 'the input'}. Give another folder.")


def _rivals(job: fit.Job, untrained: "Model") -> "Rivals | None":
    from kstpp.evaluation.held_out import Rivals
    from kstpp.training.fitting import training_parts

    if job.test is None:
        return None
    train = training_parts(job.name, job.settings, job.train, job.validation)[0]
    return Rivals.of(untrained, train, untrained.domain.align(job.test), job.seed)


def _forecast(
    model: "Model", events: "Events", folder: Path, duration: str | None, seed: int, cautions: tuple[str, ...]
) -> list[str]:
    """A model that cannot forecast, as past the end of a dated covariate, still has its report."""
    from kstpp.cli.forecast import summary_lines
    from kstpp.report.forecast import FILES, SUMMARY, write_forecast
    from kstpp.simulation.cells import CellGrid
    from kstpp.simulation.forecast import forecast

    try:
        result = forecast(model, events, None, duration, seed=seed)
        result = replace(result, notices=(*cautions, *result.notices))
        summary = write_forecast(result, CellGrid.over(model.domain, None), folder)
    except BREAKDOWNS as error:
        for name in (*FILES, SUMMARY):
            (folder / name).unlink(missing_ok=True)
        return [f"No forecast. `kstpp forecast` on this model would say: {cause_of(error)}"]
    first, *rest = summary_lines(result, summary)
    return [f"Forecast: {first}", *rest, *(f"  {each}" for each in cautions), f"  Its map and tables are in {folder}."]
