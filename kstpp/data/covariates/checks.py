"""Whether covariates can serve some events."""

import numpy as np

from kstpp.arrays import Floats
from kstpp.data.covariates.fields import Covariates, Field, values_at
from kstpp.data.covariates.zones import even_places
from kstpp.data.dates import show_time
from kstpp.data.events import Events
from kstpp.data.frame import Frame
from kstpp.errors import KstppError

_SAMPLE = 20_000
_LEAST_OWN_VARIANCE = 1e-4
_ROUNDING = 1e-12


def check_period(covariates: Covariates | None, start: float, end: float, frame: Frame) -> None:
    """Values are never made up for a time at which they are not known."""
    for field in covariates.every if covariates else ():
        first, last = field.edges[[0, -1]]
        slack = _ROUNDING * max(abs(start), abs(end))
        if start < first - slack or end > last + slack:
            assert covariates is not None
            option = "--covariate" if field in covariates.fields else "--exposure"
            side, known, wanted = ("until", last, end) if end > last + slack else ("from", first, start)
            raise KstppError(
                f"{field.name!r} is known {side} {show_time(known, frame)}, but is needed {side} "
                f"{show_time(wanted, frame)}. Give the missing values with {option} FILE:NAME."
            )


def check_events(events: Events) -> None:
    if (covariates := events.covariates) is None or not len(events):
        return
    check_period(covariates, min(part.start for part in events), max(part.end for part in events), events.frame)
    if covariates.exposure is None or (field := covariates.exposure.given).values.all():
        return
    points = np.concatenate([part.as_recorded[part.first :] for part in events])
    if len(wrong := np.flatnonzero(field.at(points[:, 0], points[:, 1:]) == 0)):
        time, (x, y) = points[wrong[0], 0], events.frame.unproject(points[wrong[:1], 1:])[0]
        raise KstppError(
            f"The exposure {field.name!r} is zero at {len(wrong):,} of the events, where none could arise (first: "
            f"{show_time(time, events.frame)} at {x:.7g}, {y:.7g}). Correct those events, give a small value in place "
            "of zero, or leave such places out of --region."
        )


def check_columns(train: Events) -> None:
    """Each covariate must vary in training, and in a way that those before it do not."""
    if train.covariates is None or not (fields := train.covariates.fields):
        return
    values = np.concatenate(sampled_values(fields, train))
    for field, column in zip(fields, values.T, strict=True):
        if np.ptp(column) <= _ROUNDING * np.abs(column).max():
            raise KstppError(
                f"The covariate {field.name!r} is {column[0]:g} throughout the region and the time of training, so its "
                "effect cannot be learned. Leave it out."
            )
    scaled = (values - values.mean(axis=0)) / values.std(axis=0)
    correlations = scaled.T @ scaled / len(scaled)
    for index in range(1, len(fields)):
        slopes = np.linalg.solve(correlations[:index, :index], correlations[:index, index])
        if 1 - slopes @ correlations[:index, index] < _LEAST_OWN_VARIANCE:
            others = [repr(fields[each].name) for each in np.flatnonzero(np.abs(slopes) > 0.01 * np.abs(slopes).max())]
            raise KstppError(
                f"The covariate {fields[index].name!r} is collinear with {', '.join(others)}: it follows from "
                f"{'them' if others[1:] else 'it'}, so their effects cannot be told apart. Leave one out."
            )


def sampled_values(fields: tuple[Field, ...], events: Events) -> tuple[Floats, Floats]:
    """(N, fields) at the scored events, and (M, fields) at points spread evenly over the region and the windows."""
    points, places = events.scored_points(), even_places(events.region, _SAMPLE)
    starts, ends = np.array([(part.start, part.end) for part in events]).T
    elapsed, passed = (np.arange(len(places)) + 0.5) / len(places) * events.exposure, np.cumsum(ends - starts)
    window = np.searchsorted(passed[:-1], elapsed)
    times = ends[window] - (passed[window] - elapsed)
    return values_at(fields, points[:, 0], points[:, 1:]), values_at(fields, times, places)
