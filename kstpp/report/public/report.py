"""A report that holds no single event: the answers, the kernel's curves, and counts by area."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from kstpp.data.areas import Areas
from kstpp.data.events import Events
from kstpp.data.frame import Frame
from kstpp.inference.findings import Findings
from kstpp.report.explanation.answers import answers
from kstpp.report.explanation.page import RANGES, Explanation
from kstpp.report.figures import style
from kstpp.report.figures.places import draw_places
from kstpp.report.page import document
from kstpp.report.page.document import Block, Page, Picture, Section, Table, Text
from kstpp.report.page.wording import counted, number
from kstpp.report.public.places import counts_table, rule
from kstpp.simulation.places import Places

_KEYS = (
    *("format_version", "family", "trust", "counts", "events", "units", "gain", "gain_on", "triggered_share"),
    *("share_by_horizon", "excitation", "inhibition", "unanswerable", "searched", "resolution", "has_intervals"),
    *("parameters", "cycles", "offspring", "links", "covariates"),
)
_LEADS = (
    *("Verdict", "Influence", "Excitation", "By horizon", "Inhibition", "Background", "Kernel", "Types"),
    *("Season", "Rhythm", "Parameters", "Prediction", "Intervals"),
)
_BLOCKS = ("curves", "season", "rhythm", "offspring", "links", "parameters", "covariates", "gain", "checks")
_MONTHS_FROM = 90
"""Days."""


def public_findings(found: Findings) -> dict[str, Any]:
    whole = found.to_json()
    return {key: whole[key] for key in _KEYS if key in whole} | {"public": True}


def public_report(
    explanation: Explanation, found: Findings, places: Places, links: dict[str, str]
) -> tuple[Page, pd.DataFrame]:
    """The page, and its counts by place."""
    events, whole = found.events, explanation.page
    counts = counts_table(places, events.scored_points(recorded=True)[:, 1:])
    where: Block = Text(f"No place can be shown. {rule(places)}")
    if len(counts):
        png = _map(counts, events.frame, places if isinstance(places, Areas) else None)
        where = Picture("places", png, "Where the events were", rule(places), half=True)
    said = document.Findings([(lead, sentence) for lead, sentence in explanation.findings if lead in _LEADS])
    kept: list[Block] = [each for each in whole.blocks if isinstance(each, Picture | Table) and each.name in _BLOCKS]
    withheld = f"Reading and fitting gave {counted(len(found.notices), 'note')}, which only the full report has."
    sections = [
        Section("", [answers(found)]),
        Section("Where", [where]),
        Section("Findings", [said, Text(RANGES)]),
        Section("What the data cannot separate", [document.Findings(explanation.limits)]),
        Section("Details", [*kept, *[Text(withheld)] * bool(found.notices)]),
    ]
    subtitle = " ".join([f"{counted(events.count, 'event')}, {_period(events)}.", *events.about])
    return Page(whole.kicker, whole.title, subtitle, sections, links), counts


def _period(events: Events) -> str:
    """Roughly, since a record starts and ends at an event."""
    first, last = min(part.start for part in events), max(part.end for part in events)
    if not events.frame.dated:
        return f"over about {number(last - first)} {events.frame.time_unit}"
    return " to ".join(day[:7] if last - first > _MONTHS_FROM else day for day in events.period.split(" to "))


@style.drawing
def _map(counts: pd.DataFrame, frame: Frame, areas: Areas | None) -> Figure:
    figure = Figure(figsize=style.HALF, layout="compressed")
    draw_places(figure.subplots(), counts, "events", "events", frame, areas)
    return figure
