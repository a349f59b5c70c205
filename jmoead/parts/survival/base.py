"""Which of the parents and children survive a generation."""

import abc
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jmoead.core.draws import Draws
from jmoead.core.population import Population
from jmoead.parts.base import Part
from jmoead.parts.view import View
from jmoead.xla.indexing import take
from jmoead.xla.order_statistics import best
from jmoead.xla.reductions import compact


class Standing(NamedTuple):
    """How good each point is: a lower `front` is better, and within one a higher `score`."""

    front: Array
    score: Array

    def leaders(self, count: int) -> Array:
        """The indices of the best `count` points, in the order of their rows."""
        return compact(best((self.front, -self.score), count))[0][:count]


class Survival(Part, abc.ABC):
    """Ranks the feasible points. The others follow them, in the order of their violation."""

    @abc.abstractmethod
    def rank(
        self, state: Any, view: View, points: Population, count: int, draws: Draws
    ) -> tuple[Any, Standing]:
        """The part's new state, and a standing by which the best `count` of `points` survive.

        Only the `valid` rows take part, and their fronts must be below `points.size`.
        """

    def survivors(
        self, state: Any, view: View, points: Population, count: int, draws: Draws
    ) -> tuple[Any, Array, Standing]:
        """The part's new state, and the rows that survive and their standing, each (count,)."""
        excess = view.excess(points)
        state, (front, score) = self.rank(state, view, points.keep(excess == 0), count, draws)
        standing = Standing(
            jnp.where(excess == 0, front, points.size), jnp.where(excess == 0, score, -excess)
        )
        rows = standing.leaders(count)
        return state, rows, Standing(*(take(values, rows) for values in standing))
