"""The weights of model format 1, under today's names."""

from typing import Any

_RENAMED = {
    "parts.background.layers.": "parts.background.map.layers.",
    "parts.rhythm.": "parts.background.rhythm.",
    "parts.background.mean": "parts.background.map.mean",
    "parts.influence.gp.": "parts.influence.directions.gp.",
}


def rename_weights(model: Any, weights: dict[str, Any], *_: Any) -> None:
    """A hook of `load_state_dict`. Format 1 kept the map and the rhythm apart, where they are now terms."""
    if "parts.background.layers.0.whitened" not in weights:
        return
    for old, new in _RENAMED.items():
        for key in [key for key in weights if key.startswith(old)]:
            weights[key.replace(old, new, 1)] = weights.pop(key)
