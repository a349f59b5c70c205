"""Which point of the front a walker seeks next, and where it starts."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmoead.core.draws import Draws
from jmoead.core.population import Population
from jmoead.parts.view import View
from jmoead.xla.indexing import take

AUGMENTATION = 1e-3
"""The weight of the objectives' sum in a goal's cost, so that a gain in any of them counts."""

# Multiples of it leave no large gap, however few are taken.
_GOLDEN_RATIO = 0.6180339887
_END_CHANCE = 0.15
# The first goals cover the front. Some later ones start afar, to find other basins.
_FIRST_GOALS, _CHILD_CHANCE, _RANDOM_CHANCE = 24, 0.1, 0.05


class Goal(NamedTuple):
    """To lower the largest of the `counted` terms `weights` × (f − `anchor`). All are (n_obj,)."""

    weights: Array
    anchor: Array
    counted: Array

    def terms(self, f: Array) -> Array:
        return jnp.where(self.counted, self.weights * (f - self.anchor), -jnp.inf)


def next_goal(
    view: View, known: Population, child: Array, number: Array, draws: Draws
) -> tuple[Goal, Array]:
    """The goal with this number, and the point to start from.

    The first goals, and some later ones, are the best value of one objective. The others lie along
    a direction between two subproblems', so the weights of an aspiration steer them too.

    Args:
        view: The run.
        known: The points that it may start from.
        child: A new child, which it may start from too.
        number: How many goals were set before.
        draws: This goal's own.
    """
    n_obj, subproblems = known.f.shape[1], view.subproblems
    place = number.astype(float) * _GOLDEN_RATIO % 1
    slot = jnp.minimum((place * view.population.size).astype(jnp.int32), view.population.size - 1)
    beside = take(take(subproblems.neighbors, slot), 1 + draws.integer("neighbour", 2))
    own, other = (take(subproblems.directions, one) for one in (slot, beside))
    direction = own + 0.5 * draws.uniform("between") * (other - own)

    is_end = (number < n_obj) | ((number >= _FIRST_GOALS) & draws.chance("end", _END_CHANCE))
    counted = ~is_end | (lax.iota(jnp.int32, n_obj) == number % n_obj)
    offsets = view.offset(known.f)
    costs = jnp.where(counted[None], offsets / (direction[None] + 0.01), 0).max(1)
    best = known.take(jnp.argmin(jnp.where(known.feasible, costs, jnp.inf)))
    start = best.where(best.feasible, view.population.take(slot))

    # The axes may be bent, so the goal is set in their tangent at the start.
    bent, weights = jax.jvp(view.bent, (start.f,), (jnp.ones_like(start.f),))
    weights /= 1 if view.scale is None else view.scale
    offset = view.scaled(bent)
    aim = direction * jnp.linalg.norm(offset) / jnp.linalg.norm(direction)
    goal = Goal(weights, start.f + (aim - offset) / weights, counted)

    lot = jnp.where(number < _FIRST_GOALS, 1, draws.uniform("start"))
    anywhere = view.space.from_unit(draws.uniform("anywhere", child.shape))
    afar = jnp.where(lot < _RANDOM_CHANCE, anywhere, child)
    return goal, jnp.where(lot < _RANDOM_CHANCE + _CHILD_CHANCE, afar, start.x)
