"""KSTPP's intensity is that of recorded events: the link's value, times the share that the catalog detects."""

import logging
from dataclasses import astuple, replace

import numpy as np

from kstpp.arrays import Floats
from kstpp.data.detection import Detection, calm_marks, fit_detection, recorded_share
from kstpp.data.domain import Domain
from kstpp.data.events import Events
from kstpp.data.magnitudes import is_magnitude
from kstpp.errors import KstppError
from kstpp.models.kstpp.background.term import Spots
from kstpp.models.kstpp.settings import KSTPPSettings

log = logging.getLogger(__name__)


def with_detection(settings: KSTPPSettings, train: Events, domain: Domain) -> tuple[KSTPPSettings, Domain]:
    """Settle `detection`. With one, the domain's magnitudes become those of calm times, from which forecasts draw."""
    if settings.detection and not is_magnitude(domain.mark):
        raise KstppError("detection needs magnitudes. Read the events with --mark magnitude, or leave it out.")
    if domain.mark is None or not is_magnitude(domain.mark) or settings.detection is False:
        return settings, domain
    if settings.detection is None or settings.detection is True:
        reason = "The law that the magnitudes after large events show, if they show one."
        settings = settings.model_copy(update={"reasons": settings.reasons | {"detection": reason}})
    if (detection := detection_of(settings) or fit_detection(train, domain)) is None:
        return settings.model_copy(update={"detection": False}), domain
    values = astuple(detection)[:5]
    log.info("Small events are missed after large ones: detection=%s", ",".join(f"{value:g}" for value in values))
    domain = replace(domain, mark=calm_marks(train, domain.mark, detection))
    return settings.model_copy(update={"detection": values}), domain


def detection_of(settings: KSTPPSettings, domain: Domain | None = None) -> Detection | None:
    """In the additive family it ends at the largest training magnitude, or larger events would get fewer offspring."""
    if not isinstance(settings.detection, tuple):
        return None
    largest = domain.mark.quantiles[-1] if settings.additive and domain and domain.mark else np.inf
    return Detection(*settings.detection, largest)


def detected(detection: Detection | None, spots: Spots, factors: Floats | float = 1.0) -> Floats:
    """The share of the events at each spot that would be recorded, with `factors` on the incompleteness."""
    line, known = spots.line, spots.known
    if detection is None or line is None or line.marks is None or known is None:
        return np.ones(len(spots))
    shifts = line.shifts[np.searchsorted(line.firsts, known[:, 0], side="right") - 1]
    return recorded_share(factors * detection.incompleteness(spots.times - shifts, line.times, line.marks, known))
