"""Types and further marks as the layer takes them, and what it cannot take."""

from collections.abc import Sequence

import numpy as np

from kstpp.arrays import Floats, Ints
from kstpp.data.domain import Domain
from kstpp.data.events import Events, EventSequence
from kstpp.data.traits import check_types
from kstpp.errors import KstppError
from kstpp.models.kstpp.settings import KSTPPSettings

_OFF = {"harmonics": 0, "detection": False, "time_head": "off", "local_density": False, "outside": False}
_COLLINEAR = 1e-3
"""Of a column's deviation, the least part that the others must leave unexplained."""


def layered_settings(settings: KSTPPSettings) -> KSTPPSettings:
    """Without the parts of the pooled fit that the layer would not use."""
    if settings.grids == "even":
        raise KstppError("The paper preset knows neither types nor several marks. Use the default preset.")
    for key, off in _OFF.items():
        if getattr(settings, key) not in (None, off):
            raise KstppError(f"{key} does not work together with types or further marks. Leave one of them out.")
    own = _OFF | {"shape": settings.shape or "product"}
    reasons = {key: "The types' kernels have no such part." for key in own if getattr(settings, key) is None}
    return settings.model_copy(update=own | {"reasons": settings.reasons | reasons})


def kinds_of(domain: Domain, sequences: Sequence[EventSequence]) -> Ints:
    """Each event's place among the types. Without types there is one."""
    if domain.types is None:
        return np.zeros(sum(map(len, sequences)), dtype=np.int64)
    kinds = [check_types(domain.types, part.types) for part in sequences if len(part)]
    return np.concatenate([np.empty(0, dtype=np.int64), *kinds])


def design_of(domain: Domain, sequences: Sequence[EventSequence]) -> Floats:
    """(events, Q): a column for each numeric mark, and for each label but the commonest of a categorical one."""
    columns = [np.empty((sum(map(len, sequences)), 0))]
    for trait in domain.traits:
        if any(len(part) and trait.name not in part.traits for part in sequences):
            raise KstppError(f"history: the model uses the mark {trait.name!r}. Give a sequence from read_events.")
        columns.append(trait.design(np.concatenate([part.traits.get(trait.name, np.empty(0)) for part in sequences])))
    return np.hstack(columns)


def check_marks(train: Events) -> None:
    """Refuse a further mark whose effect the data cannot tell from that of the type or of the marks before it."""
    domain = Domain.of(train)
    kinds, names = kinds_of(domain, train.sequences), [repr(name) for name in (train.type, train.mark) if name]
    known = np.eye(kinds.max() + 1)[kinds]
    if train.mark is not None:
        known = np.column_stack([known, np.concatenate([np.asarray(part.marks) for part in train])])
    for trait in domain.traits:
        own = trait.design(values := np.concatenate([part.traits[trait.name] for part in train]))
        if not own.shape[1] or (values == values[0]).all():
            raise KstppError(f"--mark {trait.name}: all training events have the same value. Leave the mark out.")
        left = own - known @ np.linalg.lstsq(known, own)[0]
        if np.linalg.svd(left / np.linalg.norm(own, axis=0), compute_uv=False).min() < _COLLINEAR:
            raise KstppError(
                f"--mark {trait.name}: it follows, in whole or in part, from {' and '.join(names)}, so its own effect "
                "cannot be told. Leave one of them out."
            )
        known, names = np.hstack([known, own]), [*names, repr(trait.name)]
