"""Which events of a file a fit has not seen, and how the fit compares there with its rivals."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from kstpp.data.events import Events
from kstpp.data.magnitudes import is_magnitude
from kstpp.data.splits import TEST_SHARE, hold_out, split_at
from kstpp.data.traits import all_types
from kstpp.errors import BREAKDOWNS, cause_of
from kstpp.evaluation.comparison import EventScores, Gain, gain
from kstpp.evaluation.scores import integration_error, terms_of
from kstpp.models.baselines.poisson import Poisson, PoissonSettings
from kstpp.models.contract.model import Model, Terms
from kstpp.notices import collecting
from kstpp.training.fitting import fit, train_model

Standing = Literal["held out", "refitted", "validation", "other file", "training"]
MOST_SCORED, MOST_INTEGRATED = 5_000, 1_500
"""Events to test on, if the likelihood is exact and if it needs a numerical integral."""
MOST_FITTED = 30_000
FEWEST_TO_JUDGE = 30
_MOST_OF_TRAINING = 0.8
_CLEARLY_WORSE = 0.05
"""Nats an event."""
_OF_THE_KERNEL = {
    *("family", "additive", "shape", "sharpness", "excitation", "inhibition_radius", "local_density", "snapping"),
    *("max_lag", "wide_lag", "lag_scale", "harmonics", "epochs", "max_minutes", "reasons"),
}
"""Settings that a fit of the background alone chooses anew."""
_NO_INFLUENCE: dict[str, Any] = {
    "detection": False,
    "influence": False,
    "marks": False,
    "time_head": "off",
    "holdout": 0.0,
}

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Division:
    """The events that best test a fit, and those on which its rivals are fitted."""

    standing: Standing
    """What `tested` was to the fit. `other file` means that nothing links it to the training data, and `refitted` that
    a second fit on the earlier events stands in for one that saw every event."""
    tested: Events
    earlier: Events | None
    trained: Events | None = None
    """Exactly what the model was trained on, if the file holds it."""


@dataclass(frozen=True)
class Trial:
    division: Division
    events: Events
    """The tested events, or the latest of them if they are many."""
    terms: list[Terms]
    error: float
    """The integration error, in nats an event."""
    gains: dict[str, dict[str, Gain]]
    """By rival, then by part of the likelihood. There are no parts if the events are too few to judge."""
    rivals_saw_them: bool
    """Whether the rivals were fitted on the tested events, for want of earlier ones."""
    notices: Sequence[str] = ()
    """Of fitting the rivals."""


def divide(model: Model, events: Events) -> Division:
    """Take the events that stand furthest from training. In doubt, an event counts as seen."""
    record, digest = model.record, events.digest()
    if "data_hash" not in record:
        return Division("other file", events, None)
    trained, validated = record["trained_until"], record["validated_until"]
    found = _training_part(model, events)
    # Undated sequences each have a clock of their own, so in a strange file their times say nothing about the fit.
    one_clock = found is not None or record.get("source_hash") == digest or events.frame.dated
    if one_clock or len(events) == 1:
        earlier, later = _after(events, trained if validated is None else max(trained, validated))
        if later.count:
            return Division("held out", later, earlier if earlier.count else None, found and found[0])
    if not one_clock:
        return Division("other file", events, None)
    earlier, later = found or _after(events, trained)
    if not later.count:
        return Division("training", events, None)
    standing: Standing = "held out" if validated is None else "validation"
    return Division(standing, later, earlier if earlier.count else None, found and found[0])


@dataclass(frozen=True)
class Rivals:
    """Their scores. These need only the model's settings, so they can be had while it is still being fitted."""

    basis: tuple[str, str]
    """Hashes of the events on which they were fitted and tested."""
    scores: dict[str, EventScores]
    notices: Sequence[str] = ()

    @classmethod
    def of(cls, model: Model, train: Events, unseen: Events, seed: int, only_checks: bool = False) -> "Rivals":
        tested, scores = _tested(model, unseen), {}
        with collecting() as notices:
            for name in _rival_names(model, only_checks) if tested.count >= FEWEST_TO_JUDGE else ():
                try:
                    own = _scores(name, model, train, tested, seed)
                    alone = name == "no_influence"
                    scores[name] = _no_worse_than_poisson(own, model, train, tested, seed) if alone else own
                except BREAKDOWNS as error:
                    log.warning("The rival %s could not be fitted, and gives no gain: %s", name, cause_of(error))
        return cls((train.digest(), unseen.digest()), scores, notices)


def run_trial(
    model: Model, events: Events, seed: int = 0, rivals: Rivals | None = None, only_checks: bool = False
) -> Trial:
    """Score the fit and its rivals on the same events. `rivals` are used if they rest on the right events.

    `only_checks` leaves out the rivals on which the verdict does not depend.
    """
    division, enough = divide(model, events), _MOST_OF_TRAINING * model.record.get("events", 0)
    # Whole passes use no validation data, so nothing may be left to test them on. They are quick to repeat.
    if division.standing == "training" and model.solves and events.count >= enough:
        earlier, later = hold_out(events, TEST_SHARE)
        # A fit cannot score a type that it never saw.
        known = model.domain.types is None or set(all_types(earlier)) >= set(all_types(events))
        if earlier.count and later.count >= FEWEST_TO_JUDGE and known:
            model = refit(model, earlier, seed)
            division = Division("refitted", later, earlier, earlier)
    tested = _tested(model, division.tested)
    # The rule is not refined as for `score`: its error is already far below the interval on a gain.
    terms = terms_of(model, tested, seed)
    # A rival that learned from a scrap of the model's data would be beaten too easily.
    train = division.trained or (division.earlier if division.earlier and division.earlier.count >= enough else None)
    gains: dict[str, dict[str, Gain]] = {name: {} for name in _rival_names(model, only_checks)}
    if rivals is None or rivals.basis != ((train or events).digest(), division.tested.digest()):
        rivals = Rivals.of(model, train or events, division.tested, seed, only_checks)
    for name, theirs in rivals.scores.items():
        ours = EventScores.of(terms)
        parts = {part: gain(ours, theirs, part, seed) for part in ("joint", "temporal", "spatial")}
        gains[name] = {part: value for part, value in parts.items() if value}
    return Trial(division, tested, terms, integration_error(terms, tested.count), gains, train is None, rivals.notices)


def _tested(model: Model, unseen: Events) -> Events:
    return latest(unseen, MOST_SCORED if model.likelihood == "exact" else MOST_INTEGRATED)


def refit(model: Model, events: Events, seed: int) -> Model:
    """A second fit, on all of `events`. What the first took from its data, this one takes from these events alone."""
    settings = model.settings.as_given().model_copy(update={"holdout": 0.0, "device": str(model.device)})
    with _without_notes():
        return train_model(model.name, settings, events, None, seed)


def background_alone(model: Model, events: Events, seed: int, **changes: Any) -> Model:
    """A fit of the background of a default KSTPP, with no influence and with `changes` to its settings."""
    with _without_notes():
        settings = model.settings.model_dump(exclude=_OF_THE_KERNEL) | _NO_INFLUENCE | changes
        settings["device"] = str(model.device)
        return fit(events.untyped(), seed=seed, progress=False, **settings)


def headline(gains: dict[str, Gain]) -> Gain | None:
    """That of time and place, or of time for a model that has no places."""
    return gains.get("joint", gains.get("temporal"))


@contextmanager
def _without_notes() -> Iterator[None]:
    """What a rival chose from the data would read as if it were said of the user's model. Warnings still show."""
    logger = logging.getLogger("kstpp")
    level = logger.level
    logger.setLevel(max(level, logging.WARNING))
    try:
        yield
    finally:
        logger.setLevel(level)


def _rival_names(model: Model, only_checks: bool) -> list[str]:
    itself = model.name if getattr(model.settings, "influence", True) else "no_influence"
    names = ["no_influence", "poisson", "sthp", *["etas"] * is_magnitude(model.domain.mark)]
    # The same ETAS, allowing for missed events as the model does. The two gains show what is owed to that alone.
    names += ["etas_detection"] * (model.name == "kstpp" and getattr(model, "detection", None) is not None)
    if only_checks:
        names = ["no_influence"] * (model.name == "kstpp") + ["poisson"]
    return [name for name in names if name != itself]


def _scores(name: str, model: Model, train: Events, tested: Events, seed: int, **changes: Any) -> EventScores:
    with _without_notes():
        rival = _rival(name, model, train, seed, changes)
    return EventScores.of(terms_of(rival, tested, seed))


def _no_worse_than_poisson(scores: EventScores, model: Model, train: Events, tested: Events, seed: int) -> EventScores:
    """With no kernel, a background can take past bursts for a season or a rhythm, and would be beaten too easily.

    Then a plainer one stands in. It is chosen on the tested events, which can only lower the model's gain.
    """
    constant = _scores("poisson", model, train, tested, seed)
    if scores.mean_joint() >= constant.mean_joint() - _CLEARLY_WORSE:
        return scores
    plainer = _scores("no_influence", model, train, tested, seed, rhythm=(), season=False)
    better = plainer.mean_joint() > constant.mean_joint()
    log.warning(
        "Fitted alone, the background does worse than a constant rate. So the rival with no influence is %s.",
        "the background without its cycles" if better else "that constant rate",
    )
    return plainer if better else constant


def _rival(name: str, model: Model, train: Events, seed: int, changes: dict[str, Any]) -> Model:
    train = train.untyped()
    if name == "poisson":
        return Poisson(PoissonSettings.model_validate({}), replace(model.domain, mark=None, types=None, traits=()))
    if name == "sthp":
        return fit(latest(train, MOST_FITTED), model="sthp", seed=seed, progress=False, device=str(model.device))
    if name.startswith("etas"):
        detection = name != "etas" and model.settings.detection  # type: ignore[attr-defined]
        given: dict[str, Any] = {"background": "smoothed", "detection": detection, "device": str(model.device)}
        return fit(latest(train, MOST_FITTED), model="etas", seed=seed, progress=False, **given)
    # The default KSTPP lends its own background. Any other model, or one of format 1, meets the default one.
    own = model.name == "kstpp" and getattr(model.settings, "harmonics", None) is not None
    settings = model.settings.model_dump(exclude=_OF_THE_KERNEL) if own else {}
    settings |= _NO_INFLUENCE | changes | {"device": str(model.device)}
    return fit(train, seed=seed, progress=False, **settings)


def latest(events: Events, most: int) -> Events:
    """About `most` events from the end, with their history."""
    return events if events.count <= 1.2 * most else hold_out(events, most / events.count)[1]


def _training_part(model: Model, events: Events) -> tuple[Events, Events] | None:
    """`events` cut into exactly what the model was trained on and the rest, if they hold it."""
    record = model.record
    ends = np.flatnonzero(np.cumsum([part.count for part in events]) == record["events"]) + 1
    candidates = [
        *(
            (events.with_sequences(events.sequences[:end]), events.with_sequences(events.sequences[end:]))
            for end in ends
        ),
        hold_out(events, model.holdout(events, model.settings)),
        split_at(events, record["trained_until"]),
    ]
    for train, rest in candidates:
        if train.count == record["events"] and record["data_hash"] in {
            each.digest() for each in (train, train.untyped(), replace(train.untyped(), mark=None))
        }:
            return train, rest
    return None


def _after(events: Events, time: float) -> tuple[Events, Events]:
    """A window may end at its last event, which the fit then saw."""
    return split_at(events, float(np.nextafter(time, np.inf)) if any(time in part.times for part in events) else time)
