"""`kstpp forecast`"""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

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

if TYPE_CHECKING:
    from kstpp.simulation.forecast import Forecast

MaxMagnitudeOption = Annotated[float | None, Option(metavar="M", help="The largest magnitude that can occur.")]
FixedProductivityOption = Annotated[
    bool, Option("--fixed-productivity", help="Give every earthquake the aftershocks that its magnitude predicts.")
]


@reads_events
def command(
    model: ModelArgument,
    events: EventsArgument,
    out: Annotated[Path, Option(metavar="FOLDER", help="Where the tables and the map go.")] = Path("forecast"),
    start: Annotated[
        str | None, Option("--from", metavar="TIME", help="When the forecast starts; by default, where the events end.")
    ] = None,
    duration: Annotated[
        str | None, Option(metavar="LENGTH", help="In the events' unit of time; for dates, days or text such as 6h.")
    ] = None,
    simulations: Annotated[int, Option(min=1, metavar="N", help="How many continuations to simulate.")] = 1000,
    cell: Annotated[float | None, Option(metavar="SIZE", help="The side of a cell, in degrees or x and y.")] = None,
    name: Annotated[
        str | None, Option("--name", metavar="SEQUENCE", help="The sequence to continue; by default, the last.")
    ] = None,
    max_events: Annotated[int | None, Option(min=1, metavar="N", help="The cap that stops a simulation.")] = None,
    max_magnitude: MaxMagnitudeOption = None,
    fixed_productivity: FixedProductivityOption = False,
    above: Annotated[
        list[float] | None, Option(metavar="M", help="Give the chance of an event this large or larger. Repeatable.")
    ] = None,
    csep: Annotated[Path | None, Option(metavar="FILE", help="Also write pyCSEP's catalog CSV.")] = None,
    seed: SeedOption = 0,
    covariate: LaterCovariates = None,
    exposure: LaterExposure = None,
    *,
    reading: ReadOptions,
) -> None:
    """Simulate what follows the events: expected counts, the chance of an event in each cell, and a map."""
    from kstpp.errors import KstppError
    from kstpp.models.registry import load
    from kstpp.report.forecast import FILES, check_destination, write_forecast
    from kstpp.simulation.cells import CellGrid
    from kstpp.simulation.export import check_csep, write_csep
    from kstpp.simulation.forecast import forecast
    from kstpp.simulation.marks import check_above, mark_distribution

    check_destination(out)
    written = [out / file for file in FILES] + ([] if csep is None else [csep])
    if events.resolve() in [path.resolve() for path in written]:
        raise KstppError(f"{events}: the forecast would replace the events. Choose another --out or --csep.")
    fitted = load(model).with_covariates(covariate, exposure)
    if csep is not None:
        check_csep(fitted.domain)
    grid, history = CellGrid.over(fitted.domain, cell), read_for_model(fitted, events, reading)
    seen = max((float(part.marks.max()) for part in history if part.marks is not None and len(part)), default=-math.inf)
    for magnitude in above or ():
        check_above(mark_distribution(fitted.domain.mark, max_magnitude, seen), magnitude)
    result = forecast(
        fitted,
        history,
        start,
        duration,
        simulations=simulations,
        seed=seed,
        name=name,
        max_events=max_events,
        max_magnitude=max_magnitude,
        fixed_productivity=fixed_productivity,
    )
    summary = write_forecast(result, grid, out, above or ())
    if csep is not None:
        write_csep(result, csep)
    print("\n".join(summary_lines(result, summary, above or ())))
    print(f"Wrote {', '.join(summary['files'])} in {out}{'' if csep is None else f', and {csep}'}.")


def summary_lines(result: "Forecast", summary: dict[str, Any], above: Sequence[float] = ()) -> list[str]:
    from kstpp.data.dates import show_time
    from kstpp.reading.raw import printable
    from kstpp.report.forecast import figure_of

    frame = result.domain.frame
    window = f"{show_time(result.start, frame)} to {show_time(result.end, frame)}"
    lines = {
        "expected events": figure_of(summary, "expected", ",.2f"),
        "median": figure_of(summary, "q50"),
        "90% interval": f"{figure_of(summary, 'q05')} to {figure_of(summary, 'q95')}",
        "at least one": figure_of(summary, "probability", ".1%"),
    }
    for key in (f"{magnitude:g}" for magnitude in above):
        lines[f"one of {key} or more"] = f"{'at least ' if summary['capped'] else ''}{100 * summary['above'][key]:.3g}%"
    for kind, own in summary.get("types", {}).items():
        lines[f"type {printable(kind)}"] = "{expected:,.2f} expected; 90% interval {q05:,} to {q95:,}".format(**own)
    if "observed" in summary:
        lines["observed"] = f"{summary['observed']:,}"
    said = [f"From {window}, in {summary['simulations']:,} simulations:"]
    said += [f"  {label:<{max(map(len, lines))}}  {value}" for label, value in lines.items()]
    if sequence := summary.get("sequence"):
        factor = "{estimate:.2g} times the model's strength ({low:.2g} to {high:.2g})".format(**sequence["strength"])
        said.append(
            f"The sequence of the magnitude {sequence['magnitude']:g} of {sequence['time']} goes on at {factor}. "
            "Such counts can be twice too high; kstpp aftershocks is made for them."
        )
    return said
