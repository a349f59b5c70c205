"""An archive kept by a generational survival, and allocation guided by it, from EAG-MOEA/D."""

from typing import Any, Self

import jax.numpy as jnp
from jax import Array, lax

from jmoead.core.draws import Draws
from jmoead.core.population import Population
from jmoead.core.pytree import number, size, slot
from jmoead.errors import InputError
from jmoead.parts.allocation import Allocation, Plan
from jmoead.parts.archive import Archive
from jmoead.parts.base import Sizes
from jmoead.parts.survival import CrowdedFronts, Survival
from jmoead.parts.view import Brood, View
from jmoead.xla.batching import each
from jmoead.xla.indexing import put, take
from jmoead.xla.reductions import count


class SurvivalArchive(Archive):
    """A second population of the same size: the survivors among itself and each generation."""

    survival: Survival = slot(Survival, default=CrowdedFronts())

    def resolve(self, sizes: Sizes) -> Self:
        return self.replace(survival=self.survival.resolve(sizes))

    def init(self, view: View) -> tuple[Population, Any]:
        return view.population, self.survival.init(view)

    def update(self, state: Any, view: View, brood: Brood) -> tuple[Population, Any]:
        kept, own = state
        points = kept.join(brood.children)
        own, rows, _ = self.survival.survivors(own, view, points, kept.size, brood.draws)
        return points.take(rows), own

    def points(self, state: Any) -> Population:
        return state[0]


class ArchiveGuidedAllocation(Allocation):
    """Draws subproblems by their share of the children that lately entered the archive.

    Attributes:
        learning_generations: L, how many generations are remembered. The first L draw uniformly.
        least_share: What is added to each share, so that every subproblem has a chance.
    """

    learning_generations: int = size(default=8)
    least_share: float = number(default=0.002, low=1e-9)

    def init(self, view: View) -> Array:
        if view.archive is None:
            raise InputError("ArchiveGuidedAllocation needs an archive; give SurvivalArchive()")
        return jnp.zeros((self.learning_generations, view.population.size), jnp.int32)

    def update(self, state: Array, view: View, brood: Brood) -> Array:
        assert view.archive is not None
        row = view.archive.born - brood.first_born
        entered = view.archive.valid & (row >= 0)
        origin = take(brood.subproblems, jnp.where(entered, row, 0))
        successes = jnp.zeros_like(state[0]).at[origin].add(entered.astype(jnp.int32))
        return put(state, view.generation % self.learning_generations, successes)

    def plan(self, state: Array, view: View, draws: Draws) -> Plan:
        pop_size = view.population.size
        successes = state.sum(axis=0) * (view.generation >= len(state))
        edges = jnp.cumsum(successes / jnp.maximum(successes.sum(), 1) + self.least_share)
        drawn = draws.uniform("subproblem", (pop_size,)) * edges[-1]
        edges, drawn = lax.optimization_barrier((edges[:-1], drawn))
        return Plan(each(lambda value: count(edges < value), drawn), pop_size)
