"""A page as offline HTML or Markdown, and a table as CSV or LaTeX."""

import base64
import hashlib
import re
from importlib.resources import files

import jinja2
import pandas as pd

from kstpp.report.explorer import assets
from kstpp.report.page.document import Block, Cell, Facts, Findings, Page, Picture, Table, Text

FIGURES, TABLES = "figures", "tables"
MISSING = "\N{EN DASH}"

_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "±": r"$\pm$",
    "≥": r"$\geq$",
    "†": r"$\dagger$",
    "²": r"$^2$",
    "\N{MINUS SIGN}": "$-$",
    "\N{MULTIPLICATION SIGN}": r"$\times$",
    MISSING: "--",
    "\n": " ",
}


def to_html(page: Page) -> str:
    """One file that loads nothing else, and that the browser allows to run only our own script."""
    templates = files("kstpp.report.page") / "templates"
    template, style, script = ((templates / name).read_text("utf-8") for name in ("page.html", "page.css", "slider.js"))
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters["uri"] = lambda png: f"data:image/png;base64,{base64.b64encode(png).decode()}"
    if holds_events := any(block.kind == "explorer" for block in page.blocks):
        style, script = style + assets.style(), script + assets.script()
        environment.globals["leaflet_licence"] = assets.licence()
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return environment.from_string(template).render(
        page=page, style=style, script=script, script_digest=digest, missing=MISSING, holds_events=holds_events
    )


def to_markdown(page: Page) -> str:
    """Pictures are linked in the folder `FIGURES`, and each table's other forms in `TABLES`."""
    parts = [f"# {_escaped(page.kicker)}: {_escaped(page.title)}", _escaped(page.subtitle)]
    for section in page.sections:
        parts += [f"## {_escaped(section.title)}", *map(_markdown_block, section.blocks)]
    return "\n\n".join(filter(None, parts)) + "\n"


def to_frame(table: Table) -> pd.DataFrame:
    """Numbers unrounded, each deviation in a column of its own."""
    columns: dict[str, list[object]] = {}
    for heading, column, cells in zip(table.headings, table.columns, zip(*table.rows, strict=True), strict=True):
        columns[heading] = [cell.value if column.numeric else cell.text for cell in cells]
        if any(cell.deviation is not None for cell in cells):
            columns[f"{heading}, deviation"] = [cell.deviation for cell in cells]
    return pd.DataFrame(columns, dtype=object)


def to_latex(table: Table) -> str:
    """A `table` environment that needs the booktabs package."""

    def text(value: str) -> str:
        return "".join(_LATEX.get(character, character) for character in value)

    def entry(cell: Cell) -> str:
        return rf"\textbf{{{text(cell.text)}}}" if cell.best else text(cell.text or MISSING)

    head = [[text(column.name) for column in table.columns]]
    if any(column.group for column in table.columns):
        head.insert(0, [rf"\multicolumn{{{span}}}{{c}}{{{text(first.group)}}}" for first, span in table.groups])
    caption = " ".join(filter(None, [f"{table.title}.", table.caption, *table.notes]))
    lines = [
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{text(caption)}}}",
        rf"\begin{{tabular}}{{{''.join('r' if column.numeric else 'l' for column in table.columns)}}}",
        r"\toprule",
        *(" & ".join(row) + r" \\" for row in head),
        r"\midrule",
        *(" & ".join(map(entry, row)) + r" \\" for row in table.rows),
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _escaped(text: str) -> str:
    text = re.sub(r"[\\`*_\[\]|$~#]", r"\\\g<0>", " ".join(text.split()))
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _markdown_block(block: Block) -> str:
    if isinstance(block, Text):
        return f"> {_escaped(block.text)}" if block.warning else _escaped(block.text)
    if isinstance(block, Findings | Facts):
        return "\n".join(f"- **{_escaped(lead)}** {_escaped(text)}" for lead, text in block.items)
    if isinstance(block, Picture):
        title = _escaped(block.title)
        return f"![{title}]({FIGURES}/{block.name}.png)\n\n**{title}.** {_escaped(block.caption)}"
    if not isinstance(block, Table):
        raise TypeError(f"Markdown has no {block.kind}")

    def entry(cell: Cell) -> str:
        return f"**{_escaped(cell.text)}**" if cell.best else _escaped(cell.text or MISSING)

    rows = [
        list(map(_escaped, block.headings)),
        ["--:" if column.numeric else ":--" for column in block.columns],
        *(list(map(entry, row)) for row in block.rows),
    ]
    links = f"[CSV]({TABLES}/{block.name}.csv), [LaTeX]({TABLES}/{block.name}.tex)"
    head = f"**{_escaped(block.title)}.** {_escaped(block.caption)} ({links})"
    return "\n\n".join([head, "\n".join(f"| {' | '.join(row)} |" for row in rows), *map(_escaped, block.notes)])
