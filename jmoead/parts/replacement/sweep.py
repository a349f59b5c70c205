"""The replacement of EAG-MOEA/D."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jmoead.core.population import Population
from jmoead.parts.constraints.base import merit
from jmoead.parts.replacement.generation import GenerationReplacement
from jmoead.parts.view import Brood, View
from jmoead.xla.indexing import NO_SLOT, take
from jmoead.xla.order_statistics import best_bidders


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
