"""Which slots a child bids for."""

import abc
from typing import Any, Self

import jax.numpy as jnp
from jax import Array

from jmoead.core.draws import Draws
from jmoead.core.population import Population
from jmoead.core.pytree import share, size
from jmoead.parts.base import Part, Sizes
from jmoead.parts.mating import Pool
from jmoead.parts.view import Brood, View
from jmoead.xla.indexing import NO_SLOT, take
from jmoead.xla.reductions import least_below, random_true


class Replacement(Part, abc.ABC):
    """Decides where children go: one at a time in `bids`, or a generation at once in `select`."""

    @abc.abstractmethod
    def bids(self, state: Any, view: View, child: Population, pool: Pool, draws: Draws) -> Array:
        """The few slots that one child should take: int32 (K,), padded at the end with `NO_SLOT`.

        When several children of a batch bid for a slot, the best of them gets it.
        """

    def select(self, state: Any, view: View, brood: Brood) -> Population:
        """The population after a generation."""
        return view.population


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

    def bids(self, state: Any, view: View, child: Population, pool: Pool, draws: Draws) -> Array:
        def among(slots: Array | None) -> Array:
            beaten = view.contest(child, slots).wins_or_ties
            chosen = random_true(beaten, draws.bits("order", beaten.shape), self.max_replacements)
            if slots is None:
                return chosen
            return jnp.where(chosen == NO_SLOT, NO_SLOT, take(slots, jnp.maximum(chosen, 0)))

        return pool.apply(among)


class LargestGain(Replacement):
    """A child takes the one slot, of all, that it improves by the largest fraction (MOEA/D-GRA)."""

    def bids(self, state: Any, view: View, child: Population, pool: Pool, draws: Draws) -> Array:
        contest = view.contest(child)
        return least_below(contest.challenger / contest.holder, 1.0)[None]
