"""What the test and the model say of influence, in plain sentences."""

from functools import partial

from kstpp.inference.estimates import Estimate
from kstpp.inference.findings import Findings
from kstpp.inference.influences import Influence
from kstpp.inference.reach import Effect
from kstpp.report.explanation.intervals import Say, p_value, scale, share, with_interval
from kstpp.report.page.wording import direction, distance, duration, number

_NOTABLE_SHARE, _NEARLY_ALL = 0.05, 0.99
UNANSWERABLE = {
    "few_events": "it has too few events close enough in time for even a strong influence to show",
    "coarse_times": "its times are too coarse, for the length of the record, to show what follows what",
    "coarse_places": "its events lie at fewer than three distinct places",
}


def no_answer_sentence(found: Findings) -> str | None:
    if (reason := found.search.unanswerable) is None:
        return None
    return (
        f"This file cannot say whether events excite or inhibit each other: {UNANSWERABLE[reason]}. "
        "That is no evidence that they do not."
    )


def excitation_sentence(found: Findings, effect: Effect | None) -> str:
    own = found.excitation
    if not own.found:
        return f"None found ({p_value(own.p_value)}). {_missed(found, own, 'triggers {} of the events', share)}"
    opening = f"Found ({p_value(own.p_value)})."
    if own.size is None or not own.lags:
        return f"{opening} {_not_held(found, own, 'excitation')}"
    size = f"Of the events, {with_interval(own.size, share)} would not have happened without earlier ones."
    return f"{opening} {size} {_extent(found, own, 'the triggering', effect)}"


def horizon_sentence(found: Findings) -> str | None:
    """Up to the first lag that holds nearly all of the share."""
    own, parts = found.excitation, []
    if own.size is None or not own.lags:
        return None
    for lag, part in own.within.items():
        parts.append(f"{with_interval(part, share)} within {duration(lag, found.events.frame)}")
        if part.estimate >= _NEARLY_ALL * own.size.estimate:
            break
    if len(parts) < 2:
        return None
    return (
        f"The triggered share is {', '.join(parts[:-1])} and {parts[-1]}. "
        "The shorter the lag, the surer the figure: slow triggering is hard to tell from a changing background."
    )


def inhibition_sentence(found: Findings, effect: Effect | None) -> str:
    own = found.inhibition
    if not own.found:
        missed = _missed(found, own, "prevents {} events for every 100", lambda size: number(100 * size))
        if own.attributed is not None and own.attributed.estimate > _NOTABLE_SHARE:
            missed += f" The model alone has {with_interval(own.attributed.times(100))} prevented for every 100, "
            missed += "but the test does not bear that out."
        return f"None found ({p_value(own.p_value)}). {missed}"
    opening = f"Found ({p_value(own.p_value)})."
    if own.size is None or not own.lags:
        return f"{opening} {_not_held(found, own, 'inhibition')}"
    size = f"Earlier events prevent {with_interval(own.size.times(100))} events for every 100 that happen."
    return f"{opening} {size} {_extent(found, own, 'that', effect)}"


def background_sentence(found: Findings, triggered: Estimate) -> str:
    """For a model with a kernel."""
    meaning = "would have happened with no earlier event"
    if found.excitation.lags:
        low, high = (None if end is None else 1 - end for end in (triggered.high, triggered.low))
        return f"The other {with_interval(Estimate(1 - triggered.estimate, low, high), share)} {meaning}."
    given = f"The model puts {with_interval(triggered, share)} of the events down to influence"
    if found.excitation.found or found.search.unanswerable:
        return f"{given}, which is no finding."
    doubt = "which the test cannot tell from none"
    if triggered.estimate > _NOTABLE_SHARE:
        doubt = "but the test does not bear that out: it may be a change of the background, or an influence too slow "
        doubt += "or wide for the test"
    return f"As far as the test shows, every event {meaning}. {given}, {doubt}."


def _extent(found: Findings, own: Influence, what: str, effect: Effect | None) -> str:
    frame, (tick, step) = found.events.frame, found.resolution
    half, most = (scale(own.lags[part], tick, partial(duration, frame=frame)) for part in (0.5, 0.9))
    near, far = (scale(own.distances[part], step, partial(distance, frame=frame)) for part in (0.5, 0.9))
    sentences = [
        f"Half of {what} happens within {half} of an event, and 90% within {most}."
        if half != most
        else f"90% of {what} happens within {most} of an event.",
        f"Half of it lies within {near}, and 90% within {far}." if near != far else f"90% of it lies within {far}.",
    ]
    # Where the records cannot give the distance, they cannot give the direction.
    if effect is not None and own.distances[0.5].estimate > step and (sector := effect.direction()) is not None:
        sentences.append(f"It acts mostly {direction(sector, frame)}.")
    if own.size is not None and own.size.low == 0:
        sentences.append("The test is surer that it exists than the model is of its size.")
    return " ".join(sentences)


def _not_held(found: Findings, own: Influence, sign: str) -> str:
    frame, verdict = found.events.frame, own.verdict
    where = "" if verdict.everywhere else f" and {distance(verdict.distance, frame)}"
    cause = "This model has no kernel" if own.size is None else f"This model holds no {sign}"
    cause = "The model cannot tell that from a changing level" if own.size and verdict.everywhere else cause
    cause = "The fit has failed" if found.trust.verdict == "failed" else cause
    strongest = f"The evidence is strongest within {duration(verdict.lag, frame)}{where} of an event."
    return " ".join([strongest, *_everywhere(own), f"{cause}, so it cannot give a size."])


def _everywhere(own: Influence) -> list[str]:
    warning = (
        "It shows in the times alone, for the region as a whole, so a common cause such as weather may be behind it."
    )
    return [warning] * own.verdict.everywhere


def _missed(found: Findings, own: Influence, doing: str, say: Say) -> str:
    frame, search = found.events.frame, found.search
    scales = f"within about {duration(search.lag, frame)} and {distance(search.distance, frame)}"
    if own.verdict.detectable is None:
        cause = "Close pairs are too few, or come too much in clusters,"
        return f"{cause} for even a strong one {scales} to show. So this says little."
    return (
        f"One that {doing.format(say(own.verdict.detectable))} {scales} would show four times in five. "
        "A weaker, slower or wider one could have been missed."
    )
