"""The weights of model formats 1 and 2, under today's names."""

import math
from typing import Any

from kstpp.models.kstpp.link import Link
from kstpp.models.kstpp.paper.background import LEVEL_DEVIATION

_OF_FORMAT_2 = {"parts.influence.crowding.": "parts.influence.local_density."}
_OF_FORMAT_1 = {
    "parts.background.layers.": "parts.background.map.layers.",
    "parts.rhythm.": "parts.background.rhythm.",
    "parts.background.mean": "parts.background.map.mean",
    "parts.influence.gp.": "parts.influence.directions.gp.",
}


def rename_weights(model: Any, weights: dict[str, Any], *_: Any) -> None:
    """A hook of `load_state_dict`. Format 1 kept the map and the rhythm apart, where they are now terms."""
    if model.settings.grids == "even" and "parts.background.mean" in weights:
        _change_unit(model, weights)
    first = "parts.background.layers.0.whitened" in weights
    for old, new in (_OF_FORMAT_2 | _OF_FORMAT_1 if first else _OF_FORMAT_2).items():
        for key in [key for key in weights if key.startswith(old)]:
            weights[key.replace(old, new, 1)] = weights.pop(key)


def _change_unit(model: Any, weights: dict[str, Any]) -> None:
    """Even grids counted in the data's units. The same intensity in the model's unit has f / unit and beta * unit."""
    unit, given = model.parts.unit, model.settings.sharpness
    for part in ("influence", "background"):
        weights[f"parts.{part}.gp.log_amplitude"] = weights[f"parts.{part}.gp.log_amplitude"] - math.log(unit)
    link = Link(given and given * unit).requires_grad_(False)
    if not given:
        link.whitened.copy_(weights["parts.link.whitened"])
        link.sharpen(unit)
        weights["parts.link.whitened"] = link.whitened.data
    mean = weights.pop("parts.background.mean") / unit
    usual = link.inverse(mean.new_tensor(model.parts.background.usual))
    weights["parts.background.level"] = (mean - usual) / LEVEL_DEVIATION
