"""The formats, in the order in which each is asked whether a file is its own."""

from collections.abc import Iterable
from importlib import import_module
from typing import Protocol, cast

from kstpp.data.events import Events
from kstpp.reading.formats.source import Source
from kstpp.reading.options import ReadOptions
from kstpp.reading.raw import Draft, RawTable

FORMATS = (
    "parquet",
    "sheets",
    "stacks",
    "pickled",
    "geopackage",
    "shapefile",
    "archives",
    "documents",
    "quakeml",
    "ndk",
    "zmap",
    "bulletins",
    "foreign",
    "delimited",
)
"""Modules of this folder. The last two take whatever is left."""

Opened = RawTable | Iterable[Draft] | Events


class Format(Protocol):
    """What the module of a format defines. It knows nothing of what the columns mean."""

    def recognises(self, source: Source) -> bool:
        """Whether the file is of this format, by a glance at its content."""

    def read(self, source: Source, options: ReadOptions) -> Opened:
        """The table; drafts, if the bytes alone do not tell which it is; or the events, if kstpp stored them."""


def format_of(source: Source) -> str:
    return next(name for name in FORMATS if _module(name).recognises(source))


def open_file(source: Source, options: ReadOptions) -> Opened:
    return _module(format_of(source)).read(source, options)


def _module(name: str) -> Format:
    return cast(Format, import_module(f"{__package__}.{name}"))
