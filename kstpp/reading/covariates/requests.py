"""What `--covariate FILE:NAME,NAME` and `--exposure FILE:NAME` ask for."""

import os
from dataclasses import dataclass
from typing import Any

from kstpp.errors import KstppError

PER_AREA = "/area"


@dataclass(frozen=True)
class Request:
    source: Any
    """A path, which may end in `:LAYER`, or a DataFrame or GeoDataFrame."""
    names: tuple[str, ...]
    option: str


def parse_requests(given: Any, option: str) -> list[Request]:
    """From text, a pair of a source and names, or a list of these."""
    paired = isinstance(given, tuple) and len(given) == 2 and not (isinstance(given[0], str) and ":" in str(given[1]))
    several = isinstance(given, list | tuple) and not paired
    requests = [_request(each, option) for each in (given if several else [] if given is None else [given])]
    names = [name for request in requests for name in request.names]
    if option == "--exposure" and len(names) > 1:
        raise KstppError(f"--exposure: {len(names)} names were given, but a model has one exposure. Give FILE:NAME.")
    if twice := [name for name in names if names.count(name) > 1]:
        raise KstppError(f"{option}: {twice[0]!r} stands twice. Leave one out, or rename a column.")
    return requests


def _request(given: Any, option: str) -> Request:
    if isinstance(given, str | os.PathLike):
        text = os.fspath(given)
        source, _, names = (text, "", "") if os.path.isfile(text) else text.rpartition(":")  # noqa: PTH113
        given = source, names.split(",")
    elif isinstance(given, tuple) and len(given) == 2 and isinstance(given[1], str | list | tuple):
        text, given = "the source", (given[0], [given[1]] if isinstance(given[1], str) else given[1])
    else:
        raise KstppError(f"{option}: cannot read a {type(given).__name__}. Give 'FILE:NAME', or (table, names).")
    wanted = tuple(str(name).strip() for name in given[1])
    if not wanted or not all(wanted) or (isinstance(given[0], str) and not given[0]):
        example = "districts.geojson:" + {"--exposure": "density", "--areas": "name"}.get(option, "income,age")
        raise KstppError(f"{option}: {text} lacks a file or the name of a column. Write it like {example}.")
    return Request(os.fspath(given[0]) if isinstance(given[0], os.PathLike) else given[0], wanted, option)
