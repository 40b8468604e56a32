"""The triggered share beside that of other choices of the events."""

from kstpp.inference.estimates import Estimate
from kstpp.inference.findings import Findings
from kstpp.inference.sensitivity import Variant
from kstpp.report.explanation.intervals import share, with_interval
from kstpp.report.page.document import Cell, Column, Section, Table

_CAPTION = (
    "Each further row is a new fit and a new test on those events alone. A share is zero where the test finds no "
    "excitation. A higher threshold of magnitude lowers the share, as it leaves out the parents of some events."
)


def sensitivity_section(found: Findings) -> Section:
    columns = [Column("Events", numeric=False), Column("Number"), Column("Triggered share")]
    columns += [Column(name, "95% interval") for name in ("from", "to")]
    rows = [
        [Cell(each.choice), Cell(f"{each.events:,}", each.events), *_cells(each.share)]
        for each in (Variant("All", found.events.count, found.triggered_share), *found.sensitivity)
    ]
    return Section("Sensitivity", [Table("sensitivity", "How the share depends on choices", columns, rows, _CAPTION)])


def sensitivity_sentence(found: Findings) -> str:
    told = (
        (each.choice, f"gives a share of {with_interval(each.share, share)}" if each.share else "broke down")
        for each in found.sensitivity
    )
    return " ".join(f"{choice}, a new fit {outcome}." for choice, outcome in told)


def _cells(own: Estimate | None) -> list[Cell]:
    values = (own.estimate, own.low, own.high) if own else (None,) * 3
    return [Cell() if value is None else Cell(share(value), value) for value in values]
