"""The places where a forecast expects most, numbered alike in its table, its picture and its map."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
import shapely

from kstpp.data.areas import Areas
from kstpp.data.frame import Frame
from kstpp.report.page.document import Block, Cell, Column, Table, Text
from kstpp.report.page.wording import chance, counted, number, place
from kstpp.simulation.cells import run_on

_LISTED, _MOST = 10, 14
"""A tie is listed whole or not at all."""
_FIGURES = ("Expected events", "90% interval", "At least one", "Observed")


def listed(ranks: pd.Series) -> pd.Series:
    """Which places are among the riskiest."""
    return ((ranks <= _LISTED) & (ranks + ranks.map(ranks.value_counts()) - 1 <= _MOST)).fillna(False).astype(bool)


@dataclass(frozen=True)
class Riskiest:
    rows: pd.DataFrame
    """Those of `Forecast.cells` or `areas`, with a `name`, a `label`, and the `x` and `y` of the user."""
    areas: Areas | None
    tied: int
    """The places that share the next rank, if they are too many to list."""

    @classmethod
    def named(cls, table: pd.DataFrame) -> "Riskiest":
        """With no positions."""
        ranks, chosen = table["rank"].astype("Int64"), listed(table["rank"].astype("Int64"))
        rows = table[chosen].sort_values("expected", ascending=False, kind="stable")
        labels = [f"{rank}{'=' * int((ranks == rank).sum() > 1)}" for rank in ranks[rows.index]]
        return cls(rows.assign(name=rows.get("area"), label=labels), None, int((~chosen & (ranks <= _LISTED)).sum()))

    @classmethod
    def of(cls, table: pd.DataFrame, frame: Frame, areas: Areas | None = None) -> "Riskiest":
        rows = (found := cls.named(table)).rows
        if areas is None:
            middles = (rows.iloc[:, [0, 2]].to_numpy() + rows.iloc[:, [1, 3]].to_numpy()) / 2
            rows = rows.assign(name=[f"Around {place(x, y, frame)}" for x, y in middles])
        else:
            middles = frame.unproject(shapely.get_coordinates(shapely.point_on_surface(areas.shapes[rows.index])))
        x, y = run_on(frame, middles).T
        return cls(rows.assign(x=x, y=y), areas, found.tied)

    def table(self) -> Block:
        kind = "area" if "area" in self.rows else "cell"
        if self.rows.empty:
            return Text("No place stands out." + f" {counted(self.tied, kind)} tie for the most." * bool(self.tied))
        figures = [_figures(row) for row in self.rows.to_dict("records")]
        columns = [Column("Number", numeric=False), Column("Place", numeric=False), *map(Column, figures[0])]
        rows = [
            list(map(Cell, [label, name, *own.values()]))
            for label, name, own in zip(self.rows["label"], self.rows["name"], figures, strict=True)
        ]
        caption = (
            f"By the number of events expected in the whole {kind}, so a larger one ranks higher for the same density. "
            "Places marked = tie: the simulations cannot tell them apart."
        )
        notes = [f"The next {counted(self.tied, kind)} tie."] * bool(self.tied)
        return Table("riskiest", "The riskiest places", columns, rows, caption, notes)

    def to_json(self) -> list[dict[str, Any]]:
        """As `browser/forecast.js` takes them."""
        return [
            {key: row[key] for key in ("name", "x", "y")}
            | {"rank": row["label"], "expected": number(row["expected"], 3), "facts": list(_figures(row).items())}
            for row in self.rows.to_dict("records")
        ]


def _figures(row: dict[Any, Any]) -> dict[str, str]:
    texts = [number(row["expected"], 3), f"{row['q05']:,} to {row['q95']:,}", chance(row["probability"])]
    texts += [f"{row['observed']:,}"] if "observed" in row else []
    return dict(zip(_FIGURES, texts, strict=False))
