"""Replacement within a pool: the mating pool, or the neighbourhood that suits a child best."""

from typing import Any, Self

import jax.numpy as jnp
from jax import Array

from jmoead.core.draws import Draws
from jmoead.core.population import Population
from jmoead.core.pytree import share, size
from jmoead.ops.geometry.vectors import squared_distance
from jmoead.parts.base import Sizes
from jmoead.parts.guarantees import leaves_no_gaps
from jmoead.parts.mating import Pool
from jmoead.parts.replacement.base import Replacement
from jmoead.parts.view import View
from jmoead.xla.indexing import NO_SLOT, take
from jmoead.xla.order_statistics import least_indices
from jmoead.xla.reductions import argmin, random_true


class PoolReplacement(Replacement):
    """A child takes slots of its mating pool that it matches or improves, in random order.

    Attributes:
        max_replacements: The most slots n_r that one child takes. None takes `replacement_share`
            of the population, or with that unset too, the size of a neighbourhood.
        replacement_share: n_r as a share of the population, at least 1.
    """

    max_replacements: int = size(default=None)
    replacement_share: float | None = share(default=None)

    def resolve(self, sizes: Sizes) -> Self:
        limit = sizes.n_neighbors
        if self.replacement_share is not None:
            limit = max(1, int(self.replacement_share * sizes.pop_size + 1e-9))
        return self.replace(max_replacements=min(self.max_replacements or limit, sizes.pop_size))

    @leaves_no_gaps
    def bids(self, state: Any, view: View, child: Population, pool: Pool, draws: Draws) -> Array:
        def among(slots: Array | None) -> Array:
            beaten = view.contest(child, slots).wins_or_ties
            chosen = random_true(beaten, draws.bits("order", beaten.shape), self.max_replacements)
            if slots is None:
                return chosen
            return jnp.where(chosen == NO_SLOT, NO_SLOT, take(slots, jnp.maximum(chosen, 0)))

        return pool.apply(among)


class GlobalReplacement(PoolReplacement):
    """A child competes around the subproblem on which its cost is lowest (MOEA/D-GR).

    Attributes:
        replacement_neighbors: The size T_r of that neighbourhood.
    """

    replacement_neighbors: int = size(default=5)

    def resolve(self, sizes: Sizes) -> Self:
        reach = min(self.replacement_neighbors, sizes.pop_size)
        resolved = super().resolve(Sizes(sizes.outline, sizes.pop_size, reach))
        return resolved.replace(replacement_neighbors=reach)

    @leaves_no_gaps
    def bids(self, state: Any, view: View, child: Population, pool: Pool, draws: Draws) -> Array:
        best, subproblems = argmin(view.cost(child.f)), view.subproblems
        neighbors = take(subproblems.neighbors, best)[: self.replacement_neighbors]
        if len(neighbors) < self.replacement_neighbors:
            gaps = squared_distance(subproblems.weights, take(subproblems.weights, best))
            neighbors = least_indices(gaps, self.replacement_neighbors)
        return super().bids(state, view, child, Pool(best, True, neighbors), draws)
