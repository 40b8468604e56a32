"""A model's values at the user's own dates and coordinates."""

from typing import Any

import numpy as np
import pandas as pd

from kstpp.data.events import Events
from kstpp.errors import KstppError, suggestion
from kstpp.models.contract.intensity import IntensityModel
from kstpp.models.contract.kernel import KernelModel
from kstpp.models.contract.model import Model
from kstpp.reading.cuts import parse_time


def values_at(model: Model, place: dict[str, Any], time: Any, events: Events | None, name: str | None) -> pd.DataFrame:
    frame = model.domain.frame
    wanted = ["longitude", "latitude"] if frame.geographic else ["x", "y"]
    if sorted(key for key, value in place.items() if value is not None) != sorted(wanted):
        form = "degrees" if frame.geographic else "plain coordinates"
        raise KstppError(f"at: this model was fitted on {form}. Give {wanted[0]}= and {wanted[1]}=, and no others.")
    if (time is None) != (events is None):
        raise KstppError("at: the intensity needs both time= and events=, its history. The background needs neither.")
    if not isinstance(model, KernelModel if time is None else IntensityModel):
        raise KstppError(f"at: {model.name} has no {'background' if time is None else 'intensity'}. Fit kstpp.")
    times = [0.0] if time is None else [parse_time(each, frame) for each in np.ravel(np.array(time, dtype=object))]
    try:
        points = np.column_stack(np.broadcast_arrays(times, *(np.ravel(place[key]).astype(float) for key in wanted)))
    except (TypeError, ValueError):
        raise KstppError(f"at: give numbers for {' and '.join(wanted)}: one, or equally many of each.") from None
    table = pd.DataFrame(points[:, 1:].copy(), columns=wanted)
    points[:, 1:] = frame.project(points[:, 1:])
    if (outside := ~model.domain.region.contains(points[:, 1:])).any():
        where = ", ".join(f"{key} {value:g}" for key, value in table[outside].iloc[0].items())
        raise KstppError(f"at: {where} is outside the model's region, of which alone it knows. Are they swapped?")
    if events is None:
        assert isinstance(model, KernelModel)
        return table.assign(background=model.background(points[:, 1:]))
    named = {part.name or str(index): part for index, part in enumerate(model.domain.align(events))}
    if name not in named and not (name is None and len(named) == 1):
        raise KstppError(f"at: say with name= which sequence is meant. {suggestion(str(name), named)}")
    history = named[name or next(iter(named))]
    table.insert(0, "time" if frame.dated else "t", frame.dates(points[:, 0]) if frame.dated else points[:, 0])
    return table.assign(intensity=model.intensity(history, points))
