"""What describes an event besides its time, its place and its first numeric mark: its type, and further marks."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from kstpp.arrays import Floats, Ints, Values
from kstpp.data.events import Events, EventSequence
from kstpp.errors import KstppError

MOST_LEVELS = 20
AS_CATEGORY = ":category"
"""After the name of a mark, it says that numbers in the column are labels."""
UNKNOWN = "unknown"
"""Stands for an empty cell. Reading takes this very word for one, so it is never a label of the user's."""

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Category:
    """A column of labels, as training saw it."""

    name: str
    levels: tuple[str, ...]
    counts: tuple[int, ...]

    @classmethod
    def of(cls, name: str, labels: Values) -> "Category":
        counts = pd.Series(labels).value_counts().sort_index()
        if len(counts) > MOST_LEVELS:
            raise KstppError(f"The column {name!r} {too_many(labels)}")
        return cls(name, tuple(counts.index), tuple(counts.tolist()))

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Category":
        return cls(stored["name"], tuple(stored["levels"]), tuple(stored["counts"]))

    def codes(self, labels: Values) -> Ints:
        """-1 for a label that training never saw."""
        return pd.Index(self.levels, dtype=object).get_indexer(pd.Index(labels, dtype=object)).astype(np.int64)

    @property
    def usual(self) -> str:
        """The commonest label, with which the others are compared."""
        return max(zip(self.levels, self.counts, strict=True), key=lambda pair: (pair[0] != UNKNOWN, pair[1]))[0]

    @property
    def others(self) -> list[str]:
        return [level for level in self.levels if level not in (self.usual, UNKNOWN)]

    def typical(self, count: int) -> Values:
        return np.full(count, self.usual, dtype=object)

    def design(self, labels: Values) -> Floats:
        """(N, others), centred. An event with no label, or with a new one, counts as an average event."""
        codes, places = self.codes(labels), [self.levels.index(level) for level in self.others]
        counts = np.array(self.counts) * (np.array(self.levels) != UNKNOWN)
        known = (codes >= 0) & (labels != UNKNOWN)
        return ((codes[:, None] == places) - counts[places] / max(counts.sum(), 1)) * known[:, None]


@dataclass(frozen=True)
class Quantity:
    """A column of numbers, as training saw it."""

    name: str
    mean: float
    deviation: float
    low: float
    high: float

    @classmethod
    def of(cls, name: str, values: Floats) -> "Quantity":
        return cls(name, float(values.mean()), float(values.std()), float(values.min()), float(values.max()))

    def typical(self, count: int) -> Values:
        return np.full(count, self.mean)

    def design(self, values: Floats) -> Floats:
        """(N, 1), standardised. Beyond the values of training, the effect stays at that of the nearer end.

        An event outside the region has no value, and counts as an average one.
        """
        return np.nan_to_num(values.clip(self.low, self.high)[:, None] - self.mean) / max(self.deviation, 1e-300)


Trait = Category | Quantity


def too_many(labels: Values) -> str:
    """The end of a sentence about a column with more labels than a model can tell apart."""
    counts = pd.Series(labels).value_counts()
    share = counts.iloc[: MOST_LEVELS - 1].sum() / len(labels)
    return (
        f"has {len(counts):,} different values, and at most {MOST_LEVELS} work. Group them in a new column: the "
        f"{MOST_LEVELS - 1} commonest hold {share:.0%} of the events, and the rest could be 'other'."
    )


def all_types(events: Events) -> Values:
    return np.concatenate([np.empty(0, dtype=object), *(part.types for part in events if part.types is not None)])


def all_values(events: Events, name: str) -> Values:
    return np.concatenate([part.traits[name] for part in events] or [np.empty(0)])


def summarise(events: Events) -> tuple[Category | None, tuple[Trait, ...]]:
    """Of the types, and of each further mark."""
    columns = {name: all_values(events, name) for name in events.traits}
    traits = tuple((Category if own.dtype == object else Quantity).of(name, own) for name, own in columns.items())
    return None if events.type is None else Category.of(events.type, all_types(events)), traits


def trait_from_json(stored: dict[str, Any]) -> Trait:
    return Category.from_json(stored) if "levels" in stored else Quantity(**stored)


def option_for(trait: Trait) -> str:
    """The `--mark` that reads the column in the same way again."""
    return trait.name + AS_CATEGORY * isinstance(trait, Category)


def check_types(types: Category, labels: Values | None) -> Ints:
    """The labels' places among the model's types."""
    if labels is None:
        raise KstppError(f"The model uses the type {types.name!r}. Read the events with type={types.name!r}.")
    codes = types.codes(labels)
    if (new := codes < 0).any():
        known = ", ".join(map(repr, types.levels))
        raise KstppError(
            f"{types.name}: training never saw the type {labels[new][0]!r} ({(labels == labels[new][0]).sum():,} of "
            f"these events). The model knows {known}. Rename or remove those events, "
            "or fit on events that hold it, as with --test-from none."
        )
    return codes


def aligned(events: Events, mark: str | None, types: Category | None, traits: Sequence[Trait]) -> Events:
    """Check that `events` hold what a model needs, and put each mark in the role that it had in training."""
    if types is not None:
        check_types(types, None if events.type is None else all_types(events))
    if events.mark != mark and (mark in events.traits or any(trait.name == events.mark for trait in traits)):
        events = _with_first_mark(events, mark)
    for trait in traits:
        labelled = isinstance(trait, Category)
        if trait.name not in events.traits or (all_values(events, trait.name).dtype == object) != labelled:
            raise KstppError(f"The model uses the mark {trait.name!r}. Add {option_for(trait)!r} to the marks read.")
        if isinstance(trait, Category):
            labels = all_values(events, trait.name)
            new = labels[(trait.codes(labels) < 0) & (labels != UNKNOWN)]
            notice = f"Training never saw the {trait.name} of {len(new):,} events, such as {[*new, ''][0]!r}: "
            notice += "they count as average events."
            if len(new) and notice not in events.notices:
                log.warning("%s", notice)
                events = replace(events, notices=(*events.notices, notice))
    return events


def _with_first_mark(events: Events, mark: str | None) -> Events:
    def swapped(part: EventSequence) -> EventSequence:
        columns = dict(part.traits) | ({} if events.mark is None or part.marks is None else {events.mark: part.marks})
        return replace(part, marks=columns.pop(mark) if mark in columns else None, traits=columns, outside=None)

    names = [name for name in (events.mark, *events.traits) if name is not None]
    first, others = mark if mark in names else None, tuple(name for name in names if name != mark)
    return replace(events.with_sequences(map(swapped, events)), mark=first, traits=others)
