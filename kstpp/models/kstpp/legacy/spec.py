"""The spec that the settings of a stored model of format 1 or 2 stand for."""

from typing import Any

from kstpp.models.kstpp.settings import KSTPPSettings

_OF_FORMAT_1 = dict.fromkeys(("local_clock", "trend", "season", "drift", "sites", "additive"), False)
_OF_FORMAT_1 |= {"excitation": True}
_FROM_THE_DATA = {
    *("max_lag", "wide_lag", "core_radius", "lag_scale", "offset_scale", "slow_lag", "inhibition_radius", "sharpness"),
    *("influence_grid", "radial_grid", "background_grid", "harmonics", "excitation", "detection", "data_weight"),
    *("family", "additive", "shape", "local_density", "slow_map", "snapping", "sites", "clump_width"),
    *("solver", "epochs", "samples", "window", "batch_size"),
}
"""Those formats do not say what the user set. A second fit chooses these anew."""


def as_spec(settings: KSTPPSettings) -> dict[str, Any]:
    """Those formats name no family. Their solver decided the kernel's shape, and `additive` its local density.

    Format 1 has no `harmonics` either, which gives the kernel its grid in dx and dy.
    """
    values = settings.model_dump()
    if settings.family != "auto":
        return values
    if settings.grids == "even":
        return values | {"family": "softplus"}
    implied = _OF_FORMAT_1 | {
        "solver": "stochastic",
        "shape": "product" if settings.solver == "newton" else "free",
        "local_density": bool(settings.additive),
        "slow_map": False,
        "snapping": False,
        "clump_width": 0.0,
    }
    values |= {key: value for key, value in implied.items() if values[key] is None}
    reasons = dict.fromkeys(sorted(_FROM_THE_DATA), "It was stored in a format that holds no reasons.")
    return values | {"family": "additive" if settings.additive else "softplus", "reasons": reasons}
