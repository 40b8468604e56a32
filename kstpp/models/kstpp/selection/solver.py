"""How a spec is fitted. Nothing here changes the model."""

import numpy as np

from kstpp.data.events import Events
from kstpp.models.kstpp.objective.additive import NODES_A_SAMPLE
from kstpp.models.kstpp.selection.clustering import are_repeats
from kstpp.models.kstpp.selection.ledger import Ledger
from kstpp.models.kstpp.settings import KSTPPSettings
from kstpp.models.kstpp.solvers.newton import MOST_NODES, ROUNDS
from kstpp.models.kstpp.timeline import Timeline

_MOST_FOR_NEWTON, _MANY_EVENTS = 100_000, 200_000
_BATCH_SETTINGS = ("learning_rate", "schedule", "batch_size", "clip")
_NODES, _NODES_AN_EVENT = 16_000, (2.5, 40.0)


def choose_solver(ledger: Ledger, train: Events, line: Timeline) -> None:
    count, many = train.count, train.count >= _MANY_EVENTS
    if ledger["local_density"]:
        choice = "newton", "Only whole passes fit the local density."
    elif _asks_for_batches(ledger.given):
        choice = "stochastic", "A setting for batches was given."
    elif ledger["shape"] == "free":
        choice = "stochastic", "Small steps on fresh nodes suit a kernel of free shape."
    elif not ledger["additive"] and count > _MOST_FOR_NEWTON:
        choice = "stochastic", "Under a link, whole passes hold a table for each node, and these are too many."
    else:
        choice = "newton", "Whole passes part background and influence best."
    reason = "It follows from the solver and the number of events."
    if ledger.choose("solver", *choice) == "newton" or ledger["local_density"]:
        fewest = 1 / NODES_A_SAMPLE if ledger["additive"] else 1.0
        samples = np.minimum(np.clip(_NODES / count, *_NODES_AN_EVENT), max(MOST_NODES / count, fewest))
        ledger.choose_all(reason, epochs=ROUNDS, samples=float(samples.round(1)))
    else:
        ledger.choose_all(reason, epochs=16 if many else 30, samples=2.0 if many else 4.0)
    # Short windows spread a cluster over many batches, so that the noise of a batch measures the curvature.
    windows = len(line.windows(ledger.choose("window", 16 if many else 4, reason)))
    ledger.choose("batch_size", max(1, round(windows / np.clip(count // 4096, 16, 32))), reason)


def may_take_steps(settings: KSTPPSettings, train: Events) -> bool:
    """False where the solver is sure to be `newton`."""
    if settings.solver:
        return settings.solver == "stochastic"
    return (
        _asks_for_batches(settings) or settings.shape == "free" or are_repeats(train) or train.count > _MOST_FOR_NEWTON
    )


def _asks_for_batches(settings: KSTPPSettings) -> bool:
    return any(getattr(settings, key) != KSTPPSettings.model_fields[key].default for key in _BATCH_SETTINGS)
