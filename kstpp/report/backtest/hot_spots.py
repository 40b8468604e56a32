"""The table of hit rates, beside those of the maps that analysts use."""

from typing import Any

from kstpp.data.frame import Frame
from kstpp.evaluation.backtest.hot_spots import SIMPLE_MAPS
from kstpp.report.page.document import Cell, Column, Table
from kstpp.report.page.wording import counted, decimals, distance, duration, number


def hot_spots_table(summary: dict[str, Any], frame: Frame) -> Table:
    name, basis, rows = summary["model"], summary["hot_spot_basis"], []
    for share in next(iter(summary["hot_spots"].values())):
        for source, own in summary["hot_spots"].items():
            label = source if source in summary["models"] else SIMPLE_MAPS[source.rstrip("_")].capitalize()
            gain, rate = summary["hot_spot_gains"].get(source, {}).get(share), own[share]
            texts = [f"{float(share):.0%}", label, _percent(rate["hit_rate"]), number(rate["pai"]["estimate"], 3)]
            rows.append(list(map(Cell, texts + ([_percent(gain, True), gain["verdict"]] if gain else ["", ""]))))
    columns = [Column("Area", numeric=False), Column("Map", numeric=False), Column("Hit rate, %"), Column("PAI")]
    columns += [Column(f"Lead of {name}, points"), Column(f"{name} is", numeric=False)]
    among = (
        counted(basis["areas"], "named area")
        if "areas" in basis
        else f"cells of {basis['cell']:g}{'°' * frame.geographic}"
    )
    caption = (
        "The hit rate is the share of the events that fell in the part of the area with the highest density. The "
        f"prediction accuracy index, PAI, is that over the share of the area. The hot spots are chosen among {among}. "
        "Leads are paired by window, and brackets hold 95% intervals."
    )
    if "bandwidth" in basis:
        memory = (
            "no forgetting" if basis["half_life"] is None else f"a half-life of {duration(basis['half_life'], frame)}"
        )
        width = distance(basis["bandwidth"], frame)
        caption += f" The kernel density map was tuned on earlier windows, to {width} and {memory}."
    return Table("hot-spots", "Events caught in the hot spots", columns, rows, caption)


def _percent(estimate: dict[str, Any], signed: bool = False) -> str:
    value, low, high = (
        each if each is None else decimals(100 * each, 1, signed)
        for each in map(estimate.get, ("estimate", "low", "high"))
    )
    return f"{value}" + f" ({low} to {high})" * (low is not None)
