"""What every simulator returns: the events of many independent continuations."""

from dataclasses import dataclass, replace

import numpy as np

from kstpp.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Simulations:
    """The events of independent simulations, ordered by simulation and then by time."""

    owner: Ints
    """(K,) the simulation of each event."""
    points: Floats
    """(K, 3) of t, x, y."""
    marks: Floats | None
    stopped: Floats
    """For each simulation, the time from which its events are missing because it ran away; infinite if none are."""
    leapt: Bools
    """For each simulation, whether a burst in it was thinned approximately."""
    incompleteness: Floats | None = None
    """(K,) through which each event was recorded, for a model with a `Detection`."""
    types: Ints | None = None
    """(K,) each event's place among the model's types."""

    @classmethod
    def of(cls, owner: Ints, rows: Floats, marked: bool, stopped: Floats, leapt: Bools, cap: int) -> "Simulations":
        """From `rows` of t, x, y and mark in any order. Each simulation keeps its first `cap` events."""
        order = np.lexsort((rows[:, 0], owner))
        order = order[rows[order, 0] < stopped[owner[order]]]
        owner, stopped = owner[order], stopped.copy()
        rank = np.arange(len(owner)) - np.searchsorted(owner, np.arange(len(stopped)))[owner]
        stopped[owner[rank == cap]] = rows[order[rank == cap], 0]
        kept = order[rank < cap]
        return cls(owner[rank < cap], rows[kept, :3], rows[kept, 3] if marked else None, stopped, leapt)

    def __repr__(self) -> str:
        return f"Simulations({len(self):,}, with {len(self.owner):,} events in all)"

    def __len__(self) -> int:
        return len(self.stopped)

    @property
    def counts(self) -> Ints:
        return np.bincount(self.owner, minlength=len(self))

    @property
    def capped(self) -> Bools:
        """For each simulation, whether it was stopped early."""
        return np.isfinite(self.stopped)

    def select(self, keep: Bools) -> "Simulations":
        """The same simulations with some of the events."""
        if keep.all():
            return self
        marks, incompleteness = (None if part is None else part[keep] for part in (self.marks, self.incompleteness))
        types = None if self.types is None else self.types[keep]
        return replace(
            self,
            owner=self.owner[keep],
            points=self.points[keep],
            marks=marks,
            incompleteness=incompleteness,
            types=types,
        )

    @classmethod
    def join(cls, parts: "list[Simulations]") -> "Simulations":
        offsets = np.cumsum([0, *map(len, parts)])
        marks = [part.marks for part in parts if part.marks is not None]
        incompleteness = [part.incompleteness for part in parts if part.incompleteness is not None]
        types = [part.types for part in parts if part.types is not None]
        return cls(
            np.concatenate([part.owner + offset for part, offset in zip(parts, offsets, strict=False)]),
            np.concatenate([part.points for part in parts]),
            np.concatenate(marks) if marks else None,
            np.concatenate([part.stopped for part in parts]),
            np.concatenate([part.leapt for part in parts]),
            np.concatenate(incompleteness) if incompleteness else None,
            np.concatenate(types) if types else None,
        )
