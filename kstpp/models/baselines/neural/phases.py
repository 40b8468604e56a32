"""Where an event lies in the day, the week or its sequence: what the neural models see of absolute time."""

import numpy as np

from kstpp.arrays import Floats
from kstpp.data.events import Events
from kstpp.data.frame import Frame
from kstpp.data.periods import Period, calendar_periods, lengths_of
from kstpp.data.splits import ENOUGH_SEQUENCES

_HARMONICS = 3
FEATURES_A_PERIOD = 2 * _HARMONICS


def usual_periods(train: Events) -> tuple[Period, ...]:
    """The day and the week, if dates resolve and repeat them; or else the length of the sequences, if they are many."""
    if train.frame.dated:
        return calendar_periods(train)
    return (float(max(part.end - part.start for part in train)),) if len(train) >= ENOUGH_SEQUENCES else ()


def phases(times: Floats, periods: tuple[Period, ...], frame: Frame) -> Floats:
    """Sines and cosines of each period's first harmonics, on the local clock: (N,) -> (N, FEATURES_A_PERIOD P)."""
    if periods and frame.dated and frame.timezone != "UTC":
        times = frame.wall_times(times)
    lengths = np.array(lengths_of(periods))
    angles = np.kron(times[:, None] / lengths % 1, 2 * np.pi * np.arange(1, _HARMONICS + 1))
    return np.hstack([np.sin(angles), np.cos(angles)]) / 2
