"""The ε-constraint method."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jmoead.core.pytree import number
from jmoead.parts.constraints.base import ConstraintHandling
from jmoead.parts.view import Brood, View


class EpsilonLevel(ConstraintHandling):
    """Tolerates a violation that shrinks to zero, so the search can cross infeasible regions.

    The schedule is Takahama and Sakai's: ε = ε₀ (1 - t / strict_from) ^ level_decay.

    Attributes:
        level_quantile: ε₀ is this quantile of the first population's violations.
        strict_from: The share of the budget from which ε is zero.
        level_decay: The exponent of the schedule.
    """

    level_quantile: float = number(default=0.5, high=1)
    strict_from: float = number(default=0.6, low=1e-6, high=1)
    level_decay: float = number(default=4.0, low=1e-6)

    def init(self, view: View) -> tuple[Array, Array]:
        population = view.population
        measured = jnp.where(population.valid, population.violation, jnp.nan)
        start = jnp.nan_to_num(jnp.nanquantile(measured, self.level_quantile, method="lower"))
        return start, start

    def update(self, state: Any, view: View, brood: Brood) -> tuple[Array, Array]:
        start, _ = state
        return start, start * jnp.maximum(
            1 - view.progress / self.strict_from, 0
        ) ** self.level_decay

    def level(self, state: Any) -> Array:
        return state[1]
