"""What validation data chooses, among many undated sequences.

These are often samples of a few weeks or days, so the training events alone overstate what all sequences share.
"""

from collections.abc import Callable

from kstpp.data.events import Events
from kstpp.data.splits import some_sequences
from kstpp.models.kstpp.selection.clustering import are_repeats
from kstpp.models.kstpp.settings import KSTPPSettings
from kstpp.models.kstpp.spec import ResolvedSettings

_DEVIATIONS, _LEAST_GAIN, _MOST_EVENTS = (0.3, 0.6, 1.2), 0.01, 4000


def trend_or_none(given: KSTPPSettings, chosen: ResolvedSettings, train: Events) -> list[KSTPPSettings]:
    """Both, where the training sequences seem to share a trend."""
    if not (given.trend is None and chosen.trend and are_repeats(train)):
        return []
    reasons = given.reasons | {"trend": "Trial fits with and without it were compared on validation data."}
    return [given.model_copy(update={"trend": trend, "reasons": reasons}) for trend in (False, True)]


def with_sequence_effects(
    chosen: ResolvedSettings, val: Events, loss: Callable[[float, Events], float]
) -> ResolvedSettings:
    """`loss` is that of the fitted model with effects of some deviation. The deviation grows while that falls."""
    val, best = some_sequences(val, _MOST_EVENTS), 0.0
    least = loss(best, val) - _LEAST_GAIN
    for deviation in _DEVIATIONS:
        if (value := loss(deviation, val)) >= least:
            break
        best, least = deviation, value
    reasons = chosen.reasons | {"sequence_effects": "It did best on validation data."}
    return chosen.model_copy(update={"sequence_effects": best, "reasons": reasons})
