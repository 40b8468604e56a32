"""What `kstpp aftershocks` prints and writes."""

import json
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from kstpp.data.dates import show_time
from kstpp.data.tables import write_csv
from kstpp.files import whole_folder, write_text
from kstpp.report.figures import style
from kstpp.report.page.document import Block, Cell, Column, Page, Picture, Section, Table, Text
from kstpp.report.page.wording import chance, counted, duration, number
from kstpp.report.page.writers import to_html
from kstpp.seismology.outlook import MAGNITUDES, WINDOWS, AftershockForecast

FILES = _NUMBERS, _TABLE, _PAGE = "aftershocks.json", "aftershocks.csv", "aftershocks.html"
_PARAMETERS = {
    "b": "b-value",
    "p": "Omori's p",
    "c": "Omori's c, days",
    "branching_ratio": "Branching ratio",
    "blind_time": "Blind time after each event, days",
    "background": "Background, events a day",
}


def write_aftershocks(result: AftershockForecast, folder: Path) -> None:
    numbers, page = json.dumps(result.to_json(), indent=1, allow_nan=False) + "\n", to_html(_page(result))
    with whole_folder(folder, FILES) as new:
        write_csv(result.table, new / _TABLE)
        write_text(new / _PAGE, page)
        write_text(new / _NUMBERS, numbers)


def summary_lines(result: AftershockForecast) -> list[str]:
    table = _table(result)
    rows = [table.headings, *([cell.text for cell in row] for row in table.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(text.ljust(width) for text, width in zip(row, widths, strict=True)).rstrip() for row in rows]
    return [f"{_title(result)}. {_scope(result)}", table.caption, "", *lines, "", *table.notes]


def _title(result: AftershockForecast) -> str:
    own = result.sequence
    return f"After the magnitude {own.magnitude:g} of {show_time(own.time, own.frame)}"


def _scope(result: AftershockForecast) -> str:
    own = result.sequence
    since = counted(int((own.ages > 0).sum()), "aftershock")
    return (
        f"Earthquakes within {own.radius:g} km, from {show_time(own.time + own.age, own.frame)} on. That is "
        f"{duration(own.age, own.frame)} after it, and the catalog has {since} of magnitude {own.least:g} or more."
    )


def _table(result: AftershockForecast) -> Table:
    figures, rows = result.table, []
    for magnitude in MAGNITUDES:
        own = figures[figures["magnitude"] == magnitude].to_dict("records")
        cells = [
            Cell(f"{chance(row['probability'])}: {row['median']:,} ({row['low']:,} to {row['high']:,})") for row in own
        ]
        rows.append([Cell(f"{magnitude:g} or more" + " *" * own[0]["extrapolated"]), *cells])
    rows.append(
        [Cell(f"Above {result.sequence.magnitude:g}"), *(Cell(chance(each)) for each in result.larger.values())]
    )
    columns = [Column(name, numeric=False) for name in ("Magnitude", *(f"Within a {each}" for each in WINDOWS))]
    caption = "The chance of one or more: then the median number, and its 95% range."
    notes = [f"* The model counts from magnitude {result.least:g}. Smaller events are extrapolated, recorded or not."]
    return Table("forecast", "The forecast", columns, rows, caption, notes * bool(figures["extrapolated"].any()))


def _page(result: AftershockForecast) -> Page:
    week, larger = result.table.query("window == 'week' and magnitude == 5").iloc[0], result.larger["week"]
    lead = f"Within a week, the chance of magnitude 5 or more is {chance(week['probability'])}, and that of an event "
    lead += f"larger than the main shock is {chance(larger)}. No one can say when or where each will come."
    columns = [
        Column("Parameter", numeric=False),
        Column("Estimate"),
        *(Column(end, "95% interval") for end in ("from", "to")),
    ]
    rows = [
        [Cell(_PARAMETERS[name]), *(Cell() if end is None else Cell(number(end, 3), end) for end in own.values())]
        for name, own in result.model["parameters"].items()
    ]
    basis: list[Block] = [
        Picture.wide(
            "sequence", _picture(result), "The sequence so far", "Small events are missed just after large ones."
        ),
        Table("parameters", f"The model: {result.model['name']}", columns, rows, result.model["source"] or ""),
    ]
    basis += map(Text, result.reading)
    opening: list[Block] = [Text(lead), _table(result), *(Text(notice, warning=True) for notice in result.notices)]
    sections = [Section("Forecast", opening), Section("What it rests on", basis)]
    return Page("kstpp aftershocks", _title(result), _scope(result), sections, {"The table": _TABLE})


@style.in_two_widths
def _picture(width: float, result: AftershockForecast) -> Figure:
    own, (figure, (past, ahead)) = result.sequence, style.two_panels(width, 3.4)
    after = own.ages > 0
    past.scatter(own.ages[after], own.magnitudes[after], s=9, color=style.BLUE, linewidths=0)
    past.axhline(own.magnitude, color=style.RED, linewidth=0.8)
    past.set(xscale="log", xlim=(min(1e-3, own.ages[after].min(initial=1)), max(own.age, 0.01) * 1.1))
    past.set(xlabel="days since the main shock", ylabel="magnitude", title="Recorded aftershocks, and the main shock")
    for (name, rows), colour in zip(result.table.groupby("window", sort=False), style.LINES, strict=False):
        ahead.semilogy(MAGNITUDES, np.maximum(100 * rows["probability"], 1e-3), "o-", color=colour, label=f"a {name}")
    ahead.set(xticks=MAGNITUDES, xlabel="magnitude, or more", ylabel="chance, %", title="The chance of one or more")
    ahead.legend()
    for axis in (past.xaxis, ahead.yaxis):
        axis.set(major_formatter=style.plain_numbers(), minor_formatter=NullFormatter())
    return figure
