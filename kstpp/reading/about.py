"""What a page must say of how its events were read: what counts as one, on which clock, and in which units."""

from dataclasses import replace

from kstpp.data.events import Events
from kstpp.reading.options import ReadOptions
from kstpp.reading.raw import printable, quoted


def about(events: Events, time_form: str, options: ReadOptions) -> tuple[str, ...]:
    sentences = [_an_event(options)]
    if events.frame.dated and options.timezone is None and "taken as" in time_form:
        sentences.append(f"The data name no time zone, so {events.frame.timezone} was assumed.")
    elif events.frame.dated:
        sentences.append(f"Times are on the clock of {events.frame.timezone}.")
    return tuple(map(printable, sentences))


def named(events: Events, options: ReadOptions) -> Events:
    """With the names of `--units`."""
    frame = events.frame.named(options.units)
    given = zip(frame.names, (frame.time_unit, frame.space_unit), ("dates", "longitude and latitude"), strict=True)
    notices = [
        f"--units: {form} are counted in {own}, not {name}." for name, own, form in given if name not in ("", own)
    ]
    return replace(events, frame=frame, notices=(*events.notices, *notices))


def _an_event(options: ReadOptions) -> str:
    unit = "Each row counts as one event"
    if options.id is not None:
        unit = f"The rows of one {quoted(options.id)} count as one event"
    if options.count is not None:
        unit = f"Each row counts as the number of events in {quoted(options.count)}"
    values: dict[str, list[str]] = {}
    for column, value in options.conditions:
        values.setdefault(column, []).append(quoted(value))
    conditions = [f"{quoted(column)} is {' or '.join(own)}" for column, own in values.items()]
    conditions += [] if options.min_magnitude is None else [f"the magnitude is at least {options.min_magnitude:g}"]
    return unit + f", if {' and '.join(conditions)}" * bool(conditions) + "."
