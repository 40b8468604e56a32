"""A verdict on each claim that the paper makes in words. A claim is left out if the study lacks what tests it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from kstpp.evaluation.recovery import CORRELATION_LAGS, SPARSITY_LAGS, lag_key
from kstpp.report.page.document import Cell, Column, Table
from kstpp.report.page.wording import number
from kstpp.report.study import published
from kstpp.report.study.ablations import ablation
from kstpp.report.study.cost_tables import Sweeps
from kstpp.report.study.tables import STOPPED, Row, by_preset
from kstpp.report.study.verdicts import MARGIN

_RANKINGS = (
    ("marginal_error", 1, "KSTPP has the lowest marginal error."),
    ("full_error", 1, "KSTPP has the lowest full error."),
    ("distance", 1, "KSTPP predicts locations best."),
    ("time_rmse", 2, "KSTPP is among the best two at predicting times."),
)
_ALIKE = 0.05
"""Errors within this share of each other are insensitive to a setting."""


@dataclass(frozen=True)
class Finding:
    claim: str
    model: str
    holds: bool
    evidence: str


def claim_table(datasets: Sequence[tuple[str, str, list[Row]]], sweeps: Sweeps) -> Table | None:
    """`datasets` holds the name, the source and the rows of each."""
    found = [
        (dataset, source in published.STAND_INS, finding)
        for dataset, source, rows in datasets
        for judge in (_rankings, _signs, _patterns, _ablations, _epochs)
        for finding in judge(rows, source)
    ]
    found += [("uniform", False, finding) for finding in _costs(sweeps)]
    body = [
        [Cell(text) for text in (each.claim, dataset, each.model, _word(each.holds, stand_in), each.evidence)]
        for dataset, stand_in, each in found
    ]
    columns = [Column(name, numeric=False) for name in ("Claim", "Dataset", "Model", "Verdict", "In this study")]
    caption = (
        f"Rivals are the paper's, as fitted in this study. Errors within {MARGIN:.0%} of each other tie in a ranking, "
        f"and a setting matters little if it moves each error by less than {_ALIKE:.0%}."
    )
    notes = [STOPPED] * any("†" in cell.text for cells in body for cell in cells)
    return Table("claims", "The paper's claims", columns, body, caption, notes) if body else None


def _word(holds: bool, stand_in: bool) -> str:
    if stand_in:
        return f"not testable here; {'holds' if holds else 'fails'} on the small set"
    return "reproduced" if holds else "not reproduced"


def _rivals(rows: list[Row], source: str, key: str) -> dict[str, float]:
    """The score `key` of each rival for which the paper gives it; empty unless all were run."""
    wanted = [model for model, known in published.figures(source).items() if key in known and model != "kstpp"]
    first = {row.model: row for row in reversed(rows) if row.values(key)}
    return {first[model].name: _mean(first[model], key) for model in wanted} if set(wanted) <= set(first) else {}


def _mean(row: Row, key: str) -> float:
    value = row.mean(key)
    return float("nan") if value is None else value


def _rankings(rows: list[Row], source: str) -> Iterator[Finding]:
    for key, places, claim in _RANKINGS:
        for row in by_preset(rows).values() if (rivals := _rivals(rows, source, key)) else ():
            ours, best = _mean(row, key), min(rivals, key=rivals.__getitem__)
            ahead = sum(value < (1 - MARGIN) * ours for value in rivals.values())
            evidence = f"{number(ours, 3)}; the best rival, {best}, has {number(rivals[best], 3)}"
            yield Finding(claim, row.name, ahead < places, evidence)


def _signs(rows: list[Row], source: str) -> Iterator[Finding]:
    keys = [lag_key("kernel_correlation", lag) for lag in CORRELATION_LAGS]
    rivals = {key: max(values.values()) for key in keys if (values := _rivals(rows, source, key))}
    for row in by_preset(rows).values() if rivals else ():
        lowest, theirs = min(_mean(row, key) for key in rivals), min(rivals.values())
        claim = "KSTPP finds both excitation and inhibition, and STHP does not."
        evidence = f"lowest kernel correlation {number(lowest, 2)}; STHP's is {number(theirs, 2)}"
        yield Finding(claim, row.name, lowest > 0.5 > theirs, evidence)


def _patterns(rows: list[Row], source: str) -> Iterator[Finding]:
    for row in by_preset(rows).values() if source == "earthquake" else ():
        shares = [_mean(row, lag_key("sparsity", lag)) for lag in SPARSITY_LAGS]
        fades = shares[0] < shares[-1] and all(later > earlier - MARGIN for earlier, later in pairwise(shares))
        evidence = f"sparsity by lag {', '.join(f'{share:.3f}' for share in shares)}"
        yield Finding("Influence is local and fades with the lag.", row.name, fades and shares[0] > 0.5, evidence)
        share = _mean(row, "inhibition_0")
        evidence = f"{share:.1%} of offsets pass the paper's threshold at lag 0"
        yield Finding("An earthquake inhibits some places just afterwards.", row.name, share > 0, evidence)


def _ablations(rows: list[Row], source: str) -> Iterator[Finding]:
    if published.STAND_INS.get(source, source) != "covid19":
        return
    if group := ablation(rows, "quadrature"):
        coarse, fine = (_mean(group[size], "distance") for size in (min(group), max(group)))
        evidence = f"{number(coarse, 3)} on the coarsest rule, {number(fine, 3)} on the finest"
        yield Finding("Finer quadrature lowers the distance.", "ablation", fine < (1 - MARGIN) * coarse, evidence)
    for key, name in (("influence_grid", "inducing grid"), ("kernel", "covariance function")):
        if group := ablation(rows, key):
            errors = [[_mean(row, score) for row in group.values()] for score in ("distance", "time_rmse")]
            spreads = [max(each) / min(each) - 1 for each in errors]
            evidence = f"distance varies by {spreads[0]:.1%}, time RMSE by {spreads[1]:.1%}"
            yield Finding(f"The {name} matters little.", "ablation", max(spreads) < _ALIKE, evidence)


def _epochs(rows: list[Row], source: str) -> Iterator[Finding]:
    rivals = _rivals(rows, source, "epoch_seconds")
    seconds = {row.model: rivals[row.name] for row in rows if row.name in rivals}
    for row in by_preset(rows).values() if seconds else ():
        ours, claim = _mean(row, "epoch_seconds"), "An epoch takes less than DSTPP's, and at most twice NSTPP's."
        evidence = f"{number(ours, 2)} s; DSTPP {number(seconds['dstpp'], 2)} s, NSTPP {number(seconds['nstpp'], 2)} s"
        yield Finding(claim, row.name, ours < min(seconds["dstpp"], 2 * seconds["nstpp"]), evidence)


def _costs(sweeps: Sweeps) -> Iterator[Finding]:
    growth = {}
    for factor, points in sweeps.items():
        ordered = sorted((point[factor], point["epoch_seconds"]) for point in points if point["preset"] == "paper")
        if len(ordered) > 1:
            growth[factor] = ordered[-1][1] / ordered[0][1]
    if "length" in growth and len(growth) > 1:
        claim = "Sequence length drives the cost more than either grid."
        factors = ", ".join(f"{ratio:.1f} times by {factor}" for factor, ratio in growth.items())
        yield Finding(claim, "paper preset", growth["length"] == max(growth.values()), f"an epoch grows {factors}")
