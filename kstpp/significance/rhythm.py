"""Whether events follow a cycle, by a Rayleigh test that allows for their clustering."""

import numpy as np

from kstpp.data.events import Events

_LEVEL, _HARMONICS = 0.01, np.arange(1, 4)
_FEWEST_CYCLES, _BLOCKS_A_CYCLE = 30, 13


def has_cycle(events: Events, period: float) -> bool:
    """The events of each block of time add up their phases, less what an even rate gives.

    A cluster then counts as one draw, however large. With no cycle, the squared sum of the blocks over the sum of their
    squares is about exponential. The level is shared among the first harmonics.
    """
    length = period if events.exposure >= _FEWEST_CYCLES * period else period / _BLOCKS_A_CYCLE
    turns, blocks = 2j * np.pi * _HARMONICS[:, None] / period, []
    for part in (part for part in events if part.count and part.end > part.start):
        times, ends = part.times[part.first :], np.array([part.start, part.end])
        if events.frame.dated:
            times, ends = events.frame.wall_times(times), events.frame.wall_times(ends)
        edges = np.append(np.arange(ends[0], ends[1], max(length, np.ptp(ends) / part.count)), ends[1])
        running = np.cumsum(np.pad(np.exp(turns * np.sort(times)), ((0, 0), (1, 0))), axis=1)
        even = part.count / np.ptp(ends) * np.exp(turns * edges) / turns
        blocks.append(np.diff(running[:, np.searchsorted(np.sort(times), edges)] - even))
    sums = np.concatenate([np.zeros((len(turns), 1)), *blocks], axis=1)
    statistics = np.abs(sums.sum(axis=1)) ** 2 / np.maximum((np.abs(sums) ** 2).sum(axis=1), 1e-300)
    return bool(statistics.max() > np.log(len(turns) / _LEVEL))
