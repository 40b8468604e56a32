"""Events just outside the region are history: they trigger events inside, and are never scored."""

import numpy as np

from kstpp.arrays import Floats, Ints
from kstpp.data.events import EventSequence
from kstpp.models.contract.kernel import KernelModel
from kstpp.models.contract.model import Predictions, last_times
from kstpp.models.kstpp.spec import ResolvedSettings


class WithOutside(KernelModel):
    """Callers count a sequence's own events. This translates their counts to the row that holds the outside too."""

    settings: ResolvedSettings

    def sources(self, sequence: EventSequence) -> EventSequence:
        return sequence.with_outside if self.settings.outside else sequence

    def _known(self, sequence: EventSequence, times: Floats, seen: Ints) -> tuple[EventSequence, Ints]:
        """With the events outside the region that came before each time."""
        every = self.sources(sequence)
        if every is sequence or every.inside is None:
            return sequence, seen
        return every, seen + np.searchsorted(every.times[~every.inside], times)

    def compensators(self, sequence: EventSequence, seed: int = 0, effort: int = 1) -> tuple[Floats, Floats | None]:
        """An event outside the region cuts a wait in two, and the parts are added."""
        totals, errors = super().compensators(every := self.sources(sequence), seed, effort)
        if every is sequence or every.inside is None:
            return totals, errors
        return np.bincount(np.append(0, np.cumsum(every.inside[every.first :])), totals).astype(float), errors

    def predict(self, sequence: EventSequence, seen: Ints, seed: int = 0) -> Predictions:
        return super().predict(*self._known(sequence, last_times(sequence, seen), seen), seed)
