"""Evolution, and beside it a few walkers whose Newton steps land on the constraints."""

from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmoead.core.outline import Outline
from jmoead.core.population import Population
from jmoead.core.pytree import number, size
from jmoead.core.values import Evaluation
from jmoead.engines.decomposition.engine import Decomposition, DecompositionState
from jmoead.engines.newton.audit import Audit
from jmoead.engines.newton.goals import next_goal
from jmoead.engines.newton.payoff import Payoff
from jmoead.engines.newton.walker import STEP_EVALUATIONS, Walker, stepped
from jmoead.engines.state import Batch, State
from jmoead.parts.view import View
from jmoead.problem.jacobian import Differentiable, least_jacobian_cost
from jmoead.problem.problem import Problem
from jmoead.xla.batching import select
from jmoead.xla.indexing import take
from jmoead.xla.reductions import count

_ROLE = "newton"
# A walker needs about this many steps to reach the front, and should have many times more.
_LEAST_STEPS, _AMPLE_STEPS = 8, 120
_TEAM_SIZES = (4, 8, 16)


def walkers_for(outline: Outline, budget: int) -> int:
    """How many walkers a budget keeps busy; 0 if it cannot bring one to each end of the front."""
    steps = budget // (STEP_EVALUATIONS + least_jacobian_cost(outline))
    if steps < _LEAST_STEPS * outline.n_obj or not outline.layout.continuous_mask.any():
        return 0
    return max([2, *(team for team in _TEAM_SIZES if team * _AMPLE_STEPS <= steps)])


class _Walk(NamedTuple):
    """What the walkers do beside a generation's last batch, whose `aux` it is.

    Attributes:
        goals: How many goals they have been set in the run.
        audit: Of all their moves in the run.
        finds: The points that they found, which the next generation has as its first children.
        n_finds: How many rows of `finds` are filled.
        spent: The evaluations that they are charged.
        failures: How many of those failed.
    """

    walkers: Walker
    goals: Array
    audit: Audit
    finds: Array
    n_finds: Array
    spent: Array
    failures: Array

    def cleared(self) -> "_Walk":
        return self._replace(n_finds=jnp.int32(0), spent=jnp.int32(0), failures=jnp.int32(0))


class _Team(NamedTuple):
    """`offered` is how many finds this generation has, and `was_tried` if any were sought."""

    walk: _Walk
    payoff: Payoff
    offered: Array
    was_tried: Array


class NewtonDecomposition(Decomposition):
    """`Decomposition` with walkers that solve for points of the front, on a problem without noise.

    Each walker seeks one point after another by sequential quadratic programming. What it finds
    competes in the next generation like any child. The walkers' share of the budget rises while
    they gain more for an evaluation than evolution does, and otherwise falls to about a percent.

    Attributes:
        n_walkers: How many there are, at most one for each child of a generation.
        walk_from: The share of the budget at which they begin.
    """

    n_walkers: int = size(default=8)
    walk_from: float = number(default=0.0, high=1)

    repairs_own_points: ClassVar[bool] = True

    def resolve(self, outline: Outline) -> Self:
        engine = super().resolve(outline)
        return engine.replace(n_walkers=min(engine.n_walkers, engine.generation_size))

    def begin(self, common: State) -> DecompositionState:
        state, zero = super().begin(common), jnp.int32(0)
        population = state.population
        first = population.take(jnp.zeros(self.n_walkers, jnp.int32))
        walkers = jax.vmap(Walker.idle)(first.x, first.f, first.g)
        finds = population.empty(self.generation_size).x
        audit = Audit(jnp.zeros((), float), jnp.zeros_like(walkers.values[0]))
        walk = _Walk(walkers, zero, audit, finds, zero, zero, zero)
        payoff = Payoff.first(population).credited(self._earning(state, state.evaluations), True)
        return state.with_part(_ROLE, _Team(walk, payoff, zero, jnp.bool_(False)))

    def breed(self, state: DecompositionState, ids: Array) -> tuple[Array, Array, Any]:
        (x, slots, tags), team = super().breed(state, ids), state.parts[_ROLE]
        turns = ids - state.first_born
        is_found = turns < team.offered
        finds = take(team.walk.finds, jnp.where(is_found, turns, 0))
        if self.scouts and "scouts" in tags:
            tags = tags | {"scouts": self.scouts.without(tags["scouts"], is_found)}
        return jnp.where(is_found[:, None], finds, x), slots, tags | {_ROLE: is_found}

    def evaluate(
        self, state: DecompositionState, batch: Batch, problem: Problem
    ) -> tuple[Evaluation, _Walk]:
        values = super().evaluate(state, batch, problem)[0]
        team, function = state.parts[_ROLE], Differentiable(problem)
        view = self._view(state)
        children = Population.evaluated(batch.x, values, state.outline, batch.ids, batch.real)
        known = _known(view).join(children)
        price = self.n_walkers * (STEP_EVALUATIONS + function.jacobian_cost)
        # The budget must also pay for the finds' turn as children.
        left = state.budget - state.evaluations - state.remaining
        rounds = jnp.minimum(
            (team.payoff.allowance / price).astype(jnp.int32), left // (price + self.n_walkers)
        )
        rounds = jnp.minimum(rounds, len(team.walk.finds) // self.n_walkers)
        rounds = jnp.where(batch.real[0] & (count(batch.real) >= state.remaining), rounds, 0)

        def with_goal(walker: Walker, goal_number: Array) -> Walker:
            draws = state.generation_draws().fork(_ROLE).fork(goal_number)
            child = take(batch.x, draws.integer("child", len(batch.x)))
            goal, x = next_goal(view, known, state.space.clip(child), goal_number, draws)
            return select(walker.steps_left > 0, walker, walker.sent(goal, x))

        def one_round(_: Array, walk: _Walk) -> _Walk:
            is_idle = walk.walkers.steps_left <= 0
            walkers = jax.vmap(with_goal)(walk.walkers, walk.goals + _places(is_idle))
            walkers, found = jax.vmap(lambda one: stepped(one, function, state.space))(walkers)
            rows = jnp.where(found.is_gain, walk.n_finds + _places(found.is_gain), len(walk.finds))
            return _Walk(
                walkers=walkers,
                goals=walk.goals + count(is_idle),
                audit=walk.audit.joined(found.audit),
                finds=walk.finds.at[rows].set(found.x, mode="drop"),
                n_finds=walk.n_finds + count(found.is_gain),
                spent=walk.spent + price,
                failures=walk.failures + found.failures.sum(dtype=jnp.int32),
            )

        return values, lax.fori_loop(jnp.int32(0), rounds, one_round, team.walk)

    def take_in(
        self, state: DecompositionState, children: Population, batch: Batch, aux: _Walk | None
    ) -> DecompositionState:
        team, view = state.parts[_ROLE], self._view(state)
        payoff = team.payoff.after_children(
            view, _known(view), children, batch.tags[_ROLE], batch.real
        )
        team = team._replace(walk=team.walk if aux is None else aux, payoff=payoff)
        return super().take_in(state.with_part(_ROLE, team), children, batch, None)

    def end_generation(self, state: DecompositionState) -> DecompositionState:
        team = state.parts[_ROLE]
        walk, earning = team.walk, self._earning(state, state.arrived)
        # While evolution may violate the constraints, it has no feasible gains to show. Any
        # projection would seem to pay, so only slopes that have proved true may claim the budget.
        is_fair = self.constraint_handling.level(state.parts["constraint_handling"]) <= 0
        payoff = team.payoff.judged(team.was_tried).charged(walk.spent.astype(float))
        payoff = payoff.credited(earning, walk.audit.is_passed | is_fair)
        state = super().end_generation(state)
        state = state.replace(
            evaluations=state.evaluations + walk.spent, failures=state.failures + walk.failures
        )
        return state.with_part(_ROLE, _Team(walk.cleared(), payoff, walk.n_finds, walk.spent > 0))

    def _earning(self, state: DecompositionState, evaluations: Array) -> Array:
        return jnp.where(state.progress >= self.walk_from, evaluations.astype(float), 0)


def _known(view: View) -> Population:
    """The population, whose violations may be tolerated for now, and the archive."""
    return view.population if view.archive is None else view.population.join(view.archive)


def _places(mask: Array) -> Array:
    """How many marked rows come before each."""
    return jnp.cumsum(mask, dtype=jnp.int32) - mask.astype(jnp.int32)
