"""Differential evolution."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jmoead.core.draws import Draws
from jmoead.core.pytree import number
from jmoead.core.space import Space
from jmoead.parts.variation.base import Parents, Variation
from jmoead.xla.platform import on_cpu


class DE(Variation):
    """Differential evolution: child + F (first - second), with binomial crossover, clipped.

    Attributes:
        de_scale: The step F.
        crossover_rate: The chance CR that a variable takes the step. One variable always does.
    """

    de_scale: float = number(default=0.5)
    crossover_rate: float = number(default=1.0, high=1)

    def vary(self, state: Any, child: Array, parents: Parents, space: Space, draws: Draws) -> Array:
        moved = space.repair(child + self.de_scale * (parents.first - parents.second), draws)

        def cross() -> Array:
            forced = lax.iota(jnp.int32, space.n_var) == draws.integer("forced", space.n_var)
            crossed = draws.chance("crossed", self.crossover_rate, child.shape)
            return jnp.where(crossed | forced, moved, child)

        return lax.cond(self.crossover_rate < 1, cross, lambda: moved) if on_cpu() else cross()
