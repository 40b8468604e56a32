"""Types as the layer takes them, and what it cannot take."""

from collections.abc import Sequence

import numpy as np

from kstpp.arrays import Ints
from kstpp.data.domain import Domain
from kstpp.data.events import EventSequence
from kstpp.data.traits import check_types
from kstpp.errors import KstppError
from kstpp.models.kstpp.settings import KSTPPSettings

_OFF = {"harmonics": 0, "detection": False, "time_head": "off", "local_density": False, "outside": False}


def layered_settings(settings: KSTPPSettings) -> KSTPPSettings:
    """Without the parts of the pooled fit that the layer would not use."""
    if settings.grids == "even":
        raise KstppError("The paper preset knows no types. Use the default preset.")
    for key, off in _OFF.items():
        if getattr(settings, key) not in (None, off):
            raise KstppError(f"{key} does not work together with types. Leave one of them out.")
    own = _OFF | {"shape": settings.shape or "product"}
    reasons = {key: "The types' kernels have no such part." for key in own if getattr(settings, key) is None}
    return settings.model_copy(update=own | {"reasons": settings.reasons | reasons})


def kinds_of(domain: Domain, sequences: Sequence[EventSequence]) -> Ints:
    """Each event's place among the types. Without types there is one."""
    if domain.types is None:
        return np.zeros(sum(map(len, sequences)), dtype=np.int64)
    kinds = [check_types(domain.types, part.types) for part in sequences if len(part)]
    return np.concatenate([np.empty(0, dtype=np.int64), *kinds])
