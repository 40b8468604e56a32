"""A verdict on each claim that the paper makes in words. A claim is left out if the study lacks what tests it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, pairwise

from kstpp.evaluation.paired import Difference, difference
from kstpp.evaluation.recovery import CORRELATION_LAGS, SPARSITY_LAGS, lag_key
from kstpp.report.page.document import Cell, Column, Table
from kstpp.report.page.wording import number
from kstpp.report.study import published
from kstpp.report.study.ablations import ablation
from kstpp.report.study.cost_tables import Sweeps
from kstpp.report.study.judging import Verdict, all_of, in_every_seed, lower, quicker, shown, small
from kstpp.report.study.tables import PRESETS, STOPPED, Row, by_preset
from kstpp.significance import LEVEL

_RANKINGS = (
    ("marginal_error", 1, "KSTPP has the lowest marginal error."),
    ("full_error", 1, "KSTPP has the lowest full error."),
    ("distance", 1, "KSTPP predicts locations best."),
    ("time_rmse", 2, "KSTPP is among the best two at predicting times."),
)
_ALIKE = 0.05
"""Errors within this share of each other are insensitive to a setting."""
_TIMING = 1.5
"""Times within this factor tie."""
_WOBBLE = 0.02
"""The sparsity may fall by this much from one lag to the next in a kernel that fades."""
_UNPAIRED = "the errors were not kept event by event; run the evaluate stage again"


@dataclass(frozen=True)
class Finding:
    claim: str
    model: str
    verdict: Verdict
    evidence: str
    preset: str = "paper"

    def only(self, where: str) -> "Finding":
        """What was found is no test of the paper's claim."""
        if self.verdict is Verdict.NOT_COMPARABLE:
            return self
        return replace(self, verdict=Verdict.NOT_COMPARABLE, evidence=f"{self.evidence}; {where}: {self.verdict}")


def claim_table(datasets: Sequence[tuple[str, str, list[Row]]], sweeps: Sweeps) -> Table | None:
    """`datasets` holds the name, the source and the rows of each."""
    found = [
        (dataset, finding.only("on this small set") if source in published.STAND_INS else finding)
        for dataset, source, rows in datasets
        for judge in (_rankings, _signs, _fading, _inhibition, _ablations, _epochs)
        for finding in judge(rows, source)
    ]
    found += [("uniform", finding) for finding in _costs(sweeps)]
    body = [
        [Cell(str(text)) for text in (each.claim, dataset, each.preset, each.model, each.verdict, each.evidence)]
        for dataset, each in found
    ]
    columns = [Column(name, numeric=False) for name in ("Claim", "Dataset", "Preset", "Model", "Verdict", "Evidence")]
    caption = (
        f"{PRESETS} Rivals are the paper's, as fitted in this study. A difference of errors is paired on the same test "
        "events, and its 95% interval includes the noise of seeds where there are several. A tie means that the "
        f"evidence does not decide: an interval includes zero, seeds disagree, or times are within a factor of "
        f"{_TIMING:g}. A setting matters little if all intervals lie within {_ALIKE:.0%} of the error."
    )
    notes = [STOPPED] * any("†" in cell.text for cells in body for cell in cells)
    return Table("claims", "The paper's claims", columns, body, caption, notes) if body else None


def _rivals(rows: list[Row], source: str, key: str) -> list[Row]:
    """Each rival for which the paper gives the score `key`, lowest first; empty unless all were run."""
    wanted = [model for model, known in published.figures(source).items() if key in known and model != "kstpp"]
    first = {row.model: row for row in reversed(rows) if row.values(key)}
    rivals = [first[model] for model in wanted] if set(wanted) <= set(first) else []
    return sorted(rivals, key=lambda row: _mean(row, key))


def _mean(row: Row, key: str) -> float:
    value = row.mean(key)
    return float("nan") if value is None else value


def _gaps(pairs: Sequence[tuple[Row, Row]], key: str) -> list[Difference]:
    """Empty unless every seed of every row has its errors."""
    if not all(key in row.errors for pair in pairs for row in pair):
        return []
    return [difference(ours.errors[key], theirs.errors[key]) for ours, theirs in pairs]


def _rankings(rows: list[Row], source: str) -> Iterator[Finding]:
    for key, places, claim in _RANKINGS:
        for preset, row in by_preset(rows).items() if (rivals := _rivals(rows, source, key)) else ():
            if not (gaps := _gaps([(row, rival) for rival in rivals], key)):
                yield Finding(claim, row.name, Verdict.NOT_COMPARABLE, _UNPAIRED, preset)
                continue
            verdicts = [lower(gap) for gap in gaps]
            verdict = all_of(verdicts, but=places - 1)
            # The nearest rivals, unless others decide the verdict.
            deciding = sorted(range(len(gaps)), key=lambda index: verdicts[index] is Verdict.HOLDS)
            deciding.sort(key=lambda index: verdicts[index] is not Verdict.FAILS)
            against = [f"less {rivals[index].name}'s: {shown(gaps[index])}" for index in deciding[:places]]
            yield Finding(claim, row.name, verdict, "; ".join([number(_mean(row, key), 3), *against]), preset)


def _signs(rows: list[Row], source: str) -> Iterator[Finding]:
    keys = [lag_key("kernel_correlation", lag) for lag in CORRELATION_LAGS]
    rivals = {key: _mean(found[-1], key) for key in keys if (found := _rivals(rows, source, key))}
    for preset, row in by_preset(rows).items() if rivals else ():
        # A flat kernel has no correlation.
        lowest, theirs = [min(seed.get(key) or 0.0 for key in rivals) for seed in row.metrics], min(rivals.values())
        claim = "KSTPP finds both excitation and inhibition, and STHP does not."
        evidence = f"lowest kernel correlation {number(min(lowest), 2)}; STHP's is {number(theirs, 2)}"
        yield Finding(claim, row.name, in_every_seed(each > 0.5 > theirs for each in lowest), evidence, preset)


def _fading(rows: list[Row], source: str) -> Iterator[Finding]:
    keys = [lag_key("sparsity", lag) for lag in SPARSITY_LAGS]
    for preset, row in by_preset(rows).items() if source == "earthquake" else ():
        if seeds := list(zip(*map(row.values, keys), strict=True)):
            verdict = in_every_seed(
                0.5 < shares[0] < shares[-1] and all(later > earlier - _WOBBLE for earlier, later in pairwise(shares))
                for shares in seeds
            )
            evidence = f"sparsity by lag {', '.join(f'{_mean(row, key):.3f}' for key in keys)}"
            yield Finding("Influence is local and fades with the lag.", row.name, verdict, evidence, preset)


def _inhibition(rows: list[Row], source: str) -> Iterator[Finding]:
    """The test for influence decides whether the data has any, since a fitted kernel dips below zero by noise too."""
    claim = "An earthquake inhibits some places just afterwards."
    for preset, row in by_preset(rows).items() if source == "earthquake" else ():
        if not (shares := row.values("inhibition_0")):
            continue
        kernel = f"the kernel inhibits at {_mean(row, 'inhibition_0'):.1%} of offsets at lag 0"
        if (p_value := row.mean("inhibition_p_value")) is None:
            yield Finding(claim, row.name, Verdict.NOT_COMPARABLE, f"no test for inhibition; {kernel}", preset)
            continue
        found = p_value <= LEVEL
        evidence = f"the test finds {'' if found else 'no '}inhibition (p = {number(p_value)}); {kernel}"
        yield Finding(claim, row.name, in_every_seed(found and share > 0 for share in shares), evidence, preset)


def _ablations(rows: list[Row], source: str) -> Iterator[Finding]:
    if published.STAND_INS.get(source, source) != "covid19":
        return
    rows = [row for row in rows if row.runs[0].preset == "paper"]
    if group := ablation(rows, "quadrature"):
        claim, gaps = (
            "Finer quadrature lowers the distance.",
            _gaps([(group[max(group)], group[min(group)])], "distance"),
        )
        if gaps:
            yield Finding(claim, "ablation", lower(gaps[0]), f"the finest rule less the coarsest: {shown(gaps[0])}")
        else:
            yield Finding(claim, "ablation", Verdict.NOT_COMPARABLE, _UNPAIRED)
    for key, name in (("influence_grid", "inducing grid"), ("kernel", "covariance function")):
        if group := ablation(rows, key):
            yield Finding(f"The {name} matters little.", "ablation", *_insensitive(list(group.values())))


def _insensitive(rows: list[Row]) -> tuple[Verdict, str]:
    verdicts, evidence = [], []
    for key, name in (("distance", "distance"), ("time_rmse", "time RMSE")):
        if not (gaps := _gaps(list(combinations(sorted(rows, key=lambda row: -_mean(row, key)), 2)), key)):
            return Verdict.NOT_COMPARABLE, _UNPAIRED
        best = min(_mean(row, key) for row in rows)
        verdicts += [small(gap, _ALIKE * best) for gap in gaps]
        evidence.append(f"{name} {number(best, 3)}, at worst {shown(max(gaps, key=lambda gap: gap.mean))}")
    return all_of(verdicts), "; ".join(evidence)


def _epochs(rows: list[Row], source: str) -> Iterator[Finding]:
    rivals = _rivals(rows, source, "epoch_seconds")
    seconds = {row.model: _mean(row, "epoch_seconds") for row in rivals}
    for preset, row in by_preset(rows).items() if seconds else ():
        ours, claim = _mean(row, "epoch_seconds"), "An epoch takes less than DSTPP's, and at most twice NSTPP's."
        evidence = f"{number(ours, 2)} s; DSTPP {number(seconds['dstpp'], 2)} s, NSTPP {number(seconds['nstpp'], 2)} s"
        verdict = quicker(ours, min(seconds["dstpp"], 2 * seconds["nstpp"]), _TIMING)
        finding, runs = Finding(claim, row.name, verdict, evidence, preset), [each.runs[0] for each in (row, *rivals)]
        alike = all(str(run.record.get("device")).startswith("cuda") for run in runs)
        alike &= all(run.preset == "paper" for run in runs[1:])
        yield finding if alike else finding.only("without a GPU or the rivals' full size")


def _costs(sweeps: Sweeps) -> Iterator[Finding]:
    growth = {}
    for factor, points in sweeps.items():
        ordered = sorted((point[factor], point["epoch_seconds"]) for point in points if point["preset"] == "paper")
        if len(ordered) > 1:
            growth[factor] = ordered[-1][1] / ordered[0][1]
    if "length" in growth and len(growth) > 1:
        claim = "Sequence length drives the cost more than either grid."
        factors = ", ".join(f"{ratio:.1f} times by {factor}" for factor, ratio in growth.items())
        grids = max(ratio for factor, ratio in growth.items() if factor != "length")
        yield Finding(claim, "cost sweep", quicker(grids, growth["length"], _TIMING), f"an epoch grows {factors}")
