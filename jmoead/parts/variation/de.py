"""Differential evolution."""

import functools
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jmoead.core.draws import Draws
from jmoead.core.pytree import number
from jmoead.core.space import Space
from jmoead.parts.variation.base import Parents, Variation
from jmoead.parts.variation.numbers import on_numbers
from jmoead.parts.variation.permutations import PositionCrossover
from jmoead.xla.platform import on_cpu


class DE(Variation):
    """Differential evolution: child + F (first - second), with binomial crossover, clipped.

    Where the mates differ in a choice without an order, the child takes the first's by the chance
    F × CR. A permutation gets `PositionCrossover` with the first.

    Attributes:
        de_scale: The step F.
        crossover_rate: The chance CR that a variable takes the step. One variable always does.
    """

    de_scale: float = number(default=0.5)
    crossover_rate: float = number(default=1.0, high=1)

    def vary(self, state: Any, child: Array, parents: Parents, space: Space, draws: Draws) -> Array:
        def choose(_: Array, box: Space, own: Array, first: Array, second: Array) -> Array:
            taken = draws.chance("chosen", self.de_scale * self.crossover_rate, own.shape)
            return jnp.where(taken & (first != second), first, own)

        x = on_numbers(
            functools.partial(self._moved, draws), space, child, *parents[1:], choose=choose
        )
        return PositionCrossover().vary(None, x, parents, space, draws)

    def _moved(
        self, draws: Draws, space: Space, child: Array, first: Array, second: Array
    ) -> Array:
        moved = space.repair(child + self.de_scale * (first - second), draws)

        def cross() -> Array:
            forced = lax.iota(jnp.int32, space.n_var) == draws.integer("forced", space.n_var)
            crossed = draws.chance("crossed", self.crossover_rate, child.shape)
            return jnp.where(crossed | forced, moved, child)

        return lax.cond(self.crossover_rate < 1, cross, lambda: moved) if on_cpu() else cross()
