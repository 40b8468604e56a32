"""Links borrow from each other: a link is absent, or else as large as such links usually are.

The share that is present, and their usual size, are learned from all links of a kind (empirical Bayes). So a link that
the data rules out shrinks to zero, and one about which it says nothing moves to the mean of the rest.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_ndtr, logit

from kstpp.arrays import Floats

_ROUNDS = 50
_USUAL_SIZE = 0.2


@dataclass(frozen=True)
class Pooled:
    present: Floats
    """The chance that each link exists."""
    means: Floats
    deviations: Floats


def pool(estimates: Floats, deviations: Floats, scales: Floats, expected: float) -> Pooled:
    """The posterior of sizes that are zero, or exponential with a mean in proportion to `scales`.

    `estimates` are normal around the truth. The prior on the share present has the mean `expected`.
    """
    share, usual = expected, _USUAL_SIZE
    for _ in range(_ROUNDS):
        rates = 1 / (usual * scales)
        # Given that it is present, a size is normal around this many deviations, and cut off at zero.
        centres = estimates / deviations - rates * deviations
        log_mills = log_ndtr(centres) + centres**2 / 2 + np.log(2 * np.pi) / 2
        present = expit(logit(share) + np.log(rates * deviations) + log_mills)
        means = deviations * np.maximum(centres + np.exp(-log_mills), 0)
        share = (present.sum() + 2 * expected) / (len(present) + 2)
        usual = (present @ (means / scales) + _USUAL_SIZE) / (present.sum() + 1)
    squares = deviations * np.maximum(deviations + centres * means, 0)
    return Pooled(present, present * means, np.sqrt(np.maximum(present * squares - (present * means) ** 2, 0)))
