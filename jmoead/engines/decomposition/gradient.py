"""The decomposition engine with generations of gradient steps between the evolutionary ones."""

from typing import Any, ClassVar, NamedTuple, Self, cast

import jax
import jax.numpy as jnp
from jax import Array

from jmoead.core.outline import Outline
from jmoead.core.population import Population
from jmoead.core.pytree import number, size, slot
from jmoead.core.values import Evaluation
from jmoead.engines.decomposition.engine import Decomposition, DecompositionState
from jmoead.engines.engine import MethodChoice
from jmoead.engines.gradients import check_continuous, refuse_host_function, with_gradients_if
from jmoead.engines.state import Batch, State
from jmoead.engines.strategy.engine import Strategy
from jmoead.errors import InputError
from jmoead.ops.geometry.vectors import squared_distance
from jmoead.parts.allocation.base import EverySubproblem, snapshot
from jmoead.parts.descent import Descent, Walker
from jmoead.problem.problem import Problem
from jmoead.xla.batching import when
from jmoead.xla.indexing import take
from jmoead.xla.reductions import argmin

_ROLE = "descent"
# While no gradient is usable, they are tried only once in this many generations.
_RETRY_PERIOD = 30


class _Slopes(NamedTuple):
    """A batch's `aux`: each point's loss, gradient and misses; zeros when not descending."""

    loss: Array
    gradient: Array
    misses: Array


class _Team(NamedTuple):
    """The walkers, one for each slot, and the schedule.

    Attributes:
        latest: Each walker's last evaluated point, without its variables.
        behind: For how many steps in a row that point was worse than its slot's holder.
        lost: Whether its last gradient was zero or mostly not finite; it is then bred instead.
        constraint_scale: What each constraint is divided by.
        descending: Whether this generation takes gradient steps.
        charged: The evaluations spent on such generations.
    """

    walkers: Walker
    latest: Population
    behind: Array
    lost: Array
    constraint_scale: Array
    descending: Array
    charged: Array


class GradientDecomposition(Decomposition):
    """`Decomposition` in which each subproblem also has a walker that follows gradients.

    A walker's points compete for slots like any child. It goes on from its own point, uphill if
    its optimiser says so, until its slot's holder has been better for a while, and then from there.
    So evolution can move it to another basin. By default a batch is a whole generation.

    On a noisy problem it gives way to a `Strategy` with gradients, since holders would be lucky.

    Attributes:
        gradient_share: The share of the budget for gradient steps.
        gradient_cost: The evaluations charged for a gradient, beside the one for its point.
        patience: How many steps a walker may stay behind its slot's holder.
    """

    descent: Descent = slot(Descent, default=Descent())
    gradient_share: float = number(default=0.8, high=1)
    gradient_cost: int = size(default=2, low=0)
    patience: float = number(default=8, low=1)

    avoids_repeats: ClassVar[bool] = True
    is_slow_to_compile: ClassVar[bool] = True

    def check_host_function(self) -> None:
        refuse_host_function(self.name)

    def for_budget(self, outline: Outline, budget: int, **run: Any) -> MethodChoice:
        if outline.noisy:
            return self._for_noise().for_budget(outline, budget, **run)
        return MethodChoice(self)

    def resolve(self, outline: Outline) -> Self:
        if outline.noisy:
            return cast(Self, self._for_noise().resolve(outline))
        if not isinstance(self.allocation, EverySubproblem):
            raise InputError(f"{self.name} moves every walker in turn; leave allocation unset")
        check_continuous(outline.layout, self.name)
        return super().resolve(outline)

    def _for_noise(self) -> Strategy:
        return Strategy(name=self.name, gradients=True).configure(
            pop_size=self.pop_size or self.weights.fixed_count,
            batch_size=self.batch_size,
            gradient_cost=self.gradient_cost,
            optimizer=self.descent.optimizer,
        )

    def _with_batch_size(self, on_cpu: int) -> Self:
        return super()._with_batch_size(self.generation_size)

    def begin(self, common: State) -> DecompositionState:
        state = super().begin(common)
        population = state.population
        n_terms = common.outline.n_obj + common.outline.n_constraints
        typical = jnp.abs(population.g).mean(0)
        team = _Team(
            walkers=jax.vmap(lambda x: self.descent.walker_at(x, n_terms, state.space))(
                population.x
            ),
            latest=snapshot(population),
            behind=jnp.zeros(self.pop_size, jnp.int32),
            lost=~population.valid,
            constraint_scale=jnp.where(typical > 0, typical, 1),
            descending=jnp.bool_(False),
            charged=jnp.int32(0),
        )
        return self._schedule(state, team)

    def breed(self, state: DecompositionState, ids: Array) -> tuple[Array, Array, Any]:
        (bred, slots, tags), team = super().breed(state, ids), state.parts[_ROLE]
        walking = team.descending & ~take(team.lost, slots)
        return jnp.where(walking[:, None], take(team.walkers.x, slots), bred), slots, tags

    def evaluate(self, state: DecompositionState, batch: Batch, problem: Problem) -> Any:
        team, view, slots = state.parts[_ROLE], self._view(state), batch.subproblem
        outline, walkers = state.outline, _rows(team.walkers, slots)

        def slopes(values: Evaluation, pull_back: Any) -> _Slopes:
            offsets, to_values = jax.vjp(lambda f: view.offset(outline.flip(f)), values.f)
            scaled = values.g / team.constraint_scale[None]
            directions = take(view.subproblems.directions, slots)
            misses = jax.vmap(self.descent.misses)(offsets, directions, scaled)
            misses = jnp.where(jnp.isfinite(misses), misses, 0)
            by_f, by_g = jax.vmap(self.descent.multipliers, (0, 0, None))(
                walkers.logits, misses, outline.n_obj
            )
            (by_user_f,) = to_values(by_f)
            (gradient,) = pull_back(Evaluation(by_user_f, by_g / team.constraint_scale[None]))
            return _Slopes((by_f * offsets).sum(1), gradient, misses)

        def values_at(x: Array) -> Evaluation:
            return problem.evaluate_rows(x)

        blank = _Slopes(*map(jnp.zeros_like, (batch.x[:, 0], batch.x, walkers.logits)))
        return with_gradients_if(team.descending, values_at, batch.x, slopes, blank)

    def take_in(
        self, state: DecompositionState, children: Population, batch: Batch, aux: _Slopes | None
    ) -> DecompositionState:
        if aux is None:
            self.check_host_function()
        slots, slopes = batch.subproblem, cast(_Slopes, aux)

        def walk(team: _Team) -> _Team:
            is_finite = jnp.isfinite(slopes.gradient)
            is_usable = is_finite & ~state.space.layout.integer_mask[None] & children.valid[:, None]
            gradient = jnp.where(is_usable, slopes.gradient, 0)
            walkers = jax.vmap(self.descent.stepped, (0, 0, 0, 0, None))(
                _rows(team.walkers, slots)._replace(x=batch.x),
                jnp.where(children.valid, slopes.loss, 0),
                gradient,
                slopes.misses,
                state.space,
            )
            lost = (gradient == 0).all(1) | (is_finite.mean(1) < 0.5)
            rows = jnp.where(batch.real, slots, self.pop_size)
            walkers, latest, lost = jax.tree.map(
                lambda old, new: old.at[rows].set(new, mode="drop"),
                (team.walkers, team.latest, team.lost),
                (walkers, snapshot(children), lost),
            )
            return team._replace(walkers=walkers, latest=latest, lost=lost)

        team = state.parts[_ROLE]
        state = state.with_part(_ROLE, when(team.descending, walk, team))
        return super().take_in(state, children, batch, aux)

    def end_generation(self, state: DecompositionState) -> DecompositionState:
        team, weights = state.parts[_ROLE], state.subproblems.weights
        steps = jnp.where(team.descending, self.pop_size, 0)
        team = team._replace(charged=team.charged + steps * (1 + self.gradient_cost))
        state = super().end_generation(state)
        state = state.replace(evaluations=state.evaluations + steps * self.gradient_cost)

        def follow_weights(team: _Team) -> _Team:
            nearest = argmin(squared_distance(state.subproblems.weights[:, None], weights))
            return team._replace(
                walkers=_rows(team.walkers, nearest)._replace(x=state.population.x)
            )

        team = when((state.subproblems.weights != weights).any(), follow_weights, team)
        return self._schedule(state, self._catch_up(state, team))

    def _catch_up(self, state: DecompositionState, team: _Team) -> _Team:
        """Walkers that have been behind for too long go on from their slot's holder."""
        worse = self._view(state).contest(state.population, holders=team.latest).wins
        behind = jnp.where(worse, team.behind + team.descending.astype(jnp.int32), 0)
        jumps = behind.astype(float) >= self.patience
        x = jnp.where(jumps[:, None], state.population.x, team.walkers.x)
        return team._replace(walkers=team.walkers._replace(x=x), behind=jnp.where(jumps, 0, behind))

    def _schedule(self, state: DecompositionState, team: _Team) -> DecompositionState:
        """Says whether the next generation takes gradient steps."""
        affordable = state.budget - state.evaluations >= self.pop_size * (1 + self.gradient_cost)
        owed = team.charged.astype(float) < self.gradient_share * state.evaluations.astype(float)
        hopeful = ~team.lost.all() | (state.generation % _RETRY_PERIOD == 0)
        return state.with_part(_ROLE, team._replace(descending=affordable & owed & hopeful))


def _rows(walkers: Walker, slots: Array) -> Walker:
    return jax.tree.map(lambda leaf: take(leaf, slots), walkers)
