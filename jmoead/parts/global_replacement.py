"""Replacements that send a child to the subproblems it suits, wherever it was bred."""

from typing import Any, Self

import jax.numpy as jnp
from jax import Array

from jmoead.core.draws import Draws
from jmoead.core.population import Population
from jmoead.core.pytree import size, whole
from jmoead.errors import is_traced
from jmoead.ops.geometry import squared_distance
from jmoead.parts.base import Sizes
from jmoead.parts.mating import Pool
from jmoead.parts.replacement import PoolReplacement, Replacement
from jmoead.parts.view import View
from jmoead.xla.indexing import take
from jmoead.xla.order_statistics import first_passing, least_indices
from jmoead.xla.reductions import argmin


class AngleReplacement(Replacement):
    """A child tries the directions at the smallest angles to it, and takes the first it improves.

    This is the rule of both MOEA/D-AU and MOEA/D-DU. DU orders directions by the child's distance
    from them, which is its length times the sine of the angle, so the order is the same.

    Attributes:
        n_nearest: How many directions are tried: G in MOEA/D-AU and K in MOEA/D-DU. Fewer favour
            diversity, and more convergence.
    """

    n_nearest: int = whole(default=5)

    def resolve(self, sizes: Sizes) -> Self:
        if is_traced(self.n_nearest):
            return self
        return self.replace(n_nearest=min(self.n_nearest, sizes.pop_size))

    def bids(self, state: Any, view: View, child: Population, pool: Pool, draws: Draws) -> Array:
        angles = view.subproblems.misalignment(view.offset(child.f))
        return first_passing(angles, lambda at: view.contest(child, at).wins, self.n_nearest)[None]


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

    def bids(self, state: Any, view: View, child: Population, pool: Pool, draws: Draws) -> Array:
        best, subproblems = argmin(view.cost(child.f)), view.subproblems
        neighbors = take(subproblems.neighbors, best)[: self.replacement_neighbors]
        if len(neighbors) < self.replacement_neighbors:
            gaps = squared_distance(subproblems.weights, take(subproblems.weights, best))
            neighbors = least_indices(gaps, self.replacement_neighbors)
        return super().bids(state, view, child, Pool(best, jnp.bool_(True), neighbors), draws)
