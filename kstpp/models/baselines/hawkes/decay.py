"""Sums over all earlier events of a mixture of exponential decays, with no loop over pairs."""

import numpy as np

from kstpp.arrays import Floats, Ints, blocks

_CELLS_A_BLOCK = 1 << 20


def decayed_sums(times: Floats, amounts: Floats, rates: Floats) -> Floats:
    """For each event, the sum of amount * exp(-rate * lag) over it and all before it: (N, J)."""
    sums = np.repeat(amounts[:, None], len(rates), axis=1)
    stride = 1
    while stride < len(times):
        sums[stride:] += sums[:-stride] * _decay((times[stride:] - times[:-stride])[:, None] * rates)
        stride *= 2
    return sums


def pending(times: Floats, amounts: Floats, weights: Floats, rates: Floats, at: Floats, seen: Ints) -> Floats:
    """The sum of amount * weight * exp(-rate * lag), over rates and the first `seen[i]` events, at `at` (T, K)."""
    total = np.zeros(at.shape)
    if not (count := int(seen.max(initial=0))):
        return total
    latest = np.maximum(seen - 1, 0)
    lags = np.maximum(at - times[latest, None], 0)
    for part in blocks(len(rates), _CELLS_A_BLOCK // max(count, at.size)):
        state = decayed_sums(times[:count], amounts[:count], rates[part])[latest] * weights[part]
        total += np.vecdot(_decay(lags[..., None] * rates[part]), state[:, None])
    return total * (seen > 0)[:, None]


def _decay(exponents: Floats) -> Floats:
    return np.exp(-np.minimum(exponents, 200.0))
