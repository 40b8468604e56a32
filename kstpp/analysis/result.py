"""What `kstpp.analyse` returns."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes

from kstpp.analysis import plots
from kstpp.analysis.folder import write_analysis
from kstpp.analysis.summary import Summary, summarise
from kstpp.data.areas import Areas
from kstpp.errors import KstppError
from kstpp.inference.findings import Findings
from kstpp.models.contract.model import Model
from kstpp.reading.raw import RawTable
from kstpp.report.declustered import own_rows
from kstpp.report.explanation.page import Explanation, describe
from kstpp.simulation.forecast import Forecast, forecast

FAILED = "The fit failed its checks, so this forecast is not to be used. The report says why."


@dataclass(frozen=True, repr=False, eq=False)
class Analysis:
    """A fitted `model`, its `findings` and its `forecast`. Tables and plots are in the user's dates and coordinates."""

    model: Model
    findings: Findings
    title: str
    seed: int
    duration: float | str | None
    areas: Areas | None
    source: pd.DataFrame | RawTable | None
    public: bool = False

    def __repr__(self) -> str:
        return f"Analysis({self.title}: {repr(self.findings).partition('(')[2]}"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    @cached_property
    def forecast(self) -> Forecast:
        """Of what follows the events. It is made when it is first asked for."""
        return self.forecast_from(None, self.duration)

    def forecast_from(self, start: object, duration: float | str | None = None) -> Forecast:
        """Another one, from a time or a date."""
        result = forecast(self.model, self.findings.events, start, duration, seed=self.seed)
        return replace(result, notices=(*self.cautions, *result.notices))

    @property
    def cautions(self) -> tuple[str, ...]:
        return (FAILED,) * (self.findings.trust.verdict == "failed")

    @cached_property
    def explanation(self) -> Explanation:
        return describe(self.model, self.findings, self.title, self.seed)

    def summary(self) -> Summary:
        """The estimates with their 95% intervals. It prints as text, shows as HTML, and has them as `table`."""
        return summarise(self.findings, self.title)

    def events(self) -> pd.DataFrame:
        """The user's rows that became events, in time order, under their own index or their lines in the file.

        Added are `triggered`, the chance that earlier events triggered each; `parent`, the index of the likeliest of
        those; `parent_share`, its share; and `offspring`, the number that the event triggered itself. Where no
        excitation was found, no event is given any of these.
        """
        if (relations := self.explanation.relations) is None or self.findings.trust.verdict == "failed":
            cause = "This fit failed its checks" if self.cautions else f"{self.model.name} has no influence kernel"
            raise KstppError(f"{cause}, so it cannot say which event led to which. `summary()` has what it can say.")
        own, found = own_rows(relations, self.source), self.findings
        labels = pd.Series(own.index, pd.MultiIndex.from_frame(relations[["sequence", "event"]]), dtype=object)
        parents = labels.reindex(pd.MultiIndex.from_frame(relations[["sequence", "exciting_event"]].fillna(-1)))
        stands = found.excitation.found or found.search.unanswerable is not None
        added = {
            "triggered": (1 - relations["background_share"]) * stands,
            "parent": parents.where(parents.notna() & stands, None).convert_dtypes(),
            "parent_share": relations["exciting_share"].fillna(0) * stands,
            "offspring": relations["offspring"] * stands,
        }
        return own.assign(**{name + "_" * (name in own): each.array for name, each in added.items()})

    def plot(self, kind: str = "events", ax: Axes | None = None) -> Axes:
        """Draw on `ax`, or on new axes, and return them.

        Args:
            kind: `events`, `background` or `forecast` for a map; `counts` over time; or the influence by `lag` or by
                `distance`.
            ax: Matplotlib axes.
        """
        return plots.plot(self, kind, ax)

    def save(self, folder: str | Path, public: bool | None = None) -> None:
        """Write what `kstpp analyse` writes; if `public`, only what holds no single event and no model."""
        write_analysis(self, Path(folder), self.public if public is None else public)
