"""Arguments and options that several commands share."""

import functools
import glob
import inspect
import os
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from kstpp.errors import KstppError
from kstpp.reading.options import TIME_FORMATS, ReadOptions
from kstpp.reading.paths import expand

if TYPE_CHECKING:
    from kstpp.data.events import Events
    from kstpp.models.contract.model import Model

ModelArgument = Annotated[Path, typer.Argument(metavar="MODEL", help="A folder that `kstpp fit` wrote.")]
EventsArgument = Annotated[
    Path, typer.Argument(metavar="EVENTS", help="A file of events; or several, a pattern or a folder.")
]
SeedOption = Annotated[int, typer.Option("--seed", min=0, metavar="S", help="The seed of all random numbers.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON.")]
AreasOption = Annotated[
    str | None, typer.Option("--areas", metavar="FILE:NAME", help="Polygons, and their column of names, to rank.")
]
PublicOption = Annotated[
    bool, typer.Option("--public", help="Write only what holds no single event and no model, with no small counts.")
]
LaterCovariates = Annotated[
    list[str] | None,
    typer.Option("--covariate", metavar="FILE:NAME,NAME", help="Later values of dated covariates. Repeatable."),
]
LaterExposure = Annotated[
    list[str] | None, typer.Option("--exposure", metavar="FILE:NAME", help="Later values of a dated exposure.")
]

_DEVICE = inspect.Parameter(
    "device",
    inspect.Parameter.KEYWORD_ONLY,
    default="auto",
    annotation=Annotated[
        str, typer.Option(metavar="auto|cpu|cuda[:N]", help="Where the model runs. auto takes CUDA if it is faster.")
    ],
)
_OUTPUTS = ("out", "table", "csep")
_READING = {
    "time": ("COLUMN", "The column of times; DATE+CLOCK joins two columns, and FROM..TO gives a range."),
    "x": ("COLUMN", "The column of x or longitude."),
    "y": ("COLUMN", "The column of y or latitude."),
    "sequence": ("COLUMN", "The column that names independent sequences; none reads one catalog."),
    "mark": ("COLUMN", "A column, such as magnitude, on which influence may depend. Repeatable."),
    "type": ("COLUMN", "The column that gives each event's type."),
    "count": ("COLUMN", "The column that says for how many events a row stands."),
    "id": ("COLUMN", "The column by which several rows are one event. The last of them wins."),
    "keep": ("COLUMN=VALUE", "Keep only such rows. Repeatable. The word all keeps the rows that the audit doubts."),
    "observed": ("START,END", "The period that the records cover."),
    "min_magnitude": ("M", "Leave out smaller events."),
    "magnitude": ("COLUMN", "The column of earthquakes' magnitudes, whatever its name."),
    "mc": ("COLUMN|M", "The magnitude of completeness, or its column. Smaller events are left out."),
    "crs": ("CRS", "The reference system of the coordinates, such as EPSG:32633."),
    "horizon": ("T", "The length of each sequence's window; in days if the times are dates."),
    "region": ("x0,x1,y0,y1|FILE", "The observed region in the file's coordinates: bounds, or a file of polygons."),
    "time_format": ("FORMAT", f"{', '.join(TIME_FORMATS)}, or a pattern such as %d.%m.%Y."),
    "timezone": ("ZONE", "The zone of dates that name none, such as America/Chicago."),
    "coordinates": ("degrees|plain", "Project longitude and latitude to km, or leave the numbers as they are."),
    "units": ("TIME,DISTANCE", "Names for plain numbers, such as hours,km."),
    "decimal": (".|,", "The decimal sign."),
    "encoding": ("NAME", "The encoding of a text file, such as cp1251."),
    "sheet": ("NAME", "The sheet of a workbook, the layer of a GeoPackage, or the files to take from a zip."),
}


def reads_events(command: Callable[..., None], runs_model: bool = True) -> Callable[..., None]:
    """Replace a command's keyword-only parameter `reading: ReadOptions` by the reading options.

    An option whose name the command uses for a parameter of its own is left to the command. Its `events` may
    be several files: the command gets one path, and `reading` carries the rest. A command that `runs_model` also gets
    `--device`, which every fit and every `load` within it then follows.
    """
    own = [parameter for name, parameter in inspect.signature(command).parameters.items() if name != "reading"]
    names = [name for name in _READING if name not in {parameter.name for parameter in own}]

    @functools.wraps(command)
    def with_options(**arguments: Any) -> None:
        given = {name: value for name in names if (value := arguments.pop(name, None)) is not None}
        reading = ReadOptions.parse(given, "Options")
        if isinstance(named := arguments.get("events"), list | tuple):
            _protect(named, {name: path for name, path in arguments.items() if name in _OUTPUTS and path})
            arguments["events"], *more = _shortest(named)
            reading = reading.with_files(more)
        with _on_device(arguments.pop("device", "auto")):
            command(**arguments, reading=reading)

    own = [_several(parameter) if parameter.annotation == EventsArgument else parameter for parameter in own]
    parameters = [*own, *[_DEVICE] * runs_model, *map(_parameter, names)]
    with_options.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_options.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_options


def _on_device(name: str) -> AbstractContextManager[None]:
    if name == "auto":
        return nullcontext()
    from kstpp.models.devices import default_device

    return default_device(name)


def takes_options_of(source: Callable[..., Any]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Replace a command's `**options` by the keyword-only parameters of `source`."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        own = [each for each in inspect.signature(command).parameters.values() if each.kind != each.VAR_KEYWORD]
        more = [each for each in inspect.signature(source).parameters.values() if each.kind == each.KEYWORD_ONLY]
        command.__signature__ = inspect.Signature([*own, *more])  # type: ignore[attr-defined]
        return command

    return decorate


def _several(parameter: inspect.Parameter) -> inspect.Parameter:
    return parameter.replace(annotation=Annotated[list[Path], *EventsArgument.__metadata__])  # type: ignore[attr-defined]


def _shortest(named: Sequence[Path]) -> list[Path]:
    """One pattern, if it stands for just these files. A command can then name them all in its advice."""
    names = [str(path) for path in named]
    start = os.path.commonprefix(names)  # noqa: RUF071 (letters, not folders)
    end = os.path.commonprefix([name[len(start) :][::-1] for name in names])[::-1]  # noqa: RUF071
    pattern = f"{glob.escape(start)}*{glob.escape(end)}"
    exact = len(names) > 1 and sorted(glob.glob(pattern)) == sorted(names)  # noqa: PTH207
    return [Path(pattern)] if exact else list(named)


def _protect(named: Sequence[Path], outputs: dict[str, Path]) -> None:
    """A command checks its outputs against the one path that it gets. This checks them against the other files."""
    files = expand(named)
    for name, path in outputs.items() if files != list(named[:1]) else ():
        if os.path.realpath(path) in map(os.path.realpath, files):
            raise KstppError(f"--{name}: {path} is a file of the events, and would be overwritten. Give another name.")


def _parameter(name: str) -> inspect.Parameter:
    metavar, description = _READING[name]
    option = typer.Option(f"--{name.replace('_', '-')}", metavar=metavar, help=description)
    annotation = Annotated[list[str] | None, option] if name in ("mark", "keep") else Annotated[str | None, option]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def reading_for_all(models: Sequence["Model"], reading: ReadOptions) -> tuple["Model", ReadOptions]:
    """The model to read for, and options that add the marks and the type that the others need."""
    from kstpp.reading.stages import marks_of

    reader = next((each for each in models if each.domain.mark is not None), models[0])
    if not any(each.domain.types or each.domain.traits for each in models):
        return reader, reading
    marks = tuple(dict.fromkeys(mark for each in (reader, *models) for mark in marks_of(each.domain)))
    kind = next((each.domain.types.name for each in models if each.domain.types), None)
    return reader, reading.model_copy(update={"mark": reading.mark or marks or None, "type": reading.type or kind})


def read_for_model(model: "Model", path: Path, reading: ReadOptions | None = None, quietly: bool = False) -> "Events":
    """Read a file the way `fit` read the training data, but for the options given, in the model's frame and region."""
    from kstpp.reading.stages import read_like

    reading = reading or ReadOptions()
    if reading.units is not None:
        model.domain = replace(model.domain, frame=model.domain.frame.named(reading.units))
    return read_like(path, model.domain, model.record.get("reading", {}), reading, quietly)
