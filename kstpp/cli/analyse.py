"""`kstpp analyse`: from a file of events to a model, a report and a forecast."""

import shutil
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from kstpp.cli import fit
from kstpp.cli.options import AreasOption, EventsArgument, PublicOption, ReadOptions, reads_events, takes_options_of


@reads_events
@takes_options_of(fit.prepare)
def command(
    events: EventsArgument,
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="Where the model, the report and the forecast go.")],
    duration: Annotated[
        str | None, typer.Option(metavar="LENGTH", help="Of the forecast; for dates, days or text such as 6h.")
    ] = None,
    areas: AreasOption = None,
    public: PublicOption = False,
    *,
    reading: ReadOptions,
    **options: Any,
) -> None:
    """Fit a model, explain it and forecast with it, as fit, report and forecast would."""
    from kstpp.analysis.folder import FORECAST, MODEL, NUMBERS, PAGE, check_folder, write_analysis
    from kstpp.analysis.pace import Pace
    from kstpp.analysis.run import run_job
    from kstpp.analysis.summary import plain
    from kstpp.files import check_writable
    from kstpp.report.explanation.answers import answers
    from kstpp.workers import sharing_cores

    check_folder(out, public, [events])
    job = fit.prepare(events, reading, **options)
    check_writable(out)
    # A checkpoint is a model, which a public folder must never hold.
    checkpoints = None if public else fit.checkpoints_for(out / MODEL)
    with sharing_cores(), Pace() as pace:
        analysis = run_job(job, events, reading, duration, areas, pace, checkpoints)
        pace.say([" ".join(answer) for answer in plain(answers(analysis.findings).items)])
        outlook = write_analysis(analysis, out, public, pace.step)
    if checkpoints is not None:
        shutil.rmtree(checkpoints, ignore_errors=True)
    for line in job.remarks(analysis.model):
        print(f"Note: {line}", file=sys.stderr)
    print("\n".join([*(f"{lead}: {sentence}" for lead, sentence in analysis.explanation.findings), *outlook]))
    if (out / FORECAST / "forecast.json").exists():
        print(f"  Its map and tables are in {out / FORECAST}.")
    kept = "no model is kept" if public else f"the model is {out / MODEL}"
    print(f"Open {out / PAGE}. The numbers are in {out / NUMBERS}, and {kept}.")
