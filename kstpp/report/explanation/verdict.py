"""Whether a fit can be trusted, in a sentence and in a table."""

from kstpp.inference.trust import Trust
from kstpp.report.page.document import Cell, Column, Table
from kstpp.report.page.wording import counted

TITLES = {
    "count": "Total count",
    "posterior_draws": "Posterior draws",
    "triggered_share": "Triggered share",
    "held_out": "Held-out events",
    "poisson": "Against Poisson",
    "background": "Against the background",
    "convergence": "Convergence",
    "counts_by_period": "Counts by period",
    "counts_by_area": "Counts by area",
    "time_rescaling": "Time rescaling",
}
_UNUSABLE = "So this model states no finding, and its tables and forecast are not to be used."
_REMEDIES = (
    "Look for rows that repeat an event or have a default place or date, which `kstpp inspect` helps with. Then try "
    "the true --region, a shorter part of the file, another --seed or --family, or --model sthp."
)


def verdict_sentence(trust: Trust) -> str:
    if trust.verdict == "sound":
        return f"Sound. The fit passes all {len(trust.checks)} of its checks."
    if trust.verdict == "failed":
        causes = " ".join(check.detail for check in trust.missed if not check.touches)
        return f"Failed. {causes} {_UNUSABLE} {_REMEDIES}"
    doubts = " ".join(f"{check.detail} That touches {check.touches}." for check in trust.missed)
    return f"Doubtful. The fit misses {len(trust.missed)} of {counted(len(trust.checks), 'check')}. {doubts}"


def checks_table(trust: Trust) -> Table:
    columns = [Column(name, numeric=False) for name in ("Check", "Result", "Measured", "A miss touches")]
    rows = [
        [Cell(TITLES[each.name]), Cell("passed" if each.passed else "missed"), Cell(each.detail), Cell(touches)]
        for each in trust.checks
        for touches in [each.touches or "all: the fit has failed"]
    ]
    caption = "A fit can pass every check and still be wrong in a way that none of them sees."
    return Table("checks", "Each check", columns, rows, caption)
