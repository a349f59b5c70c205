"""Replacement around the direction nearest to a child, as `auto` uses it."""

from typing import Any, Self

import jax.numpy as jnp
from jax import Array

from jmoead.core.draws import Draws
from jmoead.core.population import Population
from jmoead.core.pytree import flag, number, size
from jmoead.parts.base import Sizes
from jmoead.parts.guarantees import has_no_branch, leaves_no_gaps
from jmoead.parts.mating import Pool
from jmoead.parts.replacement.base import Replacement
from jmoead.parts.view import View
from jmoead.xla.fusion import stored
from jmoead.xla.indexing import NO_SLOT, take
from jmoead.xla.reductions import first_true, rough_argmin, short_argmin


class NearbyReplacement(Replacement):
    """A child competes for the slots around the direction nearest to it, as in MOEA/D-AU.

    It takes the nearest that it improves. A feasible child also takes the nearest other that it
    improves; an infeasible one does not, so that the population does not collapse before it is
    feasible. Later in a run the slot that the child was bred for is tried too, so that a direction
    which misses the front is put to use.

    Attributes:
        n_nearest: How many neighbours are tried, at most `n_neighbors`.
        own_slot_from: The share of the budget from which the child's own slot is tried.
        largest_gain_first: Whether its first slot is the one that it improves most.
    """

    n_nearest: int = size(default=10)
    own_slot_from: float = number(default=0.2, high=1)
    largest_gain_first: bool = flag(default=False)

    def resolve(self, sizes: Sizes) -> Self:
        return self.replace(n_nearest=min(self.n_nearest, sizes.n_neighbors))

    @has_no_branch
    @leaves_no_gaps
    def bids(self, state: Any, view: View, child: Population, pool: Pool, draws: Draws) -> Array:
        nearest = rough_argmin(view.subproblems.misalignment(view.offset(child.f)))
        around = take(view.subproblems.neighbors, nearest)[: self.n_nearest]
        own = jnp.where(view.progress >= self.own_slot_from, pool.subproblem, nearest)
        slots = stored(jnp.append(around, own))
        contest = view.contest(child, slots)
        merits = stored(contest.gain if self.largest_gain_first else contest.wins.astype(float))
        most = short_argmin(-merits)
        first = jnp.where(take(merits, most) > 0, take(slots, most), NO_SLOT)
        nearest_other = first_true((merits > 0) & (slots != first) & child.feasible)
        return jnp.stack([first, take(jnp.append(slots, jnp.int32(NO_SLOT)), nearest_other)])
