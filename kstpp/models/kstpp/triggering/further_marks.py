"""Each mark after the first multiplies an event's influence by a factor whose log is linear in it."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from kstpp.arrays import Floats, Values
from kstpp.data.domain import Domain
from kstpp.data.events import Events, EventSequence
from kstpp.data.traits import UNKNOWN, Category, Trait, all_types, all_values
from kstpp.errors import KstppError
from kstpp.gp.memo import Constant

LARGEST_LOG = 15.0
_KNOTS, _EXAMPLES = 9, 1024
_COLLINEAR = 1e-3
"""Of a column's deviation, the least part that the others must leave unexplained."""


class FurtherMarks(nn.Module):
    """The columns are centred and the numeric ones standardised, so the coefficients' prior is standard normal."""

    def __init__(self, traits: Sequence[Trait]) -> None:
        super().__init__()
        self._traits, self._knots = traits, [_knots_of(trait) for trait in traits]
        self.sizes = [len(knots) for knots in self._knots]
        designs = (torch.as_tensor(trait.design(knots)) for trait, knots in zip(traits, self._knots, strict=True))
        design = torch.block_diag(*designs)
        self._at_knots = Constant(design.numpy())
        self.coefficients = nn.Parameter(torch.zeros(design.shape[1]))
        self.register_buffer("examples", torch.zeros(_EXAMPLES, design.shape[1]))
        """Training events, from which simulated ones take their further marks."""

    def prime(self, train: Events) -> None:
        design = self.design(train.sequences)
        rows = np.lexsort(design.T)[((np.arange(_EXAMPLES) + 0.5) * len(design) / _EXAMPLES).astype(np.int64)]
        self.get_buffer("examples").copy_(torch.as_tensor(design[rows]))

    def design(self, sequences: Sequence[EventSequence]) -> Floats:
        return design_of(self._traits, sequences)

    def forward(self, design: Tensor) -> Tensor:
        """The factor on the influence of each row."""
        return (design @ self.coefficients).clamp(-LARGEST_LOG, LARGEST_LOG).exp()

    def positions(self, sequences: Sequence[EventSequence]) -> Floats:
        """(events, marks): where each value stands among the knots of its mark."""
        columns = []
        for trait, knots in zip(self._traits, self._knots, strict=True):
            values = _values_of(trait, sequences)
            if isinstance(trait, Category):
                columns.append(trait.codes(values) % len(knots))
            else:
                columns.append(np.interp(np.nan_to_num(values, nan=trait.mean), knots, np.arange(len(knots))))
        return np.column_stack(columns)

    def trained(self) -> list[nn.Parameter]:
        return [self.coefficients]

    def logs_at_knots(self) -> Tensor:
        """The log factors on the strength and on the range: (2, knots)."""
        logs = self._at_knots.like(self.coefficients) @ self.coefficients
        return torch.stack([logs, torch.zeros_like(logs)])

    def slopes_at_knots(self) -> list[Tensor]:
        """The derivatives of `logs_at_knots`, flattened, by each of `trained`."""
        design = self._at_knots.like(self.coefficients)
        return [torch.cat([design, torch.zeros_like(design)])]


def _knots_of(trait: Trait) -> Values:
    """Each label, and last the lack of one; or numbers that are dense near the mean."""
    if isinstance(trait, Category):
        return np.array([*trait.levels, UNKNOWN], dtype=object)
    ends = np.arcsinh(trait.design(np.array([trait.low, trait.high]))[:, 0])
    return trait.mean + trait.deviation * np.sinh(np.linspace(ends[0], ends[1], _KNOTS))


def _values_of(trait: Trait, sequences: Sequence[EventSequence]) -> Values:
    if any(len(part) and trait.name not in part.traits for part in sequences):
        raise KstppError(f"history: the model uses the mark {trait.name!r}. Give a sequence from read_events.")
    return np.concatenate([part.traits.get(trait.name, np.empty(0)) for part in sequences])


def design_of(traits: Sequence[Trait], sequences: Sequence[EventSequence]) -> Floats:
    """(events, Q): a column for each numeric mark, and for each label but the commonest of a categorical one."""
    columns = (trait.design(_values_of(trait, sequences)) for trait in traits)
    return np.hstack([np.empty((sum(map(len, sequences)), 0)), *columns])


def check_marks(train: Events) -> None:
    """Refuse a further mark whose effect the data cannot tell from that of the type or of the marks before it."""
    domain, names = Domain.of(train), [repr(name) for name in (train.type, train.mark) if name]
    known = np.ones((sum(map(len, train)), 1))
    if domain.types is not None:
        known = np.eye(len(domain.types.levels))[domain.types.codes(all_types(train))]
    if train.mark is not None:
        known = np.column_stack([known, np.concatenate([np.asarray(part.marks) for part in train])])
    for trait in domain.traits:
        own = trait.design(values := all_values(train, trait.name))
        if not own.shape[1] or (values == values[0]).all():
            raise KstppError(f"--mark {trait.name}: all training events have the same value. Leave the mark out.")
        left = own - known @ np.linalg.lstsq(known, own)[0]
        if np.linalg.svd(left / np.linalg.norm(own, axis=0), compute_uv=False).min() < _COLLINEAR:
            raise KstppError(
                f"--mark {trait.name}: it follows, in whole or in part, from {' and '.join(names)}, so its own effect "
                "cannot be told. Leave one of them out."
            )
        known, names = np.hstack([known, own]), [*names, repr(trait.name)]
