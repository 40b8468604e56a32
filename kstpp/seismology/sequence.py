"""A main shock, and what was known of the earthquakes around it when the forecast is made."""

from dataclasses import dataclass

import numpy as np
import pyproj

from kstpp.arrays import Floats
from kstpp.data.completeness import magnitude_of_completeness, magnitude_step
from kstpp.data.dates import show_time
from kstpp.data.events import Events
from kstpp.data.frame import Frame
from kstpp.errors import KstppError
from kstpp.reading.cuts import parse_time

_TOLERANCE = 5 / 1440
"""Days between the time that a user gives and the main shock's."""
_DEEPEST, _USUAL_DEPTH, _LOWEST_ROW = 4.5, 3.0, 3.0
"""The model counts down to the table's lowest row, within these distances below the main shock."""
_FOR_COMPLETENESS, _ENOUGH = 1000, 100
_MEMORY, _YEAR, _SHORTEST_RECORD = 3650.0, 365.25, 30.0


@dataclass(frozen=True)
class AftershockSequence:
    frame: Frame
    time: float
    magnitude: float
    epicentre: Floats
    """Longitude and latitude."""
    radius: float
    """Of the circle that counts, in km."""
    age: float
    """Days from the main shock to the start of the forecast."""
    ages: Floats
    """Of the other events in the circle from `least` up, in order. Those before the main shock are negative."""
    magnitudes: Floats
    completeness: float
    least: float
    """The smallest magnitude of the model."""
    largest: float
    step: float
    """To which the magnitudes are rounded."""
    usual_rate: float | None
    """Events a day from `least` up before the main shock. None if the file does not go back far enough."""
    notices: tuple[str, ...] = ()

    def excess(self, magnitudes: Floats | float) -> Floats:
        """Over the lowest magnitude that rounds to `least`."""
        return np.asarray(magnitudes) - self.least + self.step / 2

    def holds(self, locations: Floats) -> np.ndarray:
        return distances(self.frame.unproject(locations), self.epicentre) <= self.radius


def aftershock_radius(magnitude: float) -> float:
    """In km: Wells and Coppersmith's (1994) length of the rupture, and a margin for the errors of location."""
    return float(round(min(20 + 10 ** (0.59 * magnitude - 2.44), 500)))


def distances(places: Floats, centre: Floats) -> Floats:
    """In km along the ellipsoid, from longitudes and latitudes."""
    ends = np.column_stack([places, np.broadcast_to(centre, places.shape)])
    return np.asarray(pyproj.Geod(ellps="WGS84").inv(*ends.T.tolist())[2]) / 1000


def find_sequence(
    events: Events,
    mainshock: object,
    at: object = None,
    radius: float | None = None,
    mc: float | None = None,
    max_magnitude: float | None = None,
) -> AftershockSequence:
    """Nothing in it depends on an event after `at`."""
    frame, (times, places, magnitudes) = events.frame, _catalog(events)
    main = _main_shock(times, magnitudes, mainshock, frame)
    time, magnitude, epicentre = float(times[main]), float(magnitudes[main]), places[main]
    now = max(events[0].end, time) if at is None else parse_time(at, frame)
    if now < time - 1e-8:
        raise KstppError(f"--at: {at} is before the main shock of {show_time(time, frame)}. Give a later time.")
    if not 0 < (radius := aftershock_radius(magnitude) if radius is None else radius) <= 5000:
        raise KstppError(f"--radius: {radius:g} is no distance. Give from 1 to 5000 km.")
    known = np.flatnonzero(times <= max(now, time))
    known = known[known != main]
    ages, apart, sizes = times[known] - time, distances(places[known], epicentre), magnitudes[known]
    step, notices = magnitude_step(np.append(sizes[-_FOR_COMPLETENESS:], magnitude)), []
    if mc is None and (mc := _completeness(ages, apart <= 2 * radius, sizes)) is None:
        mc = float(sizes.min(initial=magnitude - 1))
        notices.append(f"Too few events show where the catalog is complete, so {mc:g} is assumed. --mc states it.")
    if not magnitude - 10 < mc <= magnitude:
        raise KstppError(f"The catalog is complete from {mc:g}, and the main shock has {magnitude:g}. Check --mc.")
    lowest = max(min(_LOWEST_ROW, magnitude - _USUAL_DEPTH), magnitude - _DEEPEST)
    least = float(np.ceil(round(10 * max(mc, lowest), 4)) / 10)
    kept = (apart <= radius) & (sizes >= least - 1e-6) & (ages > -_MEMORY)
    seen = float(sizes[kept].max(initial=magnitude))
    largest = max(min(seen + 1, 9.5), 8.0, seen + 0.2) if max_magnitude is None else max_magnitude
    if not max(seen, least + 0.5) <= largest <= 12:
        raise KstppError(f"--max-magnitude: {largest:g} is out of reach. Give from {max(seen, least + 0.5):g} to 12.")
    rate = _usual_rate(ages[kept], min(time - events[0].origin, _MEMORY))
    if now - events[0].end > max(now - time, 1 / 24) / 4:
        last = show_time(events[0].end, frame)
        notices.append(f"The file ends at {last}, and the time since is taken as quiet. If it was not, renew the file.")
    if seen > magnitude and (sizes[kept & (ages > -_SHORTEST_RECORD)] > magnitude).any():
        notices.append("This sequence holds a larger event than the main shock that you named. Its aftershocks count.")
    if events.resolution[0] > 1 / 48:
        notices.append("The times are coarse, so the first hours of the sequence are uncertain.")
    where = frame, time, magnitude, epicentre, radius, max(now - time, 0.0)
    return AftershockSequence(*where, ages[kept], sizes[kept], mc, least, largest, step, rate, tuple(notices))


def _catalog(events: Events) -> tuple[Floats, Floats, Floats]:
    if len(events) != 1:
        raise KstppError("The file holds several sequences, and aftershocks need one catalog. Pass --sequence none.")
    if not (events.frame.dated and events.frame.geographic):
        raise KstppError("Aftershocks need dates, longitudes and latitudes. For other coordinates, pass --crs.")
    if (magnitudes := events[0].marks) is None:
        raise KstppError("The events have no magnitudes. Name their column with --magnitude.")
    points = events[0].as_recorded
    times = points[:, 0] if events.resolution[0] < 1e-3 else events[0].times
    order = np.argsort(times, kind="stable")
    return times[order], events.frame.unproject(points[order, 1:]), magnitudes[order]


def _main_shock(times: Floats, magnitudes: Floats, wanted: object, frame: Frame) -> int:
    """The largest event within minutes of a time, or on the day of a bare date."""
    time = parse_time(wanted, frame)
    length = 0.0 if isinstance(wanted, float) or ":" in str(wanted) else 1.0
    near = np.flatnonzero((times >= time - _TOLERANCE * (not length)) & (times <= time + max(length, _TOLERANCE)))
    # An exact time names its event, even if a larger one follows at once.
    exact = near[np.abs(times[near] - time) < (not length) / 86_400]
    near = exact if len(exact) else near
    around = np.flatnonzero(np.abs(times - time) < 1)
    if len(near) and (length or len(exact) or magnitudes[near].max() > magnitudes[around].max() - 1):
        return int(near[magnitudes[near].argmax()])
    best = around[magnitudes[around].argmax()] if len(around) else magnitudes.argmax()
    hint = f"The largest {'within a day' if len(around) else 'of the file'} is the {magnitudes[best]:g}"
    raise KstppError(
        f"--mainshock: no main shock lies at {wanted}. {hint} of {show_time(times[best], frame)}. Give its time, or "
        "check --timezone."
    )


def _completeness(ages: Floats, near: np.ndarray, magnitudes: Floats) -> float | None:
    """From calm times if there are enough, and near the main shock if there are enough there."""
    calm = (ages < 0) | (ages > 1)
    choices = near & calm & (ages > -_MEMORY), calm, np.ones_like(calm)
    chosen = next((each for each in choices if each.sum() >= _ENOUGH), None)
    return None if chosen is None else magnitude_of_completeness(magnitudes[chosen][-_FOR_COMPLETENESS:])


def _usual_rate(ages: Floats, length: float) -> float | None:
    """By the median year, so that earlier sequences do not raise it; and never quite zero."""
    if length < _SHORTEST_RECORD:
        return None
    years = max(round(length / _YEAR), 1)
    return (float(np.median(np.histogram(ages, years, (-length, -1))[0])) * years + 0.5) / length
