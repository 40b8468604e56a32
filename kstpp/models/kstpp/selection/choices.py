"""From settings and training events to a `Spec`: first the family, then the kernel, the background and the solver.

Everything is measured in mean gaps and in the region's size, so the choices follow a change of units.
"""

import logging

from kstpp.data.domain import Domain
from kstpp.data.events import Events
from kstpp.data.overlap import distinct_share
from kstpp.models.kstpp.paper.selection import choose_even, without_stalling_rate
from kstpp.models.kstpp.selection.background import choose_background
from kstpp.models.kstpp.selection.clustering import Clustering, are_repeats
from kstpp.models.kstpp.selection.family import choose_family
from kstpp.models.kstpp.selection.kernel import choose_kernel
from kstpp.models.kstpp.selection.ledger import Ledger
from kstpp.models.kstpp.selection.solver import choose_solver, may_take_steps
from kstpp.models.kstpp.settings import KSTPPSettings
from kstpp.models.kstpp.spec import ResolvedSettings, resolved
from kstpp.models.kstpp.timeline import Timeline

log = logging.getLogger(__name__)

_SEQUENCES_FOR_HEAD, _EVENTS_FOR_HEAD, _SHORT_SEQUENCE = 50, 10_000, 200


def select(settings: KSTPPSettings, train: Events, domain: Domain) -> ResolvedSettings:
    """Fill in every setting that was left to the data."""
    ledger = Ledger(without_stalling_rate(settings))
    if settings.grids == "even":
        choices = choose_even(ledger.given, train, domain, Timeline(train.sequences, domain.span))
        ledger.choose_all("The paper preset's rule.", family="softplus", **choices)
    else:
        _choose_warped(ledger, train, domain)
    if ledger.chosen:
        log.info("kstpp chose from the data: %s", ledger.as_options())
    if settings.solver == "stochastic" and ledger["local_density"]:
        log.warning("Only newton fits a kernel with local density, so it is the solver. The model is the same.")
        ledger.chosen["solver"] = "newton"
    return resolved(ledger.given.model_dump() | ledger.chosen | {"reasons": settings.reasons | ledger.reasons})


def has_whole_passes(settings: KSTPPSettings, train: Events) -> bool:
    if not may_take_steps(settings, train):
        return True
    if are_repeats(train) and settings.solver is None and not (settings.asked_family or settings.shape):
        return False
    _choose_warped(ledger := Ledger(settings), train, Domain.of(train))
    return ledger["solver"] == "newton" or ledger["local_density"]


def _choose_warped(ledger: Ledger, train: Events, domain: Domain) -> None:
    clustering = Clustering.of(ledger.given, train, domain)
    choose_family(ledger, clustering, domain)
    choose_kernel(ledger, clustering, train, domain)
    choose_background(ledger, clustering, train, domain)
    choose_solver(ledger, train, clustering.line)
    ledger.choose("outside", any(part.outside is not None for part in train), "Whether events lie just outside.")
    ledger.choose("data_weight", distinct_share(train), "The share of the events that are no copies of others.")
    short = len(train) >= _SEQUENCES_FOR_HEAD and _EVENTS_FOR_HEAD <= train.count < _SHORT_SEQUENCE * len(train)
    ledger.choose("time_head", "relu" if short else "off", "It mends the ends of sequences, if many and short.")
