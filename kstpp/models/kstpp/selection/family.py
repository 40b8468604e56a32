"""The family, and under `softplus` the link's sharpness."""

import logging

from kstpp.data.domain import Domain
from kstpp.models.kstpp.link import MEDIUM, SHARP, SOFT
from kstpp.models.kstpp.selection.clustering import Clustering
from kstpp.models.kstpp.selection.ledger import Ledger
from kstpp.models.kstpp.settings import Family

log = logging.getLogger(__name__)


def choose_family(ledger: Ledger, clustering: Clustering, domain: Domain) -> None:
    additive = ledger.choose("family", *_family(ledger, clustering)) == "additive"
    ledger.choose("additive", additive, "It repeats the family.")
    if additive and ledger.given.inhibition_radius:
        log.warning("The additive family cannot inhibit, so inhibition_radius has no effect.")
    dips = ledger.given.inhibition_radius or ledger.given.excitation is False
    if clustering.repeats and not (additive or dips):
        shape = ledger.choose("shape", "free", "Sequences that start afresh tell any kernel from the background.")
    else:
        shape = ledger.choose("shape", "product", "In one record, slow and wide influence passes for background.")
    # Beside an inhibition, an excitation that nothing shows would only stand in for the map.
    excites = additive or shape == "free" or clustering.excess or not clustering.deficit_radius
    excites = ledger.choose("excitation", excites, "It is left out only where the pairs show inhibition alone.")
    if additive or shape == "free" or (clustering.repeats and excites):
        ledger.choose("sharpness", None, "The sum has no link." if additive else "It is learned with the kernel.")
    elif not excites:
        ledger.choose("sharpness", SOFT / domain.mean_intensity, "Inhibition lowers every rate by one factor.")
    elif (clustering.deficit_radius or clustering.sites) and not clustering.aftershocks:
        ledger.choose("sharpness", MEDIUM / domain.mean_intensity, "Influence must act on sites, or beside a dip.")
    else:
        ledger.choose("sharpness", SHARP / domain.mean_intensity, "Influences nearly add.")


def _family(ledger: Ledger, clustering: Clustering) -> tuple[Family, str]:
    if asked := ledger.given.asked_family:
        return asked, "The settings that were given ask for it."
    if clustering.repeats:
        return "softplus", "There are many undated sequences, which can show a kernel of any shape and sign."
    if clustering.aftershocks:
        return "additive", "Close pairs of events fade as a power of the lag, as aftershocks do."
    if clustering.deficit_radius and ledger.given.influence:
        return "softplus", "Close pairs of events are too few at some lags, which only inhibition explains."
    return "additive", "It is one record, and its pairs of events show no inhibition."
