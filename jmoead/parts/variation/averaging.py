"""A crossover towards the mean of the mates."""

from typing import Any

from jax import Array

from jmoead.core.draws import Draws
from jmoead.core.space import Space
from jmoead.parts.variation.base import Parents, Variation


class Averaging(Variation):
    """Moves a point part of the way to the mean of its mates, which cancels independent errors."""

    def vary(self, state: Any, child: Array, parents: Parents, space: Space, draws: Draws) -> Array:
        mean = 0.5 * (parents.first + parents.second)
        return space.repair(child + draws.uniform("way") * (mean - child), draws)
