"""What no analysis of these events can tell apart, in plain words."""

from kstpp.data.magnitudes import is_magnitude
from kstpp.inference.findings import Findings
from kstpp.models.contract.model import Model
from kstpp.models.kstpp.spec import Spec
from kstpp.report.page.wording import counted, distance, duration, percent

_NOTABLE_REPEATS = 0.05
_CALIBRATED = (300, 120_000)
_FINE_TIME, _FINE_PLACE = 1e-3, 1e-4
"""Rounding goes unmentioned below these shares of the mean gap and of the region's side."""


def limits(found: Findings, model: Model) -> list[tuple[str, str]]:
    frame, longest = found.events.frame, found.search.longest_lag
    slow = (
        "A slow rise of the background and an excitation that lasts as long leave the same events. "
        + (f"The test takes anything slower than about {duration(longest, frame)} for background. " * (longest > 0))
        + (
            "The model gives the background what is both slow and wide, so such an influence would be undercounted."
            if getattr(model.settings, "trend", False)
            else "This model has no trend, so it may put a changing rate down to influence."
        )
    )
    everywhere = (
        "An influence that is the same everywhere shows only in the times. Weather, a holiday or a burst of reporting "
        "that lifts the whole region for some days looks just like it."
    )
    causes = (
        "Events that follow each other closely may share a cause that the file does not hold: one storm that "
        "starts many fires looks just like triggering. Events that went unrecorded just after another one "
        "look like inhibition."
    )
    items = [("Slow change", slow), ("Whole region", everywhere), *_sites(found, model), *_rounding(found, model)]
    return [*items, ("Causes", causes), *_calibration(found, model)]


def _calibration(found: Findings, model: Model) -> list[tuple[str, str]]:
    """Where the calibration study has no world like this case."""
    spec, domain, events = model.settings, model.domain, found.events
    if not isinstance(spec, Spec) or not found.has_intervals:
        return []
    cases = {
        f"fewer than {_CALIBRATED[0]} events": events.count < _CALIBRATED[0],
        f"over {_CALIBRATED[1]:,} events": events.count > _CALIBRATED[1],
        "types or further marks": domain.types is not None or bool(domain.traits),
        "a mark that is no magnitude": domain.mark is not None and not is_magnitude(domain.mark),
        "covariates or an exposure": domain.covariates is not None,
        "masked addresses": bool(spec.clump_width),
        "events missed after large ones": getattr(model, "detection", None) is not None,
        "both signs at once": found.excitation.found and found.inhibition.found,
        "a family that was asked for": "family" not in spec.reasons,
    }
    if not (lacking := [name for name, holds in cases.items() if holds]):
        return []
    sentence = f"No world with a known truth has tested the intervals for this case: {'; '.join(lacking)}."
    return [("Calibration", sentence)]


def _sites(found: Findings, model: Model) -> list[tuple[str, str]]:
    places = [tuple(place) for part in found.events for place in part.as_recorded[:, 1:].tolist()]
    if (repeats := 1 - len(set(places)) / len(places)) < _NOTABLE_REPEATS:
        return []
    weighed = (
        "The model gives each site its own weight, which also takes in a part of its offspring. So the triggered share "
        "may be too low, by up to a third of itself."
        if getattr(model.settings, "sites", False)
        else "This model has no weights for sites, so it may put a busy one down to influence."
    )
    sentence = (
        f"The events lie at {counted(len(set(places)), 'distinct place')}, and {percent(repeats)} repeat an earlier "
        "one. A site that is always busy is background: only repeats that come sooner than usual count as excitation. "
        f"A site that is busy for a short spell cannot be told from one that excites itself. {weighed}"
    )
    return [("Repeated sites", sentence)]


def _rounding(found: Findings, model: Model) -> list[tuple[str, str]]:
    frame, (tick, step), parts = found.events.frame, found.resolution, []
    if tick > _FINE_TIME * model.domain.gap:
        parts.append(f"lags below {duration(tick, frame)}")
    if step > _FINE_PLACE * found.events.region.sides.max():
        parts.append(f"distances below {distance(step, frame)}")
    sentence = (
        f"The records say nothing of {' or '.join(parts)}. No finding is finer, and finer detail in the pictures comes "
        "from how ties were broken."
    )
    return [("Rounding", sentence)] * bool(parts)
