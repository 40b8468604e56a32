"""The settings of even grids that are taken from the training data. None depends on the data's units."""

import logging
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from kstpp.data.domain import Domain
from kstpp.data.events import Events
from kstpp.data.overlap import distinct_share
from kstpp.models.kstpp.settings import LEARNING_RATE, KSTPPSettings
from kstpp.models.kstpp.timeline import Timeline

log = logging.getLogger(__name__)

_REACH_GAPS = 20
_SHARPNESS = 3.0
"""In units of the intensity that events meet. Learned, it drifts with the kernel's amplitude."""
_BATCHES, _FEWEST_BATCHES, _BATCH_EVENTS = 100, 16, (32, 512)
_STEPS, _EPOCHS = 500, (5, 30)
_BOX_GAPS, _BOX_SHARE = 2.0, 1 / 8
_BOXES = 20_000
_LEAST_RATE = 0.01


def without_stalling_rate(settings: KSTPPSettings) -> KSTPPSettings:
    """A rate such as the paper's 1e-3 is meant for values in the data's units. Whitened ones would barely move."""
    if settings.grids != "even" or not settings.learning_rate or settings.learning_rate >= _LEAST_RATE:
        return settings
    log.warning(
        "learning_rate=%g is too low for the paper preset to learn, so the rate is taken from the data. "
        "Leave it out, or give %g or more.",
        settings.learning_rate,
        _LEAST_RATE,
    )
    return settings.model_copy(update={"learning_rate": None})


def choose_even(settings: KSTPPSettings, train: Events, domain: Domain, line: Timeline) -> dict[str, Any]:
    events = int(np.clip(train.count / _BATCHES, *_BATCH_EVENTS))
    events = min(events, train.count // _FEWEST_BATCHES + 1)
    windows = len(line.windows(settings.window or events))
    batch_size = max(1, round(windows * events / train.count))
    crowded = clustering(line, domain)
    return {
        "max_lag": min(_REACH_GAPS * domain.gap, domain.span),
        "influence_grid": (32, 32, 32),
        "background_grid": (12, 12),
        # Influences add up at the intensity that events meet, and multiply far below it.
        "sharpness": _SHARPNESS / (crowded * domain.mean_intensity),
        # Clusters make the batches' noise overstate the curvature, which shortens the natural gradient's steps.
        "learning_rate": round(LEARNING_RATE * min(crowded ** (1 / 3), 4.0), 3),
        "window": events,
        "batch_size": batch_size,
        # The evidence moves the hyperparameters every few steps, so even a small set needs some hundreds of steps.
        "epochs": int(np.clip(round(_STEPS * (settings.batch_size or batch_size) / windows), *_EPOCHS)),
        "data_weight": distinct_share(train),
    }


def clustering(line: Timeline, domain: Domain) -> float:
    """The intensity around an event beyond the mean intensity, as a multiple of that mean, and at least one."""
    box = np.array([_BOX_GAPS * domain.gap, *(_BOX_SHARE * domain.region.sides)])
    points = np.column_stack([line.times, line.locations]) / box
    centres = points[:: len(points) // _BOXES + 1]
    others = KDTree(points).query_ball_point(centres, 0.5, p=np.inf, return_length=True).mean() - 1
    return max(float(others / (box.prod() * domain.mean_intensity)) - 1, 1.0)
