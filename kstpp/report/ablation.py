"""The tables of a field study's variants, and of its sets with times and places paired at random."""

from collections.abc import Mapping
from typing import Any

from kstpp.inference.ablation import MOST_EVENTS
from kstpp.report.page.document import Cell, Column, Section, Table
from kstpp.report.page.wording import decimals

Ablations = Mapping[str, Mapping[str, Any]]
_SET = Column("Set", numeric=False)


def ablation_sections(sets: Ablations) -> list[Section]:
    return [Section("Variants", [_gains(sets), _shares(sets)]), Section("Shuffled", [_shuffled(sets)])] if sets else []


def _names(sets: Ablations) -> list[str]:
    return sorted({name for own in sets.values() for name in own["variants"]})


def _gains(sets: Ablations) -> Table:
    def cell(result: Mapping[str, Any] | None) -> Cell:
        if result is None or not (gain := result.get("gain")):
            return Cell("stopped" if result and "error" in result else "")
        mean, low, high = (decimals(gain[key], 3, True) for key in ("mean", "low", "high"))
        return Cell(f"{mean} ({low} to {high})", gain["mean"])

    names = _names(sets)
    rows = [
        [Cell(name), Cell(own["family"]), *(cell(own["variants"].get(each)) for each in names)]
        for name, own in sets.items()
    ]
    caption = (
        f"In nats an event, with a paired 95% interval; one that holds zero is a tie. Each set gives its first "
        f"{MOST_EVENTS:,} events, without types. The last 15% of those are left out, and the 15% before them are "
        "scored. A cell is empty where the default is that variant already."
    )
    columns = [_SET, Column("Default family", numeric=False), *map(Column, names)]
    return Table("variants", "What the default gains over each variant", columns, rows, caption)


def _share(result: Mapping[str, Any] | None, key: str) -> Cell:
    return Cell(decimals(result[key], 2), result[key]) if result and key in result else Cell()


def _shares(sets: Ablations) -> Table:
    names = _names(sets)
    rows = [
        [Cell(name), *(_share(each, "attributed") for each in (own, *map(own["variants"].get, names)))]
        for name, own in sets.items()
    ]
    columns = [_SET, Column("Default"), *map(Column, names)]
    return Table("variant-shares", "The share that each of those fits puts down to influence", columns, rows)


def _shuffled(sets: Ablations) -> Table:
    rows = [
        [Cell(name), _share(null, "share"), _share(null, "attributed"), Cell("yes" if null["everywhere"] else "no")]
        for name, own in sets.items()
        for null in [own["shuffled"]]
    ]
    columns = [_SET, Column("Reported share"), Column("The model alone")]
    caption = (
        "No local influence is left, but the times still come in bursts. The model's kernel follows those over the "
        "whole region. The test tells them from local influence, and the report then gives no share."
    )
    columns.append(Column("Bursts of the whole region found", numeric=False))
    return Table("shuffled", "With times and places paired at random", columns, rows, caption)
