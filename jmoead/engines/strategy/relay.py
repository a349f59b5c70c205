"""The engine for long runs in many variables: a strategy leads, and a population goes on."""

import functools
from typing import Any, Self, cast

import jax
import jax.numpy as jnp
from jax import Array

from jmoead.core.outline import Outline
from jmoead.core.population import Population, with_failures_at_worst
from jmoead.core.pytree import number
from jmoead.engines.decomposition.engine import Decomposition, DecompositionState
from jmoead.engines.state import Batch, State
from jmoead.engines.strategy.engine import Strategy
from jmoead.engines.strategy.state import StrategyState
from jmoead.engines.transitions import turn_over
from jmoead.problem.problem import Problem
from jmoead.xla.batching import when
from jmoead.xla.reductions import count


class RelayState(StrategyState):
    """`later` is the population's own state. Until `handed_over` it has only the first points."""

    later: DecompositionState
    handed_over: Array


class Relay(Strategy):
    """`Strategy` for a share of the budget, then `successor` from its points and the first ones.

    A strategy finds the way that all variables go together. A population then searches each one's
    whole range, and reaches the parts of a front that no smooth curve does. It is not for noise.

    Attributes:
        successor: A decomposition, which gets this engine's `pop_size` and `batch_size`.
        lead_share: The strategy's share of the budget.
    """

    successor: Decomposition
    lead_share: float = number(high=1)

    def resolve(self, outline: Outline) -> Self:
        sized = super().resolve(outline)
        successor = self.successor.replace(pop_size=sized.pop_size, batch_size=sized.batch_size)
        batch_size = successor.resolve(outline).batch_size
        # A population of odd size may not split a pair whose gradients are taken.
        batch_size -= batch_size % 2 * self.gradients
        successor = successor.replace(batch_size=batch_size).resolve(outline)
        return sized.replace(successor=successor, batch_size=batch_size)

    def begin(self, common: State) -> RelayState:
        state = super().begin(common)
        later = jax.eval_shape(self._start_successor, state, state.population)
        later = jax.tree.map(jnp.zeros_like, later).replace(population=state.population)
        return RelayState(**vars(state), later=later, handed_over=jnp.bool_(False))

    def breed(self, state: Any, ids: Array) -> tuple[Array, Array, Any]:
        def by_population(bred: Any) -> Any:
            x, subproblem, tags = self.successor.breed(state.later, ids)
            return x, subproblem, (bred[2][0], tags)

        def by_strategy(bred: Any) -> Any:
            x, subproblem, mark = Strategy.breed(self, state, ids)
            return x, subproblem, (mark, bred[2][1])

        shapes = jax.eval_shape(lambda: by_strategy(by_population((None, None, (None, None)))))
        bred = when(state.handed_over, by_population, jax.tree.map(jnp.zeros_like, shapes))
        return when(~state.handed_over, by_strategy, bred)

    def evaluate(self, state: Any, batch: Batch, problem: Problem) -> Any:
        return super().evaluate(state, batch.replace(tags=batch.tags[0]), problem)

    def take_in(self, state: Any, children: Population, batch: Batch, aux: Any) -> Any:
        def by_population(state: RelayState) -> RelayState:
            # A probe that comes back after the handover counts as a child of some subproblem.
            own = batch.replace(tags=batch.tags[1], subproblem=batch.subproblem % self.pop_size)
            weighed, spent = children.weighed(state.later.constraint_scale), count(own.real)
            later = self.successor.take_in(state.later, weighed, own, None)
            later = later.replace(
                evaluations=later.evaluations + spent, remaining=later.remaining - spent
            )
            return state.replace(later=later, population=later.population)

        def by_strategy(state: StrategyState) -> StrategyState:
            return Strategy.take_in(self, state, children, batch.replace(tags=batch.tags[0]), aux)

        return when(~state.handed_over, by_strategy, when(state.handed_over, by_population, state))

    def end_generation(self, state: Any) -> Any:
        # A generation of the population is several of this engine's.
        later = state.later.replace(budget=state.budget)
        is_over = state.handed_over & (later.remaining <= 0)
        later = when(is_over, functools.partial(turn_over, self.successor), later)
        state = when(~state.handed_over, functools.partial(Strategy.end_generation, self), state)
        is_due = ~state.handed_over & (state.evaluations >= self._budget(state))
        later = when(is_due, lambda first: self._start_successor(state, first.population), later)
        handed_over = state.handed_over | is_due
        remaining = jnp.where(handed_over, later.remaining, state.remaining)
        return state.replace(
            later=later,
            handed_over=handed_over,
            remaining=jnp.minimum(remaining, state.remaining),
            plan=state.plan._replace(takes_gradients=state.plan.takes_gradients & ~handed_over),
        )

    def answer(self, state: Any) -> Population:
        return when(
            state.handed_over, lambda _: self.successor.answer(state.later), super().answer(state)
        )

    def _budget(self, state: StrategyState) -> Array:
        return (self.lead_share * state.budget.astype(float)).astype(jnp.int32)

    def _start_successor(self, state: StrategyState, first: Population) -> DecompositionState:
        # The strategy's points differ little, so half of the slots begin far from them.
        is_kept = (jnp.arange(self.pop_size) % 2 == 0) | ~first.valid
        population = with_failures_at_worst(state.population.where(is_kept, first))
        scale = self.successor.constraint_scale(first)
        later = self.successor.begin(
            state.common().replace(
                population=population.weighed(scale),
                constraint_scale=scale,
                generation=jnp.int32(0),
                outstanding=jnp.int32(0),
                first_born=state.evaluations,
            )
        )
        later = later.with_room_for_tags(self.successor)
        found = with_failures_at_worst(state.population).weighed(scale)
        return cast(DecompositionState, self.successor.remember(later, found, self.pop_size))
