"""How strong an influence the test could have missed.

The pairs that an influence would add or remove are put into the counts that this file would have without any, and the
test's own statistic is taken of the result. The kernel is exponential in time and Gaussian in space.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import ndtr

from kstpp.significance.contrasts import Contrast
from kstpp.significance.lags import Window

_LEAST, _MOST = 1e-3, 0.7
_HALVINGS = 8
_MARGIN = 0.84
"""A standard normal deviate exceeds minus this four times in five."""


def detectable(
    contrasts: list[Contrast], windows: list[Window], sign: int, events: int, lag: float, distance: float, needed: float
) -> float | None:
    """The events triggered (sign 1) or prevented (-1) for each event at which the deviate `needed` is reached with
    a chance of 80%. `lag`, in ticks, and `distance` are the kernel's medians. None if no such influence would do."""
    contrasts = sorted(contrasts, key=lambda contrast: abs(np.log(max(contrast.reach, 1e-300) / (1.6 * distance))))[:3]
    windows = sorted((w for w in windows if w.start <= 0.5), key=lambda w: abs(np.log(w.stop / (1.8 * lag))))[:3]
    makers = [(_with_influence(c, w, events, lag, distance), w) for c in contrasts for w in windows]

    def reached(size: float) -> bool:
        expected = ((make(sign * size), window) for make, window in makers)
        return any((c.excess(w) if sign > 0 else c.deficit(w)) >= needed + _MARGIN for c, w in expected)

    if not reached(_MOST):
        return None
    low, high = _LEAST, _MOST
    for _ in range(_HALVINGS):
        middle = (low * high) ** 0.5
        low, high = (low, middle) if reached(middle) else (middle, high)
    return high


def neighbour_chance(width: float, median: float) -> float:
    """The chance that a Gaussian offset of this median length ends in the same cell or a touching one."""
    sigma = median / np.sqrt(2 * np.log(2))

    def shortfall(limit: float) -> float:
        """The mean of max(limit - |offset|, 0) along one axis."""
        z = limit / sigma
        return float(limit * (2 * ndtr(z) - 1) + sigma * np.sqrt(2 / np.pi) * np.expm1(-(z**2) / 2))

    return ((shortfall(2 * width) - shortfall(width)) / width) ** 2 if width else 0.0


def _with_influence(
    contrast: Contrast, window: Window, events: int, lag: float, distance: float
) -> Callable[[float], Contrast]:
    close, every, baseline = contrast.close, contrast.every, window.near + window.far
    pairs = max(float(every.count(baseline).sum()), 1.0)
    totals = every.counts.sum(axis=1, keepdims=True)
    counts, weights = every.counts * close.count(baseline).sum() / pairs, totals * close.weight(baseline) / pairs
    stretches = every.counts[-1] / max(every.counts[-1].sum(), 1.0)

    def expected(size: float) -> Contrast:
        # Grandchildren and siblings add pairs, at longer lags and distances.
        chain = 1 / (1 - max(size, 0.0))
        related = size * chain**2 * (1 - size / 2) if size > 0 else size
        added = events * related * (1 - 0.5 ** (close.edges[:, None] / (lag * chain)))
        near = added * neighbour_chance(contrast.width, distance * chain**0.5)
        # No more can be prevented than there is.
        kept = np.cumsum(np.maximum(np.diff(counts + near * stretches, axis=0, prepend=0), 0), axis=0)
        return replace(
            contrast,
            close=replace(close, counts=kept, weights=weights + near * close.unit),
            every=replace(every, counts=every.counts + (kept - counts) + (added - near) * stretches * (size > 0)),
        )

    return expected
