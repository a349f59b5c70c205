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

# More would send every walker into a gap that the true front has too.
_DIRECTIONS_TRIED = 4
# Multiples of it leave no large gap, however few are taken.
_GOLDEN_RATIO = 0.6180339887
_LEAST_COMPONENT = 0.01
_END_CHANCE = 0.15
# Where no gap is left, some goals start afar, to find other basins.
_NO_GAP, _CHILD_CHANCE, _RANDOM_CHANCE = 0.5, 0.15, 0.1


class Goal(NamedTuple):
    """To lower the largest of the `counted` terms `weights` × (f − `anchor`). All are (n_obj,)."""

    weights: Array
    anchor: Array
    counted: Array

    def terms(self, f: Array) -> Array:
        return jnp.where(self.counted, self.weights * (f - self.anchor), -jnp.inf)


class _Crossing(NamedTuple):
    """Where a direction meets the front: at a `share` of the way between two feasible rows.

    Attributes:
        gap: How far that is from the nearer, in spaces between neighbouring subproblems.
    """

    slot: Array
    direction: Array
    rows: Array
    share: Array
    gap: Array


def next_goal(
    view: View, known: Population, child: Array, number: Array, draws: Draws
) -> tuple[Goal, Array]:
    """The goal with this number, and the point to start from.

    The first goals, and some later ones, are the best value of one objective. The others lie in the
    widest gap that some subproblems' directions meet, so an aspiration steers them too.

    Args:
        view: The run.
        known: The points that it may start from.
        child: A new child, which it may start from too.
        number: How many goals were set before.
        draws: This goal's own.
    """
    n_obj, space = known.f.shape[1], view.space
    is_end = (number < n_obj) | draws.chance("end", _END_CHANCE)
    counted = ~is_end | (lax.iota(jnp.int32, n_obj) == number % n_obj)
    offsets = view.offset(known.f)
    tried = jax.vmap(lambda turn: _crossing(view, offsets, known.feasible, counted, turn, draws))(
        number * _DIRECTIONS_TRIED + lax.iota(jnp.int32, _DIRECTIONS_TRIED)
    )
    widest = jax.tree.map(lambda leaf: take(leaf, jnp.argmax(tried.gap)), tried)

    pair, holder = known.take(widest.rows), view.population.take(widest.slot)
    near, far = space.coordinates(pair.x)
    between = space.at(space.box.clip(near + widest.share * (far - near)))
    x = jnp.where(space.layout.continuous_mask, between, pair.x[0])
    f = pair.f[0] + widest.share * (pair.f[1] - pair.f[0])
    x, f = jnp.where(pair.feasible[0], x, holder.x), jnp.where(pair.feasible[0], f, holder.f)

    is_settled = (number >= n_obj) & (widest.gap < _NO_GAP)
    lot = jnp.where(is_settled, draws.uniform("start"), 1)
    afar = jnp.where(lot < _RANDOM_CHANCE, space.from_unit(draws.uniform("afar", x.shape)), child)
    start = jnp.where(lot < _RANDOM_CHANCE + _CHILD_CHANCE, afar, x)
    return _goal_near(view, f, widest.direction, counted), start


def _crossing(
    view: View, offsets: Array, is_feasible: Array, counted: Array, turn: Array, draws: Draws
) -> _Crossing:
    subproblems, size, draws = view.subproblems, view.population.size, draws.fork(turn)
    place = turn.astype(float) * _GOLDEN_RATIO % 1
    slot = jnp.minimum((place * size).astype(jnp.int32), size - 1)
    nearest = take(subproblems.neighbors, slot)[1 : 1 + offsets.shape[1]]
    beside = take(nearest, draws.integer("neighbour", len(nearest)))
    own, other = (take(subproblems.directions, one) for one in (slot, beside))
    direction = own + 0.5 * draws.uniform("between") * (other - own)

    terms = jnp.where(counted[None], offsets / (direction[None] + _LEAST_COMPONENT), 0)
    costs = jnp.where(is_feasible, terms.max(1), jnp.inf)
    best = jnp.argmin(costs)
    # Across the direction lie the points that are better in the best one's worst term.
    in_worst = take(terms.T, jnp.argmax(take(terms, best)))
    costs = jnp.where(in_worst < take(in_worst, best), costs, jnp.inf)
    rows = jnp.stack([best, jnp.where(costs.min() < jnp.inf, jnp.argmin(costs), best)])

    ends = take(offsets, rows)
    aside = ends - (ends * direction[None]).sum(1, keepdims=True) * direction[None]
    span = aside[1] - aside[0]
    length = jnp.linalg.norm(span)
    share = jnp.where(length > 0, jnp.clip(-(aside[0] * span).sum() / length**2, 0, 1), 0)
    gap = jnp.minimum(share, 1 - share) * length / jnp.linalg.norm(other - own)
    return _Crossing(slot, direction, rows, share, jnp.nan_to_num(gap))


def _goal_near(view: View, f: Array, direction: Array, counted: Array) -> Goal:
    """The axes may be bent, so the goal is set in their tangent at `f`."""
    bent, weights = jax.jvp(view.bent, (f,), (jnp.ones_like(f),))
    weights /= 1 if view.scale is None else view.scale
    offset = view.scaled(bent)
    aim = direction * jnp.linalg.norm(offset) / jnp.linalg.norm(direction)
    return Goal(weights, f + (aim - offset) / weights, counted)
