"""What a fit says, in plain sentences."""

import math

import numpy as np

from kstpp.data.frame import Frame
from kstpp.evaluation.comparison import Gain
from kstpp.evaluation.diagnostics import Counts, Rescaling
from kstpp.evaluation.held_out import Trial
from kstpp.inference.reach import Effect
from kstpp.report.page.wording import counted, decimals, direction, distance, duration, number, percent

_NEGLIGIBLE_DEPARTURE = 0.02
_FEWEST_TO_JUDGE = 30
_FEWEST_CELLS = 10
_TESTED_ON = {
    "held out": "held-out events",
    "validation": "validation events",
    "other file": "events of this file",
    "training": "training events",
}
_CAVEATS = {
    "validation": "No event of this file is fully held out. The gains are measured on the validation events, which "
    "the model was not trained on but which decided when training stopped, so they are slightly flattering.",
    "other file": "This file does not match the data that the model was trained on, and its times cannot tell whether "
    "they overlap. The gains treat its events as held out; if any served to train or to validate it, they are "
    "flattering.",
    "training": "No event of this file is held out: all lie in the data or the period that the model was trained on. "
    "Gains and checks are therefore flattering. For a fair test, fit with --test-from, or report on later events.",
}


def background_sentence(share: float, excites: bool) -> str:
    meaning = "of the events are background: they would have happened with no earlier event."
    if share > 0.99:
        return f"Nearly all {meaning}"
    some = "Under 1%" if share < 0.01 else f"About {percent(share)}"
    doubt = "" if excites else ", on weak evidence"
    return f"{some} {meaning} The rest are put down to the influence of earlier ones{doubt}."


def excitation_sentence(effect: Effect, frame: Frame, claimed: bool) -> str:
    if not claimed:
        return "No material excitation: what the kernel adds is too small, or too uncertain, to claim."
    half, most = (duration(effect.lag(share), frame) for share in (0.5, 0.9))
    near, far = (distance(effect.distance(share), frame) for share in (0.5, 0.9))
    return (
        f"Half of the triggering happens within {half} of an event, and 90% within {most}. "
        f"Half of it lies within {near}, and 90% within {far}.{_leaning(effect, frame)}"
    )


def inhibition_sentence(effect: Effect, frame: Frame, claimed: bool) -> str:
    if not claimed:
        doubt = " The blue in the kernel is too faint, or too uncertain, to claim." if effect.events else ""
        return f"No material inhibition.{doubt}"
    lags = _range(duration(effect.lag(0.1), frame), duration(effect.lag(0.9), frame))
    distances = _range(distance(effect.distance(0.1), frame), distance(effect.distance(0.9), frame))
    return (
        f"An event makes others less likely, mostly {lags} later and {distances} away. That prevents about "
        f"{number(100 * effect.events)} events for every 100 that happen.{_leaning(effect, frame)}"
    )


def mark_sentence(name: str, marks: np.ndarray, offspring: np.ndarray, median: float) -> str:
    usual, top = float(np.interp(median, marks, offspring)), float(offspring[-1])
    return (
        f"An event of median {name} ({number(median, 3)}) directly triggers about {number(max(usual, 0))} others; "
        f"one of the highest {name} in training ({number(marks[-1], 3)}) about {number(max(top, 0))}."
    )


def gain_sentence(trial: Trial, bound: bool) -> str:
    if trial.events.count < _FEWEST_TO_JUDGE:
        return f"With {tested_on(trial)}, there are too few to compare models."
    clauses = [_comparison(rival, headline(gains)) for rival, gains in trial.gains.items()]
    whose = tested_on(trial)
    what = "" if all("joint" in gains for gains in trial.gains.values()) else " in time"
    note = " Its likelihood is a lower bound, so its true gain may be higher." if bound else ""
    return f"On {whose}, the model predicts{what} {', and '.join(clauses)}.{note}"


def checks_sentence(check: Rescaling | None, cells: Counts | None) -> str:
    parts = []
    if check is not None and len(check.uniforms) >= _FEWEST_TO_JUDGE:
        departure = f"by up to {number(100 * check.distance)} percentage points (p {_p_value(check.p_value)})"
        if check.p_value >= 0.05:
            parts.append(f"The timing of events passes the time-rescaling test (p {_p_value(check.p_value)}).")
        else:
            size = "slightly " if check.distance < _NEGLIGIBLE_DEPARTURE else ""
            parts.append(f"The timing of events departs {size}from the model, {departure}.")
    if cells is not None and (tested := cells.outliers())[1] >= _FEWEST_CELLS:
        parts.append(
            f"In {tested[0]:,} of {counted(tested[1], 'map cell')} with enough events the count is more than two "
            f"deviations from the model's; chance alone would give about {number(0.05 * tested[1])}."
        )
    return " ".join(parts)


def headline(gains: dict[str, Gain]) -> Gain:
    return gains.get("joint", gains["temporal"])


def nats(gain: Gain) -> str:
    return decimals(gain.mean, 2 if abs(gain.mean) >= 0.1 else 3, signed=True)


def tested_on(trial: Trial) -> str:
    count, all_of_them = trial.events.count, trial.division.tested.count
    some = f"{count:,}" if count == all_of_them else f"the last {count:,} of {all_of_them:,}"
    noun = _TESTED_ON[trial.division.standing]
    return f"{some} {noun.replace('events', 'event') if all_of_them == 1 else noun}"


def caveat(trial: Trial) -> str | None:
    return _CAVEATS.get(trial.division.standing)


def _comparison(rival: str, gain: Gain) -> str:
    size = f"{nats(gain)} nats an event"
    if gain.low > 0:
        factor = f", or {number(math.exp(gain.mean))} times the likelihood" if 0.1 < gain.mean < 30 else ""
        return f"better than {rival} ({size}{factor})"
    return f"worse than {rival} ({size})" if gain.high < 0 else f"about as well as {rival} ({size})"


def _leaning(effect: Effect, frame: Frame) -> str:
    sector = effect.direction()
    return "" if sector is None else f" It acts mostly {direction(sector, frame)}."


def _range(low: str, high: str) -> str:
    """'1 to 2 km' where the units agree."""
    (first, unit), other = low.split(" ", 1), high.split(" ", 1)[1]
    return f"{first if unit.rstrip('s') == other.rstrip('s') else low} to {high}"


def _p_value(value: float) -> str:
    return "< 0.001" if value < 0.001 else f"= {number(value)}"
