"""`kstpp report`: explain a fitted model on a file of events."""

import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from kstpp.cli.options import (
    EventsArgument,
    JsonOption,
    LaterCovariates,
    LaterExposure,
    ModelArgument,
    ReadOptions,
    SeedOption,
    read_for_model,
    reads_events,
)
from kstpp.errors import KstppError

if TYPE_CHECKING:
    from kstpp.inference.findings import Findings
    from kstpp.models.contract.model import Model
    from kstpp.report.explanation.page import Explanation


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
    *,
    reading: ReadOptions,
) -> None:
    """Write a page that explains the model, and a table of each event's strongest predecessors."""
    writes, out = not as_json or out is not None or table is not None, out or Path("report.html")
    if out.suffix.lower() not in (".html", ".htm"):
        raise KstppError(f"--out: {out} does not end in .html. Give a name such as report.html.")
    table = table or out.with_name(f"{out.stem}-predecessors.csv")
    if not table.name.lower().removesuffix(".gz").endswith((".csv", ".tsv")):
        raise KstppError(f"--table: {table} does not end in .csv or .tsv. Give a name such as predecessors.csv.")
    for option, path in (("--out", out), ("--table", table)) if writes else ():
        if path.is_dir() or (path.exists() and events.exists() and path.samefile(events)):
            raise KstppError(f"{option}: {path} is {'a folder' if path.is_dir() else 'the input'}. Give another name.")

    from kstpp.inference.findings import explain
    from kstpp.models.registry import load
    from kstpp.workers import sharing_cores

    fitted = load(model).with_covariates(covariate, exposure)
    with sharing_cores():
        found = explain(fitted, read_for_model(fitted, events, reading), seed, on_step=_announce)
        explanation = write_report(fitted, found, events.name, (out, table), seed, _announce) if writes else None
    if explanation is not None:
        for lead, sentence in () if as_json else explanation.findings:
            print(f"{lead}: {sentence}")
        written = f"Wrote {out}" + ("" if explanation.relations is None else f" and {table}")
        print(written, file=sys.stderr if as_json else sys.stdout)
    if as_json:
        print(json.dumps(found.to_json(), indent=1, allow_nan=False))


def write_report(
    model: "Model", found: "Findings", title: str, paths: tuple[Path, Path], seed: int, on_step: Callable[[str], None]
) -> "Explanation":
    """`paths` are those of the page and of the table."""
    from kstpp.data.tables import write_csv
    from kstpp.files import write_text
    from kstpp.report.explanation.page import describe
    from kstpp.report.page.writers import to_html

    explanation = describe(model, found, title, seed, on_step)
    write_text(paths[0], to_html(explanation.page))
    if explanation.relations is not None:
        write_csv(explanation.relations, paths[1])
    return explanation


def _announce(step: str) -> None:
    print(f"{step} ...", file=sys.stderr)
