"""Replacement that waits for the end of a generation."""

import abc
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jmoead.core.draws import Draws
from jmoead.core.population import Population
from jmoead.core.pytree import number
from jmoead.ops.geometry import unit_vectors
from jmoead.ops.neighbors import nearest_neighbors_traced
from jmoead.ops.pairs import squared_gap
from jmoead.parts.mating import Pool
from jmoead.parts.replacement import Replacement
from jmoead.parts.view import Brood, View
from jmoead.xla.batching import each
from jmoead.xla.indexing import NO_SLOT, take
from jmoead.xla.order_statistics import best_bidders, tiered
from jmoead.xla.reductions import argmin


class GenerationReplacement(Replacement, abc.ABC):
    """Gives every slot one of the parents and children, once a generation's children are made.

    They are all bred from the same population, so `batch_size` does not change the search.
    """

    @abc.abstractmethod
    def assign(self, state: Any, view: View, points: Population, brood: Brood) -> Array:
        """The row of `points`, the population and then the children, for each slot, (N,)."""

    def bids(self, state: Any, view: View, child: Population, pool: Pool, draws: Draws) -> Array:
        return jnp.full(1, NO_SLOT, jnp.int32)

    def select(self, state: Any, view: View, brood: Brood) -> Population:
        points = lax.optimization_barrier(view.population.join(brood.children))
        return points.take(self.assign(state, view, points, brood))


def merit(excess: Array, cost: Array) -> Array:
    """Integer keys that order feasible points by `cost`, ahead of the others by `excess`."""
    return tiered(excess > 0, jnp.where(excess > 0, excess, cost))


class NeighborhoodSweep(GenerationReplacement):
    """Each child replaces every neighbour that it matches or improves (EAG-MOEA/D)."""

    def assign(self, state: Any, view: View, points: Population, brood: Brood) -> Array:
        children, own = brood.children, lax.iota(jnp.int32, view.population.size)
        slots = take(view.subproblems.neighbors, brood.subproblems)
        keys = merit(view.excess(children)[:, None], view.cost(children.f[:, None, :], slots))
        winner = best_bidders(slots, keys, children.valid[:, None], len(own))
        challengers = children.take(jnp.maximum(winner, 0))
        wins = (winner != NO_SLOT) & view.contest(challengers).wins_or_ties
        return jnp.where(wins, len(own) + winner, own)


class BestInCone(GenerationReplacement):
    """Each slot takes the best point in a narrow cone round its direction (MOEA/D-LWS).

    Several slots may take the same point. A slot whose cone holds no feasible point takes the
    feasible one at the smallest angle, or with none, the least violating of its own and its cone's.

    Attributes:
        cone_width: The angle from a cone's axis to its side, as a multiple of the mean angle to
            the n_obj nearest other directions.
    """

    cone_width: float = number(default=0.5)

    def init(self, view: View) -> Array:
        directions = view.subproblems.directions
        pop_size, n_obj = directions.shape
        nearest = nearest_neighbors_traced(directions, min(n_obj + 1, pop_size))[:, 1:]
        chords = jnp.linalg.norm(take(directions, nearest) - directions[:, None, :], axis=-1)
        angle = self.cone_width * 2 * jnp.arcsin(chords / 2).mean(axis=1)
        return (2 * jnp.sin(jnp.minimum(angle, jnp.pi) / 2)) ** 2

    def assign(self, state: Any, view: View, points: Population, brood: Brood) -> Array:
        subproblems, slots = view.subproblems, lax.iota(jnp.int32, view.population.size)
        offsets, owner = view.offset(points.f), jnp.concatenate([slots, brood.subproblems])
        columns, units, excess = lax.optimization_barrier(
            (offsets.T, unit_vectors(offsets).T, view.excess(points))
        )

        def choose(slot: Array) -> Array:
            chord = squared_gap(take(subproblems.directions, slot), units)
            inside = chord <= take(state, slot)
            cost = view.scalarizing.cost(columns.T, subproblems.coefficients(slot))
            feasible = tiered(~inside, jnp.where(inside, cost, chord))
            far = ~(inside | (owner == slot)) | (excess == jnp.inf)
            return argmin(jnp.where(excess > 0, tiered(2 + far, excess), feasible))

        return each(choose, slots)
