"""`kstpp aftershocks`"""

from pathlib import Path
from typing import Annotated

from typer import Option

from kstpp.cli.forecast import MaxMagnitudeOption
from kstpp.cli.options import EventsArgument, ReadOptions, SeedOption, reads_events
from kstpp.errors import KstppError


@reads_events
def command(
    events: EventsArgument,
    mainshock: Annotated[str, Option(metavar="TIME", help="The main shock's time, to a few minutes; or its date.")],
    out: Annotated[Path, Option(metavar="FOLDER", help="Where the forecast goes.")] = Path("aftershocks"),
    at: Annotated[
        str | None, Option(metavar="TIME", help="When the forecast starts; by default, where the events end.")
    ] = None,
    radius: Annotated[
        float | None, Option(metavar="KM", help="Around the epicentre; by default it grows with the magnitude.")
    ] = None,
    model: Annotated[
        str | None, Option("--model", metavar="MODEL", help="A fitted model's folder, or kstpp or etas to fit one.")
    ] = None,
    simulations: Annotated[int | None, Option(min=1, metavar="N", help="How many continuations to simulate.")] = None,
    max_magnitude: MaxMagnitudeOption = None,
    seed: SeedOption = 0,
    *,
    reading: ReadOptions,
) -> None:
    """Forecast the aftershocks of one earthquake for a day, a week, a month and a year. It needs no fitted model."""
    from kstpp.report.aftershocks import FILES, summary_lines, write_aftershocks
    from kstpp.seismology.outlook import forecast_aftershocks, read_catalog

    if out.exists() and not out.is_dir():
        raise KstppError(f"--out: {out} is a file, and the forecast is a folder. Give another name.")
    if events.resolve() in [(out / name).resolve() for name in FILES]:
        raise KstppError(f"{events}: the forecast would replace the events. Choose another --out.")
    catalog = read_catalog(events, reading)
    result = forecast_aftershocks(catalog, reading, mainshock, at, radius, model, simulations, max_magnitude, seed)
    write_aftershocks(result, out)
    print("\n".join([*summary_lines(result), f"Wrote {', '.join(FILES)} in {out}."]))
