"""Proper scores of one forecast, from its simulations. For the log scores higher is better, for the others lower."""

import numpy as np

from kstpp.arrays import Floats, Ints

_BANDWIDTHS = np.geomspace(0.004, 1.0, 11)
_TRIED_COUNTS = 128
_SLIVER = 1e-4


def rank_range(counts: Ints, observed: int) -> tuple[float, float]:
    """The range of the observed count's quantile among the simulated ones, as ties are broken at random.

    A uniform draw from this range is uniform on 0..1 if the forecast is right, for any number of simulations.
    """
    places = len(counts) + 1
    return int((counts < observed).sum()) / places, (int((counts <= observed).sum()) + 1) / places


def share_within(low: Floats, high: Floats, first: float, last: float) -> Floats:
    """The chance that a quantile drawn from each range `low..high` lies in `first..last`."""
    return (np.minimum(high, last) - np.maximum(low, first)).clip(0) / (high - low)


def crps(simulated: Floats, observed: float) -> float:
    """E|X - y| - E|X - X'| / 2, over distinct simulations X and X', so that their number does not bias it."""
    count = len(simulated)
    spread = np.sort(simulated) @ (2 * np.arange(count) - count + 1) / max(count * (count - 1), 1)
    return float(np.abs(simulated - observed).mean() - spread)


def brier(chances: Floats, observed: Ints) -> float:
    """The squared error of the chance of any event, summed over cells. `observed` has each event's cell."""
    return float(((chances - (np.bincount(observed, minlength=len(chances)) > 0)) ** 2).sum())


def count_log_score(counts: Ints, observed: int) -> float:
    """The log chance of the observed count, with the simulated ones smoothed as best predicts each from the rest."""
    values, repeats = np.unique(counts, return_counts=True)
    step = -(-len(counts) // _TRIED_COUNTS) if len(values) > _TRIED_COUNTS else 1
    tried, weights = np.unique(counts[::step], return_counts=True)

    def left_out(width: float) -> float:
        others = repeats - (tried[:, None] == values)
        return weights @ np.log((_count_kernel(tried[:, None], values, width) * others).sum(axis=1) + 1e-300)

    # Simulations that all agree still leave a chance of about 1 / N for something else.
    least = 0.5 / np.sqrt(len(counts)) / (1 + np.median(counts))
    width = max(max(_BANDWIDTHS, key=left_out), least)
    return float(np.log(_count_kernel(np.array(observed), values, width) @ repeats / len(counts)))


def _count_kernel(counts: Ints, centres: Ints, width: float) -> Floats:
    """The chance of `counts` under Student's t with two degrees of freedom in log(1 + count), rounded."""

    def below(edges: np.ndarray) -> Floats:
        scaled = (np.log1p(edges) - np.log1p(centres)) / width
        return 0.5 + scaled / (2 * np.sqrt(2 + scaled**2))

    return np.maximum(below(counts + 0.5) - below(counts - 0.5) * (counts > 0), 1e-18)


def cell_log_score(shares: Floats, observed: Ints) -> float:
    """The summed log share of each observed event's cell. A sliver at the region's edge may have had none."""
    return float(np.log(np.maximum(shares[observed], _SLIVER / len(shares))).sum())
