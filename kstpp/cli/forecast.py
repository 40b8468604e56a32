"""`kstpp forecast`"""

import math
from pathlib import Path
from typing import Annotated

from typer import Option

from kstpp.cli.options import (
    AreasOption,
    EventsArgument,
    LaterCovariates,
    LaterExposure,
    ModelArgument,
    PublicOption,
    ReadOptions,
    SeedOption,
    read_for_model,
    reads_events,
)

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
    areas: AreasOption = None,
    public: PublicOption = False,
    *,
    reading: ReadOptions,
) -> None:
    """Simulate what follows the events: expected counts, the chance of an event in each cell, and a map."""
    from kstpp.errors import KstppError
    from kstpp.models.registry import load
    from kstpp.reading.areas import read_areas
    from kstpp.report.forecast import FILES, SUMMARY, check_destination, write_forecast
    from kstpp.report.forecast_lines import summary_lines
    from kstpp.report.public.folders import check_public
    from kstpp.report.public.forecast import round_start, write_public_forecast
    from kstpp.report.public.places import coarse_places
    from kstpp.simulation.cells import CellGrid
    from kstpp.simulation.export import check_csep, write_csep
    from kstpp.simulation.forecast import forecast
    from kstpp.simulation.marks import check_above, mark_distribution
    from kstpp.simulation.windows import length_of, sequence_named

    if public and csep is not None:
        raise KstppError("--csep holds simulated events, which can lie at real addresses. Leave it or --public out.")
    check_public(out / SUMMARY, (SUMMARY, *FILES)) if public else check_destination(out)
    written = [out / file for file in FILES] + ([] if csep is None else [csep])
    if events.resolve() in [path.resolve() for path in written]:
        raise KstppError(f"{events}: the forecast would replace the events. Choose another --out or --csep.")
    fitted = load(model).with_covariates(covariate, exposure)
    if csep is not None:
        check_csep(fitted.domain)
    history, named = read_for_model(fitted, events, reading), read_areas(areas, fitted.ground) if areas else None
    grid, places = CellGrid.over(fitted.domain, cell), coarse_places(fitted.domain, cell, named) if public else None
    begin: object = start
    if public and start is None:
        last = history[-1 if name is None else sequence_named(history, name)]
        begin = round_start(last.end, length_of(duration, fitted.domain, last), fitted.domain)
    seen = max((float(part.marks.max()) for part in history if part.marks is not None and len(part)), default=-math.inf)
    for magnitude in above or ():
        check_above(mark_distribution(fitted.domain.mark, max_magnitude, seen), magnitude)
    result = forecast(
        fitted,
        history,
        begin,
        duration,
        simulations=simulations,
        seed=seed,
        name=name,
        max_events=max_events,
        max_magnitude=max_magnitude,
        fixed_productivity=fixed_productivity,
    )
    if places is None:
        summary = write_forecast(result, grid, out, above or (), areas=named, title=events.name)
    else:
        summary = write_public_forecast(result, places, out, above or (), title=events.name)
    if csep is not None:
        write_csep(result, csep)
    print("\n".join(summary_lines(result, summary, above or ())))
    print(f"Wrote {', '.join(summary['files'])} in {out}{'' if csep is None else f', and {csep}'}.")
