"""Rate ratios and relative risk, as sentences, a table and a map."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from kstpp.data.domain import Domain
from kstpp.inference.covariates import CovariateEffects, RateRatio, RelativeRisk
from kstpp.report.explanation.intervals import interval, share, with_interval
from kstpp.report.figures import style
from kstpp.report.figures.maps import label_map, paint
from kstpp.report.page.document import Block, Cell, Column, Picture, Section, Table, Text
from kstpp.report.page.wording import number

_CHANCE = 0.025
_REFITTED = (
    "Many events repeat an address. The model gives those weights of their own, which would hide what sets one place "
    "apart from another. So what varies by place comes from a second fit, with a coarser map and neither those weights "
    "nor influence. Places that were moved to an address in another district pull a ratio towards 1."
)


def covariate_findings(effects: CovariateEffects) -> list[tuple[str, str]]:
    found = [("Covariates", _ratio_sentence(effects.ratios))] if effects.ratios else []
    return found + ([("Relative risk", _risk_sentence(effects.risk))] if effects.risk else [])


def covariate_sections(effects: CovariateEffects, domain: Domain) -> list[Section]:
    blocks: list[Block] = [_ratio_table(effects.ratios)] if effects.ratios else []
    if effects.risk is not None:
        caption = (
            f"The background for each unit of {effects.risk.name}, as a multiple of that of the whole region. It "
            f"includes what covariates explain, and {'also' if effects.refitted else 'leaves out'} triggered events. "
            "Lines enclose places whose 95% interval lies above 1 (solid) or below it (dashed); each place is "
            "judged alone."
        )
        blocks.append(Picture("risk", _risk_map(effects.risk, domain), "Relative risk", caption, half=True))
    title = "Covariates" if effects.ratios else "Exposure"
    return [Section(title, blocks + [Text(_REFITTED)] * effects.refitted)] if blocks else []


def covariate_limits(domain: Domain) -> list[tuple[str, str]]:
    if (given := domain.covariates) is None:
        return []
    parts = []
    if given.exposure is not None:
        parts.append(f"The rivals, Poisson and STHP too, are given the exposure {given.exposure.given.name}.")
    if given.fields:
        parts.append(
            "A rate ratio is an association: anything that varies as the covariate does may be behind it, and one of "
            "districts says nothing of individuals."
        )
    if any(field.dated for field in given.every):
        parts.append(
            "The test for influence allows for what is dated in the region as a whole. A spell in a few districts can "
            "still pass for influence."
        )
    return [("Covariates" if given.fields else "Exposure", " ".join(parts))]


def _ratio_sentence(ratios: list[RateRatio]) -> str:
    clear = [each for each in ratios if (own := each.over(each.step)).low > 1 or own.high < 1]  # type: ignore[operator]
    parts = [
        f"by {with_interval(each.over(each.step), _factor)} for {number(each.step, 3)} more of {each.name}"
        for each in clear
    ]
    sentences = [f"With all else the same, the background is multiplied {'; '.join(parts)}."] * bool(clear)
    if others := [each.name for each in ratios if each not in clear]:
        sentences.append(f"No clear effect shows for {', '.join(others)}; the table says how large one could be.")
    return " ".join(sentences)


def _ratio_table(ratios: list[RateRatio]) -> Table:
    columns = [Column("Covariate", numeric=False), Column("Step", "For a step more")]
    columns += [
        Column(name, f"For {what} more") for what in ("a step", "one unit") for name in ("Ratio", "95% interval")
    ]
    rows = []
    for each in ratios:
        texts = [each.name, number(each.step, 3)]
        for own in (each.over(each.step), each.over(1.0)):
            texts += [_factor(own.estimate), interval(own, _factor)]
        rows.append([Cell(text) for text in texts])
    caption = (
        "The factor on the background, with the other covariates held fixed. A step is the covariate's standard "
        "deviation over the region and the time, or 1 if it is 0 or 1. The intervals allow for the map, the trend and "
        "the season explaining the same, so that of a smooth covariate is wide. They are not corrected for "
        "their number."
    )
    return Table("covariates", "Rate ratios", columns, rows, caption)


def _factor(value: float) -> str:
    """With the digits that tell it from 1."""
    if 0 < abs(value - 1) < 0.01:
        return f"{value:.{min(1 - int(np.floor(np.log10(abs(value - 1)))), 15)}f}"
    return f"{value:.2f}" if 0.1 <= value < 10 else f"{value:.3g}"


def _risk_sentence(risk: RelativeRisk) -> str:
    above, below = (float(risk.shares[risk.clearly(sign)].sum()) for sign in (1, -1))
    spread = f"from {risk.quantile(0.05):.2f} to {risk.quantile(0.95):.2f} times the region's"
    sentence = f"For 90% of the exposure ({risk.name}), the risk is {spread}."
    if max(above, below) <= _CHANCE:
        return f"{sentence} No more of it is clearly above or below 1 than chance would give."
    return f"{sentence} It is clearly above 1 for {share(above)} of the exposure, and clearly below for {share(below)}."


@style.drawing
def _risk_map(risk: RelativeRisk, domain: Domain) -> Figure:
    region, figure = domain.region, Figure(figsize=style.HALF, layout="compressed")
    axes, most = figure.subplots(), float(np.clip(max(risk.quantile(0.995), 1 / risk.quantile(0.005)), 1.5, 30))
    image = paint(axes, region, risk.risks.values, smooth=False, norm=LogNorm(1 / most, most), cmap=style.DIVERGING)
    for sign, dashes in ((1, "solid"), (-1, "dashed")):
        if (clear := risk.clearly(sign)).any() and not clear.all():
            lines: dict[str, Any] = {"colors": style.INK, "linewidths": 0.7, "linestyles": dashes}
            axes.contour(clear.T.astype(float), [0.5], origin="lower", extent=region.bounds, **lines)
    label_map(axes, region, domain.frame)
    bar = figure.colorbar(image, ax=axes, label="relative risk", aspect=30, pad=0.03, extend="both")
    ticks = [tick for tick in (0.05, 0.1, 0.2, 0.5, 0.7, 1, 1.4, 2, 5, 10, 20) if 1 / most <= tick <= most]
    bar.set_ticks(ticks, labels=[f"{tick:g}" for tick in ticks])
    bar.ax.yaxis.set_minor_locator(NullLocator())
    bar.ax.spines[:].set_visible(False)
    return figure
