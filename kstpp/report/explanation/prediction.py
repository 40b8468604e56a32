"""The gains over the rivals, as a headline, a sentence and a table."""

import math

from kstpp.evaluation.comparison import NEGLIGIBLE_GAIN
from kstpp.evaluation.held_out import Trial
from kstpp.inference.estimates import Estimate
from kstpp.inference.findings import Findings
from kstpp.models.contract.model import Model
from kstpp.report.explanation.intervals import interval
from kstpp.report.page.document import Block, Cell, Column, Table, Text
from kstpp.report.page.wording import MINUS, decimals, number

_RIVALS = {"no_influence": "the background with no influence", "poisson": "Poisson", "sthp": "STHP"}
_RIVALS |= {"etas": "ETAS", "etas_detection": "ETAS with missed events"}
_TESTED_ON = {
    "held out": "held-out events",
    "refitted": "held-out events",
    "validation": "validation events",
    "other file": "events of this file",
    "training": "training events",
}
_CAVEATS = {
    "refitted": "The model was trained on every event of this file. So that the gains are fair, they come from a "
    "second fit with the same settings, which did not see the last 15%.",
    "validation": "No event of this file is fully held out. The gains are measured on the validation events, which "
    "the model was not trained on but which decided when training stopped, so they are slightly flattering.",
    "other file": "This file does not match the data that the model was trained on, and its times cannot tell whether "
    "they overlap. The gains treat its events as held out; if any served to train or to validate it, they are "
    "flattering.",
    "training": "No event of this file is held out: all lie in the data or the period that the model was trained on. "
    "Gains and checks are therefore flattering. For a fair test, fit with --test-from, or report on later events.",
}


def gain_sentence(found: Findings, model: Model) -> str:
    trial, gains = found.trial, {rival: gain for rival, gain in found.gain.items() if gain}
    if not gains:
        return f"With {tested_on(trial)}, there are too few to compare models."
    what = "" if all("joint" in trial.gains[rival] for rival in gains) else " in time"
    first, *others = (_comparison(rival, gain, rival == next(iter(gains))) for rival, gain in gains.items())
    sentences = [f"On {tested_on(trial)}, the model predicts{what} {first}."]
    if "no_influence" in gains and trial.division.standing != "training" and not trial.rivals_saw_them:
        sentences += _against_the_test(found, _side(gains["no_influence"]))
    sentences += [f"It predicts {', and '.join(others)}."] * bool(others)
    sentences += ["Its likelihood is a lower bound, so its true gains may be higher."] * (model.likelihood == "bound")
    return " ".join(sentences)


def gain_table(trial: Trial, model: Model) -> Block:
    tested = {rival: parts for rival, parts in trial.gains.items() if parts}
    if not (names := list(next(iter(tested.values()), ()))):
        return Text(f"With {tested_on(trial)}, there are too few to compare models.")
    columns = [Column("Against", numeric=False)]
    columns += [Column(name, part.capitalize()) for part in names for name in ("Gain", "95% interval")]
    rows = []
    for rival, parts in tested.items():
        texts = ["No influence" if rival == "no_influence" else _RIVALS[rival]]
        for gain in parts.values():
            ends = f"{decimals(gain.low, 3)} to {decimals(gain.high, 3)}"
            texts += ["≥ " * (model.likelihood == "bound") + decimals(gain.mean, 3, True), ends]
        rows.append([Cell(text) for text in texts])
    caption = (
        "Nats an event: the logarithm of how many times likelier the model makes each event, in when (temporal) and "
        "where (spatial) it happened. No influence is KSTPP's background, fitted alone. Poisson has one constant rate; "
        "STHP adds an excitation that fades exponentially in time and as a Gaussian in space. Those two know no hot "
        "spot, trend or address, so a gain over them is no sign of influence. Intervals are by block bootstrap; the "
        f"integration error is {number(trial.error, 1)}."
    )
    caption += " ETAS has a smoothed background." * ("etas" in tested)
    caption += " Of the rivals, only no influence knows the events outside the region." * bool(
        getattr(model.settings, "outside", False)
    )
    note = "The file lacks the events that trained the model, so the rivals were fitted on it, which favours them."
    notes = [note] * (trial.rivals_saw_them and trial.division.standing != "training")
    return Table("gain", f"Gain on {tested_on(trial)}", columns, rows, caption, notes)


def tested_on(trial: Trial) -> str:
    count, all_of_them = trial.events.count, trial.division.tested.count
    some = f"{count:,}" if count == all_of_them else f"the last {count:,} of {all_of_them:,}"
    noun = _TESTED_ON[trial.division.standing]
    return f"{some} {noun.replace('events', 'event') if all_of_them == 1 else noun}"


def caveat(trial: Trial) -> str | None:
    return _CAVEATS.get(trial.division.standing)


def _side(gain: Estimate) -> int:
    """1 for better, -1 for worse and 0 for a tie."""
    assert gain.low is not None and gain.high is not None
    return 0 if abs(gain.estimate) < NEGLIGIBLE_GAIN else (gain.low > 0) - (gain.high < 0)


def _nats(gain: Estimate, value: float) -> str:
    """An end that rounds to zero keeps its sign, which says whether the interval holds zero."""
    return f"{value:+.{2 if abs(gain.estimate) >= 0.1 else 3}f}".replace("-", MINUS)


def _ends(gain: Estimate) -> str:
    return interval(gain, lambda value: _nats(gain, value))


def _comparison(rival: str, gain: Estimate, leads: bool) -> str:
    relation = ("about as well as", "better than", "worse than")[_side(gain)]
    if not leads:
        return f"{relation} {_RIVALS[rival]} ({_nats(gain, gain.estimate)}; {_ends(gain)})"
    factor = ""
    if _side(gain) > 0 and 0.1 < gain.estimate < 30:
        factor = f", or about {number(math.exp(gain.estimate))} times the likelihood"
    return f"{relation} {_RIVALS[rival]}: {_nats(gain, gain.estimate)} nats an event ({_ends(gain)}){factor}"


def _against_the_test(found: Findings, side: int) -> list[str]:
    """Where the gain and the test seem to disagree, why both can be right."""
    any_found = found.excitation.found or found.inhibition.found
    if side > 0 and not any_found:
        return [
            "The test finds no influence, so this gain comes from following a change that the rival misses, or from "
            "an influence too slow or wide for the test."
        ]
    if side == 0 and any_found:
        return ["The test uses all events, so it can find an influence too weak to show in the scores of these."]
    if side < 0 and any_found:
        return ["The test finds influence, but this model loses more elsewhere than its kernel gains."]
    return []
