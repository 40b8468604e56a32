"""Arguments and options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from kstpp.reading.options import TIME_FORMATS, ReadOptions

if TYPE_CHECKING:
    from kstpp.data.events import Events
    from kstpp.models.contract.model import Model

ModelArgument = Annotated[Path, typer.Argument(metavar="MODEL", help="A folder that `kstpp fit` wrote.")]
EventsArgument = Annotated[Path, typer.Argument(metavar="EVENTS", help="A file of events.")]
SeedOption = Annotated[int, typer.Option("--seed", min=0, metavar="S", help="The seed of all random numbers.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON.")]

_READING = {
    "time": ("COLUMN", "The column of times; DATE+CLOCK joins two columns."),
    "x": ("COLUMN", "The column of x or longitude."),
    "y": ("COLUMN", "The column of y or latitude."),
    "sequence": ("COLUMN", "The column that names independent sequences; none reads one catalog."),
    "mark": ("COLUMN", "A numeric column, such as magnitude, on which influence may depend."),
    "horizon": ("T", "The length of each sequence's window; in days if the times are dates."),
    "region": ("x0,x1,y0,y1|FILE", "The observed region in the file's coordinates: bounds or a GeoJSON polygon."),
    "time_format": ("FORMAT", f"{', '.join(TIME_FORMATS)}, or a pattern such as %d.%m.%Y."),
    "timezone": ("ZONE", "The zone of dates that name none, such as America/Chicago."),
    "coordinates": ("degrees|plain", "Project longitude and latitude to km, or leave the numbers as they are."),
    "decimal": (".|,", "The decimal sign."),
    "encoding": ("NAME", "The encoding of a text file, such as cp1251."),
    "sheet": ("NAME", "The sheet of a workbook."),
}


def reads_events(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's keyword-only parameter `reading: ReadOptions` by the reading options.

    An option whose name the command uses for a parameter of its own is left to the command.
    """
    own = [parameter for name, parameter in inspect.signature(command).parameters.items() if name != "reading"]
    names = [name for name in _READING if name not in {parameter.name for parameter in own}]

    @functools.wraps(command)
    def with_options(**arguments: Any) -> None:
        given = {name: value for name in names if (value := arguments.pop(name, None)) is not None}
        command(**arguments, reading=ReadOptions.parse(given, "Options"))

    parameters = [*own, *map(_parameter, names)]
    with_options.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_options.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_options


def _parameter(name: str) -> inspect.Parameter:
    metavar, description = _READING[name]
    option = typer.Option(f"--{name.replace('_', '-')}", metavar=metavar, help=description)
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[str | None, option]
    )


def read_for_model(model: "Model", path: Path, reading: ReadOptions | None = None) -> "Events":
    """Read a file the way `fit` read the training data, but for the options given, in the model's frame and region."""
    from kstpp.reading.stages import read_like

    return read_like(path, model.domain, model.record.get("reading", {}), reading or ReadOptions())
