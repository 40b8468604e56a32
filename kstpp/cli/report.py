"""`kstpp report`: explain a fitted model on a file of events."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from kstpp.cli.options import EventsArgument, ModelArgument, ReadOptions, SeedOption, read_for_model, reads_events
from kstpp.errors import KstppError


@reads_events
def command(
    model: ModelArgument,
    events: EventsArgument,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The page to write.")] = Path("report.html"),
    table: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The CSV of predecessors; by default NAME-predecessors.csv beside the page."),
    ] = None,
    seed: SeedOption = 0,
    *,
    reading: ReadOptions,
) -> None:
    """Write a page that explains the model, and a table of each event's strongest predecessors."""
    if out.suffix.lower() not in (".html", ".htm"):
        raise KstppError(f"--out: {out} does not end in .html. Give a name such as report.html.")
    table = table or out.with_name(f"{out.stem}-predecessors.csv")
    if not table.name.lower().removesuffix(".gz").endswith((".csv", ".tsv")):
        raise KstppError(f"--table: {table} does not end in .csv or .tsv. Give a name such as predecessors.csv.")
    for option, path in (("--out", out), ("--table", table)):
        if path.is_dir() or (path.exists() and events.exists() and path.samefile(events)):
            raise KstppError(f"{option}: {path} is {'a folder' if path.is_dir() else 'the input'}. Give another name.")

    from kstpp.data.tables import write_csv
    from kstpp.files import write_text
    from kstpp.models.registry import load
    from kstpp.report.explanation.page import explain
    from kstpp.report.page.writers import to_html

    fitted = load(model)
    data = read_for_model(fitted, events, reading)
    explanation = explain(fitted, data, events.name, seed, lambda step: print(f"{step} ...", file=sys.stderr))
    write_text(out, to_html(explanation.page))
    if explanation.relations is not None:
        write_csv(explanation.relations, table)
    for lead, sentence in explanation.findings:
        print(f"{lead}: {sentence}")
    print(f"Wrote {out}" + ("" if explanation.relations is None else f" and {table}"))
