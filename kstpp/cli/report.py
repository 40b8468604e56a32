"""`kstpp report`: explain a fitted model on a file of events."""

import json
import os
import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from kstpp.cli.options import (
    EventsArgument,
    JsonOption,
    LaterCovariates,
    LaterExposure,
    ModelArgument,
    PublicOption,
    ReadOptions,
    SeedOption,
    read_for_model,
    reads_events,
)
from kstpp.errors import KstppError


@reads_events
def command(
    model: ModelArgument,
    events: EventsArgument,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The page to write; by default report.html, or none with --json."),
    ] = None,
    table: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The CSV of predecessors; by default NAME-predecessors.csv beside the page."),
    ] = None,
    seed: SeedOption = 0,
    as_json: JsonOption = False,
    covariate: LaterCovariates = None,
    exposure: LaterExposure = None,
    public: PublicOption = False,
    areas: Annotated[str | None, typer.Option(metavar="FILE:NAME", help="With --public: count by these areas.")] = None,
    *,
    reading: ReadOptions,
) -> None:
    """Write a page that explains the model, and a table of each event's strongest predecessors."""
    if public and table is not None:
        raise KstppError("--table holds every event, which --public does not. Leave one of them out.")
    if areas is not None and not public:
        raise KstppError("--areas: only a public report counts by area. Add --public, or give it to kstpp forecast.")
    writes, out = not as_json or out is not None or table is not None, out or Path("report.html")
    if out.suffix.lower() not in (".html", ".htm"):
        raise KstppError(f"--out: {out} does not end in .html. Give a name such as report.html.")
    table = table or out.with_name(f"{out.stem}-predecessors.csv")
    if not table.name.lower().removesuffix(".gz").endswith((".csv", ".tsv")):
        raise KstppError(f"--table: {table} does not end in .csv or .tsv. Give a name such as predecessors.csv.")
    for option, path in (("--out", out), ("--table", table)) if writes else ():
        if path.is_dir() or (path.exists() and events.exists() and path.samefile(events)):
            raise KstppError(f"{option}: {path} is {'a folder' if path.is_dir() else 'the input'}. Give another name.")

    from kstpp.data.tables import write_csv
    from kstpp.files import write_text
    from kstpp.inference.findings import explain
    from kstpp.models.registry import load
    from kstpp.reading.areas import read_areas
    from kstpp.report.explanation.page import describe
    from kstpp.report.page.writers import to_html
    from kstpp.report.public.places import coarse_places
    from kstpp.report.public.report import public_findings, public_report
    from kstpp.workers import sharing_cores

    fitted = load(model).with_covariates(covariate, exposure)
    known = read_for_model(fitted, events, reading)
    places = coarse_places(fitted.domain, None, read_areas(areas, fitted.ground) if areas else None) if public else None
    with sharing_cores():
        found = explain(fitted, known, seed, on_step=_announce)
    if writes:
        _announce("Drawing the report")
        explanation = describe(fitted, found, events.name, seed)
        page, relations = explanation.page, None if public else explanation.relations
        if places is not None:
            page = public_report(explanation, found, places, {})[0]
        if relations is not None:
            write_csv(relations, table)
            page = replace(page, links={"Table of events": Path(os.path.relpath(table, out.parent)).as_posix()})
        write_text(out, to_html(page))
        for lead, sentence in () if as_json else explanation.findings:
            print(f"{lead}: {sentence}")
        print(
            f"Wrote {out}" + ("" if relations is None else f" and {table}"), file=sys.stderr if as_json else sys.stdout
        )
    if as_json:
        print(json.dumps(public_findings(found) if public else found.to_json(), indent=1, allow_nan=False))


def _announce(step: str) -> None:
    print(f"{step} ...", file=sys.stderr)
