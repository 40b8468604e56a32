"""A forecast as the commands print it."""

from collections.abc import Sequence
from typing import Any

from kstpp.data.dates import show_time
from kstpp.reading.raw import printable
from kstpp.report.forecast_page import figure_of
from kstpp.report.page.wording import period
from kstpp.simulation.forecast import Forecast

_NAMED = 5


def summary_lines(result: Forecast, summary: dict[str, Any], above: Sequence[float] = ()) -> list[str]:
    frame = result.domain.frame
    window = f"{show_time(result.start, frame)} to {show_time(result.end, frame)}"
    window += f" ({period(result.end - result.start, frame)})"
    lines = {
        "expected events": figure_of(summary, "expected", ",.2f"),
        "median": figure_of(summary, "q50"),
        "90% interval": f"{figure_of(summary, 'q05')} to {figure_of(summary, 'q95')}",
        "at least one": figure_of(summary, "probability", ".1%"),
    }
    for key in (f"{magnitude:g}" for magnitude in above):
        lines[f"one of {key} or more"] = f"{'at least ' if summary['capped'] else ''}{100 * summary['above'][key]:.3g}%"
    for kind, own in summary.get("types", {}).items():
        lines[f"type {printable(kind)}"] = "{expected:,.2f} expected; 90% interval {q05:,} to {q95:,}".format(**own)
    if first := summary.get("riskiest_areas"):
        lines["riskiest areas"] = ", ".join(f"{each['rank']}. {printable(each['area'])}" for each in first[:_NAMED])
    if "observed" in summary:
        lines["observed"] = f"{summary['observed']:,}"
    said = [f"From {window}, in {summary['simulations']:,} simulations:"]
    said += [f"  {label:<{max(map(len, lines))}}  {value}" for label, value in lines.items()]
    if sequence := summary.get("sequence"):
        factor = "{estimate:.2g} times the model's strength ({low:.2g} to {high:.2g})".format(**sequence["strength"])
        said.append(
            f"The sequence of the magnitude {sequence['magnitude']:g} of {sequence['time']} goes on at {factor}. "
            "Such counts can be twice too high; kstpp aftershocks is made for them."
        )
    return said
