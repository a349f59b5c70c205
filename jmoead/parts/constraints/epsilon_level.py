"""The ε-constraint method."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jmoead.core.population import Population
from jmoead.core.pytree import number
from jmoead.parts.constraints.base import ConstraintHandling
from jmoead.parts.view import Brood, View
from jmoead.xla.indexing import take
from jmoead.xla.reductions import any_true, count, total


class EpsilonLevel(ConstraintHandling):
    """Tolerates a violation that shrinks to zero, so the search can cross infeasible regions.

    The schedule is Takahama and Sakai's: ε = ε₀ (1 - t / strict_from) ^ level_decay. In a
    decomposition, each constraint counts in units of its typical size in the first population.

    Attributes:
        level_quantile: ε₀ is this quantile of the first population's violations.
        strict_from: The share of the budget from which ε is zero.
        level_decay: The exponent of the schedule.
    """

    level_quantile: float = number(default=0.5, high=1)
    strict_from: float = number(default=0.6, low=1e-6, high=1)
    level_decay: float = number(default=4.0, low=1e-6)

    def constraint_scale(self, first: Population) -> Array | None:
        if not first.constrained:
            return None
        # A geometric mean, which neither overflows nor follows a few huge values.
        sizes = jnp.abs(first.g.T)
        logs, known = total(jnp.log(jnp.where(sizes > 0, sizes, 1))), count(sizes > 0)
        # A constraint that is 0 at every point is easily met, and is never relaxed.
        unknown = jnp.where(any_true(first.valid), jnp.finfo(sizes.dtype).tiny, 1)
        return jnp.where(known > 0, jnp.exp(logs / jnp.maximum(known, 1).astype(float)), unknown)

    def init(self, view: View) -> tuple[Array, Array]:
        population = view.population
        last = jnp.maximum(count(population.valid) - 1, 0).astype(float)
        start = take(lax.sort(population.violation), jnp.floor(self.level_quantile * last))
        start = jnp.where(start < jnp.inf, start, 0)
        return start, start

    def update(self, state: Any, view: View, brood: Brood) -> tuple[Array, Array]:
        start, _ = state
        time_left = jnp.maximum(1 - view.progress / self.strict_from, 0)
        return start, start * time_left**self.level_decay

    def level(self, state: Any) -> Array:
        return state[1]
