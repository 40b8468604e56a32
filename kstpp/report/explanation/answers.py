"""The questions of a reader who is no statistician, answered in plain words."""

from functools import partial

from kstpp.inference.findings import Findings
from kstpp.inference.trust import Trust
from kstpp.report.explanation.findings import UNANSWERABLE
from kstpp.report.explanation.intervals import interval, share
from kstpp.report.page.document import Answers
from kstpp.report.page.wording import distance, duration, number

Answer = tuple[str, str, str]


def answers(found: Findings) -> Answers:
    triggering = "Do events trigger each other?", *_triggering(found)
    return Answers([triggering, *_size(found), *_reach(found), *_inhibition(found), _trust(found.trust)])


def _triggering(found: Findings) -> tuple[str, str]:
    if reason := found.search.unanswerable:
        return "Cannot tell", f"This file cannot say: {UNANSWERABLE[reason]}."
    if not found.excitation.found:
        return "No sign of it", (
            "Events follow each other no more closely than busy places and busy times explain. "
            "A weak, slow or far-reaching effect could have been missed."
        )
    if found.excitation.verdict.everywhere:
        return "Perhaps", "They come in bursts over the whole region, which a cause such as weather can also bring."
    return "Yes, it seems", (
        "They follow each other more closely than busy places and busy times explain. "
        "A shared cause that the data do not hold would look the same."
    )


def _size(found: Findings) -> list[Answer]:
    size = found.excitation.size
    if size is None or found.search.unanswerable:
        return []
    if not found.excitation.lags:
        bounded = size.high is not None and 0 < size.high < 1
        return [
            ("How many?", f"At most {share(size.high or 0)}", "of the events are likely to be triggered.")
        ] * bounded
    ends = interval(size, share)
    meaning = "of the events would not have happened without an earlier one." + f" The likely range is {ends}." * bool(
        ends
    )
    return [("How many?", share(size.estimate), meaning)]


def _reach(found: Findings) -> list[Answer]:
    own, frame, (tick, step), items = found.excitation, found.events.frame, found.resolution, []
    for question, values, finest, say, verb in (
        ("How far?", own.distances, step, partial(distance, frame=frame), "lie"),
        ("How long?", own.lags, tick, partial(duration, frame=frame), "come"),
    ):
        if values and not found.search.unanswerable:
            half, most = (say(values[part].estimate) for part in (0.5, 0.9))
            meaning = f"Half of the triggered events {verb} within this, and nine in ten within {most}."
            meaning = f"Nine in ten of the triggered events {verb} within this." if half == most else meaning
            items.append(
                (question, half, meaning + " The records show nothing finer." * (values[0.5].estimate <= finest))
            )
    return items


def _inhibition(found: Findings) -> list[Answer]:
    own = found.inhibition
    if not own.found:
        return []
    meaning = "Fewer events follow closely on another than chance would bring."
    if own.size is not None and own.lags:
        frame, ends = found.events.frame, interval(own.size.times(100))
        meaning = (
            f"About {number(100 * own.size.estimate)}{f' ({ends})' * bool(ends)} are prevented for every 100 that "
        )
        meaning += f"happen, half of them within {distance(own.distances[0.5].estimate, frame)} and half within "
        meaning += f"{duration(own.lags[0.5].estimate, frame)}."
    return [("Do events hold each other back?", "Yes, it seems", f"{meaning} Events that go unrecorded look the same.")]


def _trust(trust: Trust) -> Answer:
    question, count = "Can this be trusted?", len(trust.checks)
    if trust.verdict == "sound":
        return (
            question,
            "It passes",
            f"The model passes all {count} of its checks. It can still be wrong, and its ranges too narrow.",
        )
    if trust.verdict == "failed":
        return (
            question,
            "No",
            "The model does not fit these events. It gives no sizes, and its forecast is not to be used.",
        )
    doubts = "; ".join(dict.fromkeys(str(check.touches) for check in trust.missed))
    return question, "With care", f"The model misses {len(trust.missed)} of its {count} checks. In doubt: {doubts}."
