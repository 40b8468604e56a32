"""The report of a field study: what `kstpp analyse` said of real files, and whether it trusted itself."""

import json
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from kstpp.report.ablation import ablation_sections
from kstpp.report.explanation.verdict import TITLES
from kstpp.report.page.document import Block, Cell, Column, Page, Section, Table, Text
from kstpp.report.page.wording import counted, decimals, number
from kstpp.report.study.page import write_page

_VERDICTS = ("sound", "doubtful", "failed", "stopped")
_RIVALS = {
    "poisson": "Poisson",
    "sthp": "STHP",
    "etas": "ETAS",
    "etas_detection": "ETAS with missed events",
    "no_influence": "Background alone",
}
_MOST_COST = 3.0


@dataclass(frozen=True)
class Analysis:
    """One run of the command."""

    status: int
    seconds: float
    memory: float
    findings: Mapping[str, Any] | None
    whole: bool
    """Whether it ended well, with a report and a forecast."""

    @classmethod
    def read(cls, folder: Path) -> "Analysis":
        cost, numbers = json.loads((folder / "cost.json").read_bytes()), folder / "findings.json"
        written = all((folder / name).is_file() for name in ("report.html", "forecast/forecast.json"))
        findings = json.loads(numbers.read_bytes()) if numbers.is_file() else None
        return cls(**cost, findings=findings, whole=written and not cost["status"])

    @property
    def verdict(self) -> str:
        return "stopped" if self.findings is None else str(self.findings["trust"]["verdict"])


@dataclass(frozen=True)
class RealSet:
    name: str
    runs: list[Analysis]
    published: str
    credit: str
    ablation: Mapping[str, Any] | None = None
    """As from `kstpp.inference.ablation.ablate`."""

    @property
    def findings(self) -> list[Mapping[str, Any]]:
        return [run.findings for run in self.runs if run.findings]

    @property
    def events(self) -> int | None:
        return self.findings[0]["events"] if self.findings else None

    def cost_ratio(self, towns: Sequence[Analysis], what: str) -> float | None:
        """Of its dearest run over a town of its size, which is interpolated in logarithms."""
        known = sorted((town.findings["events"], getattr(town, what)) for town in towns if town.findings)
        if not known or self.events is None:
            return None
        usual = np.exp(np.interp(np.log(self.events), *np.log(known).T))
        return float(max(getattr(run, what) for run in self.runs) / usual)


def metrics(sets: Sequence[RealSet], towns: Sequence[Analysis]) -> dict[str, float]:
    runs = [run for each in sets for run in each.runs]
    figures: dict[str, float] = {"runs": len(runs), "whole": sum(run.whole for run in runs)}
    figures |= {verdict: sum(run.verdict == verdict for run in runs) for verdict in _VERDICTS}
    for what in ("seconds", "memory"):
        if ratios := [ratio for each in sets if (ratio := each.cost_ratio(towns, what))]:
            figures[f"largest_{what}_ratio"] = max(ratios)
    return figures


def write_field(
    name: str,
    sets: Sequence[RealSet],
    towns: Sequence[Analysis],
    folder: Path,
    description: str,
    missing: Sequence[str],
) -> Path:
    """Write `index.html`, `index.md` and their tables. `missing` names the runs without a result."""
    opening: list[Block] = [Text(description)] if description else []
    if missing:
        opening.insert(0, Text(f"This report lacks {'; '.join(missing)}.", warning=True))
    credits = [[Cell(each.name), Cell(each.credit)] for each in sets]
    sections = [
        Section("Verdicts", [*opening, Text(_summary(sets, towns)), _checks(sets), _misses(sets)]),
        Section("Findings", [_findings(sets), _horizons(sets)]),
        Section("Prediction", [_gains(sets)]),
        *ablation_sections({each.name: each.ablation for each in sets if each.ablation}),
        Section("Cost", [_costs(sets, towns)]),
        Section("Data", [Table("credits", "Sources", [_SET, Column("Source", numeric=False)], credits)]),
    ]
    minutes = sum(run.seconds for run in (*towns, *(run for each in sets for run in each.runs))) / 60
    subtitle = f"{counted(len(sets), 'real set')}, {number(minutes)} CPU minutes"
    return write_page(Page("kstpp study", name, subtitle, sections), folder)


_SET = Column("Set", numeric=False)


def _summary(sets: Sequence[RealSet], towns: Sequence[Analysis]) -> str:
    figures = metrics(sets, towns)
    verdicts = ", ".join(f"{figures[each]} {each}" for each in _VERDICTS if figures[each])
    text = f"{figures['whole']} of {figures['runs']} runs ended with a report and a forecast. Verdicts: {verdicts}."
    for what, word in (("seconds", "time"), ("memory", "memory")) if towns else ():
        dear = [each.name for each in sets if (each.cost_ratio(towns, what) or 0) > _MOST_COST]
        text += f" Over {_MOST_COST:g} times the {word} of a simulated town of its size: {', '.join(dear) or 'none'}."
    return text


def _tally(words: Sequence[str]) -> Cell:
    counts = Counter(words)
    return Cell(", ".join(word if count == len(words) else f"{count} {word}" for word, count in counts.items()))


def _checks(sets: Sequence[RealSet]) -> Table:
    rows = []
    for each in sets:
        row = [Cell(each.name), Cell(f"{each.events:,}", each.events) if each.events else Cell()]
        row += [Cell(str(len(each.runs)), len(each.runs)), _tally([run.verdict for run in each.runs])]
        for name in TITLES:
            passes = [own["passed"] for run in each.findings for own in run["trust"]["checks"] if own["name"] == name]
            row.append(Cell(str(sum(passes)), sum(passes)) if passes else Cell())
        rows.append(row)
    columns = [_SET, Column("Events"), Column("Seeds"), Column("Verdict", numeric=False)]
    columns += [Column(title, "Seeds that pass") for title in TITLES.values()]
    return Table("checks", "Each set's verdict and checks", columns, rows)


def _misses(sets: Sequence[RealSet]) -> Table:
    rows = []
    for each in sets:
        missed = [own for run in each.findings[::-1] for own in run["trust"]["checks"] if not own["passed"]]
        details = {own["name"]: own["detail"] for own in missed}
        rows += [[Cell(each.name), Cell(TITLES[name]), Cell(details[name])] for name in TITLES if name in details]
    columns = [_SET, Column("Check", numeric=False), Column("On the first seed that misses it", numeric=False)]
    return Table("misses", "What was missed", columns, rows)


def _spread(estimates: Sequence[Mapping[str, float] | None], say: Callable[[float], str]) -> list[Cell]:
    """The first seed that has one, with its interval; and the range of all seeds' estimates."""
    if not (given := [each for each in estimates if each]):
        return [Cell(), Cell()]
    first, values = given[0], [each["estimate"] for each in given]
    ends = "" if first["low"] is None else f" ({say(first['low'])} to {say(first['high'])})"
    seeds = Cell(f"{say(min(values))} to {say(max(values))}") if len(values) > 1 else Cell()
    return [Cell(say(first["estimate"]) + ends, first["estimate"]), seeds]


def _findings(sets: Sequence[RealSet]) -> Table:
    rows = []
    for each in sets:
        runs = each.findings
        row = [Cell(each.name), _tally([run["family"] for run in runs])]
        for sign in ("excitation", "inhibition"):
            words = ["no answer" if run["unanswerable"] else "found" if run[sign]["found"] else "none" for run in runs]
            row.append(_tally(words))
        row += _spread([run["triggered_share"] for run in runs], lambda share: decimals(share, 2))
        for key in ("median_lag", "median_distance"):
            row += _spread([run["excitation"][key] for run in runs], number)
        units = ", ".join(unit or "the file's" for unit in runs[0]["units"].values()) if runs else ""
        rows.append([*row, Cell(units), Cell(each.published)])
    columns = [_SET, Column("Family", numeric=False)]
    columns += [Column(sign, "The test", numeric=False) for sign in ("Excitation", "Inhibition")]
    groups = ("Triggered share", "Median lag", "Median distance")
    columns += [Column(name, group) for group in groups for name in ("Estimate", "By seed")]
    columns += [Column("Units", numeric=False), Column("Published", published=True, numeric=False)]
    caption = (
        "Estimates are the first seed's, with 95% intervals. A failed fit gives none. A published figure comes from "
        "another model, and often from another cut of the data: it is context, and no truth."
    )
    return Table("findings", "What each set's analysis found", columns, rows, caption)


def _horizons(sets: Sequence[RealSet]) -> Table:
    rows = []
    for each in sets:
        for run in each.findings[:1]:
            parts = (
                f"{decimals(own['share']['estimate'], 2)} within {number(own['lag'])}"
                for own in run["share_by_horizon"]
            )
            rows.append([Cell(each.name), Cell("; ".join(parts)), Cell(run["units"]["time"] or "the file's")])
    columns = [_SET, Column("Triggered share, on the first seed", numeric=False), Column("Unit", numeric=False)]
    return Table("horizons", "The share by horizon", columns, rows)


def _gains(sets: Sequence[RealSet]) -> Table:
    rows = []
    for each in sets:
        row = [Cell(each.name), Cell(f"{each.findings[0]['gain_on']['events']:,}") if each.findings else Cell()]
        for rival in _RIVALS:
            row += _spread([run["gain"].get(rival) for run in each.findings], lambda gain: decimals(gain, 2, True))
        rows.append(row)
    columns = [_SET, Column("Held-out events")]
    columns += [Column(name, title) for title in _RIVALS.values() for name in ("Gain", "By seed")]
    caption = "In nats an event, for the first seed, with a paired 95% interval. One that holds zero is a tie."
    return Table("gains", "Gain over each rival", columns, rows, caption)


def _costs(sets: Sequence[RealSet], towns: Sequence[Analysis]) -> Table:
    def cells(name: str, runs: Sequence[Analysis], ratios: Sequence[float | None]) -> list[Cell]:
        figures = median(run.seconds for run in runs), ratios[0], max(run.memory for run in runs), ratios[1]
        shown = [Cell() if x is None else Cell(decimals(x, n), x) for x, n in zip(figures, (0, 1, 2, 1), strict=True)]
        return [Cell(name), Cell(f"{sum(run.whole for run in runs)} of {len(runs)}"), *shown]

    rows = [cells(each.name, each.runs, [each.cost_ratio(towns, x) for x in ("seconds", "memory")]) for each in sets]
    rows += [cells(f"A town of {town.findings['events']:,}", [town], [None, None]) for town in towns if town.findings]
    columns = [_SET, Column("Ended whole"), Column("CPU seconds", "Time"), Column("Over a town", "Time")]
    columns += [Column("Peak GB", "Memory"), Column("Over a town", "Memory")]
    caption = (
        "Each run has one thread, and includes the rivals, the report and the forecast. Seconds are the median of the "
        "seeds. Ratios take the dearest seed, and a town of the set's size, interpolated between those below."
    )
    return Table("costs", "Time and memory", columns, rows, caption)
