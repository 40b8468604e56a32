"""A real set of a study, as the command line takes it."""

import shlex
from collections.abc import Sequence
from pathlib import Path

from typer.main import get_command

from kstpp.cli import build_app
from kstpp.data.events import Events
from kstpp.reading.options import ReadOptions
from kstpp.reading.stages import read_events


def set_arguments(files: Sequence[Path], options: str) -> list[str]:
    events, *region = files
    return [str(events), *(f"--region={file}" for file in region), *shlex.split(options)]


def read_set(files: Sequence[Path], options: str) -> Events:
    """The options are parsed as `kstpp fit` parses them. Only those for reading count."""
    command = get_command(build_app()).commands["fit"]  # type: ignore[attr-defined]
    given = command.make_context("fit", [*set_arguments(files, options), "--out=unused"]).params
    return read_events(files[0], **{key: given[key] for key in ReadOptions.model_fields.keys() & given if given[key]})
