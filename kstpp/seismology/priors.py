"""Generic priors: how the parameters vary among the sequences of the catalogs that `priors.json` names."""

import json
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

import numpy as np

from kstpp.arrays import Floats

SHARED = ("productivity", "p", "log_c", "log_b", "logit_branching", "log_blind_time", "log_background")
STEPS, OWN = 12, 4
"""Of the main shock's departure from Omori's law; and how many other events have a productivity of their own."""


@dataclass(frozen=True)
class Prior:
    """Independent normals."""

    means: dict[str, float]
    deviations: dict[str, float]
    """Also of a `step` of the departure, and of the log factor of an event's `own` productivity."""
    source: str = ""

    @property
    def mean(self) -> Floats:
        """Of all parameters in a row: the shared ones, the steps, and the own factors, whose mean is one."""
        own = -(self.deviations["own"] ** 2) / 2
        return np.array([*(self.means[name] for name in SHARED), *[0.0] * STEPS, *[own] * OWN])

    @property
    def deviation(self) -> Floats:
        return np.array([self.deviations[name] for name in (*SHARED, *["step"] * STEPS, *["own"] * OWN)])


def generic_prior(epicentre: Floats) -> Prior:
    """Within the area of one of its own catalogs, the prior that was made without that area."""
    stored: dict[str, Any] = json.loads((files("kstpp.seismology") / "priors.json").read_text("utf-8"))
    (longitude, latitude), areas = epicentre, stored["areas"]
    inside = (
        name
        for name, area in areas.items()
        if area["bounds"][0] <= longitude <= area["bounds"][1] and area["bounds"][2] <= latitude <= area["bounds"][3]
    )
    left_out = next(inside, "none")
    sources = [f"{area['sequences']} in {area['source']}" for name, area in areas.items() if name != left_out]
    return Prior(**stored["without"][left_out], source=f"Sequences: {'; '.join(sources)}.")
