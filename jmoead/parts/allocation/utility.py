"""Allocation by tournaments on utility, from MOEA/D-DRA."""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jax import Array, lax

from jmoead.core.draws import Draws
from jmoead.core.population import Population
from jmoead.core.pytree import number, size
from jmoead.ops.tournaments import tournament_round
from jmoead.parts.allocation.base import Allocation, Plan, improvement_since, snapshot
from jmoead.parts.guarantees import ignores_children
from jmoead.parts.view import Brood, View
from jmoead.xla.batching import each, when
from jmoead.xla.reductions import argmin


class _Utilities(NamedTuple):
    utility: Array
    saved: Population
    rounds: Array


class UtilityTournament(Allocation):
    """A round breeds a fifth of the subproblems: those on the axes, and tournament winners.

    A subproblem's utility starts at 1. After each period it returns to 1 if the subproblem
    gained more than 0.1%, and otherwise shrinks by a factor of 0.95 + 50 × gain.

    Attributes:
        tournament_size: How many subproblems, not yet in the round, each tournament draws.
        allocation_period: The rounds between updates of the utilities.
        rounds_per_generation: How many rounds are planned at once. On an accelerator with
            `batch_size` unset, at least as many as fill the population.
    """

    tournament_size: int = size(default=10)
    allocation_period: float = number(default=50, low=1)
    rounds_per_generation: int = size(default=1)

    def capacity(self, pop_size: int) -> int:
        return self.rounds_per_generation * _round_size(pop_size)

    def widened(self, pop_size: int, batch_size: int) -> Self:
        rounds = max(self.rounds_per_generation, batch_size // _round_size(pop_size))
        return self.replace(rounds_per_generation=rounds)

    def init(self, view: View) -> _Utilities:
        return _Utilities(jnp.ones(view.population.size), snapshot(view.population), jnp.int32(0))

    @ignores_children
    def update(self, state: Any, view: View, brood: Brood) -> _Utilities:
        def refresh(old: _Utilities) -> _Utilities:
            gain = improvement_since(old.saved, view)
            utility = jnp.where(gain > 0.001, 1, (0.95 + 50 * gain) * old.utility)
            return _Utilities(utility, snapshot(view.population), jnp.int32(0))

        state = state._replace(rounds=state.rounds + self.rounds_per_generation)
        is_due = state.rounds.astype(float) >= self.allocation_period
        return when(is_due, refresh, state, is_cheap=True)

    def plan(self, state: Any, view: View, draws: Draws) -> Plan:
        rounds = lax.iota(jnp.int32, self.rounds_per_generation)
        order = each(lambda index: self._round(state.utility, view, draws.fork(index)), rounds)
        return Plan(order.ravel(), order.size)

    def _round(self, utility: Array, view: View, draws: Draws) -> Array:
        pop_size = view.population.size
        length = _round_size(pop_size)
        # A small round must leave room for a winner, or only the axes would ever breed.
        axes = argmin(-view.subproblems.direction_columns)[: length // 2]
        return tournament_round(utility, axes, length, self.tournament_size, draws)


def _round_size(pop_size: int) -> int:
    return max(1, pop_size // 5)
