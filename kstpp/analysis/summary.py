"""An analysis as one table of estimates."""

import textwrap
from dataclasses import dataclass
from html import escape

import pandas as pd

from kstpp.inference.estimates import Estimate
from kstpp.inference.findings import Findings
from kstpp.report.explanation.answers import answers
from kstpp.report.page.wording import counted, duration, number


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    heading: str
    answers: list[tuple[str, str, str]]
    table: pd.DataFrame
    """`estimate`, `low` and `high` of a 95% interval, and `unit`, by quantity."""

    def __repr__(self) -> str:
        said = [textwrap.fill(" ".join(answer), 100, subsequent_indent="  ") for answer in plain(self.answers)]
        return "\n".join([self.heading, "", *said, "", self._shown().to_string()])

    def _repr_html_(self) -> str:
        said = "".join(
            f"<li>{escape(ask)} <b>{escape(say)}</b> {escape(more)}</li>" for ask, say, more in plain(self.answers)
        )
        return f"<p><b>{escape(self.heading)}</b></p><ul>{said}</ul>{self._shown().to_html()}"

    def _shown(self) -> pd.DataFrame:
        figures = self.table.iloc[:, :3].map(lambda value: "" if pd.isna(value) else number(value, 3))
        return figures.rename(columns={"low": "95% from", "high": "to"}).join(self.table["unit"])


def plain(items: list[tuple[str, str, str]]) -> list[tuple[str, str, str]]:
    """For running text, where an answer that stands alone needs a full stop."""
    return [(question, answer + "." * meaning[0].isupper(), meaning) for question, answer, meaning in items]


def summarise(found: Findings, title: str) -> Summary:
    frame, rows = found.events.frame, dict[str, tuple[Estimate | None, str]]()
    rows["triggered share"] = found.triggered_share, "of the events"
    for lag, part in found.excitation.within.items() if found.excitation.lags else ():
        rows[f"triggered share within {duration(lag, frame)}"] = part, "of the events"
    rows["prevented"] = found.inhibition.size if found.inhibition.found else None, "for each event"
    for name, own in (("excitation", found.excitation), ("inhibition", found.inhibition)):
        rows[f"median lag of {name}"] = own.median_lag, frame.time_unit
        rows[f"median distance of {name}"] = own.median_distance, frame.space_unit
        rows[f"p-value of {name}"] = None if found.search.unanswerable else Estimate(own.p_value), ""
    rows |= {f"offspring, {link.source} to {link.target}": (link.offspring, "events") for link in found.links}
    rows |= {name: (own, "") for name, own in (found.parameters.values.items() if found.parameters else ())}
    rows |= {f"rate ratio of {each.name}": (each.over(1), "for one unit more") for each in found.covariates.ratios}
    rows |= {f"gain over {rival}": (gain, "nats an event") for rival, gain in found.gain.items()}
    values = {name: own.to_json() | {"unit": unit} for name, (own, unit) in rows.items() if own is not None}
    table = pd.DataFrame.from_dict(values, "index", columns=["estimate", "low", "high", "unit"])
    heading = f"{title}: {counted(found.events.count, 'event')}, {found.events.period}"
    return Summary(heading, answers(found).items, table.astype(dict.fromkeys(["estimate", "low", "high"], float)))
