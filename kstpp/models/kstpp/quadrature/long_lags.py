"""Nodes around the old events, which act within the core radius only.

Aftershocks return to the very places of earlier ones for years. Without nodes there, the integral cannot see what the
kernel puts on those places, and a fit raises it without limit.
"""

import math

import numpy as np

from kstpp.arrays import Floats, Ints
from kstpp.integration.rings import Rings
from kstpp.integration.sampled import locate, shifted_points
from kstpp.models.kstpp.timeline import Windows
from kstpp.models.kstpp.triggering.support import Support


class LongLagRings:
    """Every window has too many old sources to list. So draws cover the windows' whole stretch, and some are kept."""

    def __init__(self, windows: Windows, rings: Rings, productivity: Floats, support: Support) -> None:
        self._windows, self._rings = windows, rings
        self.mass = 0.0
        """About how much of the rings falls in the windows."""
        if support.wide_lag < support.max_lag:
            start, end, times = windows.start.min(), windows.end.max(), windows.line.times
            self._low, self._high = (
                rings.mass_until((edge - times).clip(support.wide_lag, support.max_lag)) for edge in (start, end)
            )
            self._edges = np.append(0, np.cumsum((self._high - self._low) * productivity))
            self.mass = float(self._edges[-1] * (windows.end - windows.start).sum() / max(end - start, 1e-300))

    def draw(self, rate: float, rng: np.random.Generator) -> tuple[Ints, Ints, Ints, Floats, Floats]:
        """At `rate` a unit of mass: windows, sources, cells of lag, lags, and (P, 2) uniforms for the offsets."""
        windows, count = self._windows, math.ceil(rate * self._edges[-1])
        uniforms = shifted_points(count, rng.random(3))
        position = uniforms[:, 0] * count / max(rate, 1e-300)
        source, within = locate(self._edges, position)
        cells, lags = self._rings.lags_at(self._low[source] + within * (self._high - self._low)[source])
        times, order = windows.line.times[source] + lags, np.argsort(windows.start, kind="stable")
        home = order[(np.searchsorted(windows.start[order], times) - 1).clip(0)]
        kept = (position < self._edges[-1]) & (times > windows.start[home]) & (times <= windows.end[home])
        return home[kept], source[kept], cells[kept], lags[kept], uniforms[kept, 1:]
