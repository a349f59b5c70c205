"""Allocation guided by what enters the archive, from EAG-MOEA/D."""

import jax.numpy as jnp
from jax import Array

from jmoead.core.draws import Draws
from jmoead.core.pytree import number, size
from jmoead.errors import InputError
from jmoead.parts.allocation.base import Allocation, Plan
from jmoead.parts.view import Brood, View
from jmoead.xla.batching import each
from jmoead.xla.fusion import stored
from jmoead.xla.indexing import put, take
from jmoead.xla.reductions import count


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
        successes = jnp.where(view.generation >= len(state), state.sum(axis=0), 0)
        edges = jnp.cumsum(successes / jnp.maximum(successes.sum(), 1) + self.least_share)
        drawn = draws.uniform("subproblem", (pop_size,)) * edges[-1]
        edges, drawn = stored((edges[:-1], drawn))
        return Plan(each(lambda value: count(edges < value), drawn), pop_size)
