"""Sequences that are overlapping windows of one record, and so repeat its events."""

import numpy as np
import pandas as pd

from kstpp.data.events import Events


def distinct_share(events: Events) -> float:
    """Below one if the same two successive events recur."""
    places = events.scored_points()[:, 1:]
    steps = pd.DataFrame(np.column_stack([places[1:], places[:-1]]))
    return 1.0 if len(events) == 1 else round(max(1 - float(steps.duplicated().sum()) / len(places), 0.1), 2)


def without_overlap(events: Events) -> Events:
    """Each sequence that shares no two successive events with an earlier one that is kept."""
    kept, seen = [], set[tuple[float, ...]]()
    for sequence in events:
        places = sequence.locations[sequence.first :]
        steps = set(map(tuple, np.column_stack([places[1:], places[:-1]]).tolist()))
        if seen.isdisjoint(steps):
            kept.append(sequence)
            seen |= steps
    return events.with_sequences(kept)
