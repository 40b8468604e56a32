"""Splits into training, validation and test data."""

from dataclasses import replace

import numpy as np

from kstpp.data.dates import show_time
from kstpp.data.events import Events
from kstpp.errors import KstppError

ENOUGH_SEQUENCES = 10
VAL_SHARE = 0.1
TEST_SHARE = 0.15


def cut_at(events: Events, time: float, option: str) -> tuple[Events, Events]:
    """`split_at` for a cut that a user chose, which must leave events on both sides."""
    early, late = split_at(events, time)
    if not (early.count and late.count):
        times = events.scored_points()[:, 0]
        span = " to ".join(show_time(edge, events.frame) for edge in (times.min(), times.max())) if len(times) else "-"
        side = "after" if early.count else "before"
        shown = show_time(time, events.frame)
        raise KstppError(f"{option}: no events lie {side} {shown}. Give a time within the events' span, {span}.")
    return early, late


def rejoin(train: Events, val: Events, history: bool = False) -> Events:
    """Training and validation data as one set, for a final fit. With `history`, events that were history count too.

    A validation window that continues a training window, and holds it as history, is merged with it.
    """
    sequences = list(train)
    for later in val:
        before = later.points[: later.first]
        for index, earlier in enumerate(sequences):
            if earlier.end == later.start and np.array_equal(earlier.points, before):
                sequences[index] = replace(later, start=earlier.start)
                break
        else:
            sequences.append(later)
    return train.with_sequences(replace(part, start=part.origin) if history else part for part in sequences)


def split_at(events: Events, time: float) -> tuple[Events, Events]:
    """The windows before `time` and those from it on, which keep the earlier events as history."""
    early = [part.window(part.start, min(time, part.end)) for part in events if part.start < time]
    late = [part.window(max(time, part.start), part.end) for part in events if part.end > time]
    return events.with_sequences(early), events.with_sequences(late)


def hold_out(events: Events, share: float) -> tuple[Events, Events]:
    """Set aside the last `share` of many sequences, or the last `share` of the events of each of a few.

    The split is never random: sequences are often overlapping windows of one record, and a shuffle would leak.
    """
    if len(events) >= ENOUGH_SEQUENCES:
        cut = len(events) - max(1, round(share * len(events)))
        return events.with_sequences(events.sequences[:cut]), events.with_sequences(events.sequences[cut:])
    early, late = [], []
    for sequence in events:
        cut = len(sequence) - round(share * sequence.count)
        if not sequence.first < cut < len(sequence):
            early.append(sequence)
            continue
        time = float(np.mean(sequence.times[cut - 1 : cut + 1]))
        early.append(sequence.window(sequence.start, time))
        late.append(sequence.window(time, sequence.end))
    return events.with_sequences(early), events.with_sequences(late)


def some_sequences(events: Events, count: int) -> Events:
    """Evenly spread ones that hold about `count` events; all, if they hold no more."""
    kept = min(max(round(len(events) * count / max(events.count, 1)), 1), len(events))
    return events.with_sequences([events[index * len(events) // kept] for index in range(kept)])
