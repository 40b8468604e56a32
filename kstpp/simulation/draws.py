"""Posterior draws that many forecasts share. Making a draw costs more than simulating a calm day from it."""

from dataclasses import dataclass

import numpy as np

from kstpp.models.contract.kernel import KernelModel
from kstpp.models.contract.model import Model
from kstpp.simulation.offspring import ExpectedOffspring


@dataclass
class Draw:
    model: Model
    _expected_offspring: tuple[object, ExpectedOffspring] | None = None

    def expected_offspring(self, marks: tuple[float, float] | None, longest: float) -> ExpectedOffspring:
        assert isinstance(self.model, KernelModel)
        key = marks, min(longest, self.model.reach)
        if self._expected_offspring is None or self._expected_offspring[0] != key:
            self._expected_offspring = key, ExpectedOffspring(self.model, *key)
        return self._expected_offspring[1]


class SharedDraws:
    """Each draw of a model depends on the seed and its number alone, whichever forecasts were made before."""

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._made: dict[tuple[Model, int], Draw] = {}

    def __reduce__(self) -> tuple[type, tuple[int]]:
        """A worker makes its own."""
        return type(self), (self._seed,)

    def get(self, model: Model, number: int) -> Draw:
        if (model, number) not in self._made:
            self._made[model, number] = Draw(model.drawn(np.random.default_rng([self._seed, number])))
        return self._made[model, number]
