"""The engine for middling budgets: a surrogate leads, and a population goes on from its trials."""

import functools
from typing import Any, Self, cast

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmoead.core.outline import Outline
from jmoead.core.population import Population, with_failures_at_worst
from jmoead.core.pytree import size, whole
from jmoead.engines.decomposition.engine import Decomposition, DecompositionState
from jmoead.engines.engine import MethodChoice
from jmoead.engines.noise.measurement import Effort, reserve_of
from jmoead.engines.state import Batch, State
from jmoead.engines.surrogate.engine import Surrogate, SurrogateState
from jmoead.engines.surrogate.expectations import expected_trials
from jmoead.engines.surrogate.training_set import front_of
from jmoead.engines.transitions import turn_over
from jmoead.ops.axes import axes_of
from jmoead.xla.batching import when
from jmoead.xla.reductions import count


class HandoverState(SurrogateState):
    """`later` is the population's own state, and holds zeros until `handed_over`."""

    later: DecompositionState
    handed_over: Array


class Handover(Surrogate):
    """`Surrogate` for `lead_in` evaluations, then `successor`, which starts from the best of them.

    A batch has the successor's shape throughout. Until the handover, only a few rows are `real`.

    Attributes:
        successor: A decomposition whose `pop_size` is below `model_size`.
        lead_in: The handover follows the first generation that ends at or after this count.
        lead_batch: How many points the surrogate proposes in a generation.
    """

    successor: Decomposition
    lead_in: int = whole()
    lead_batch: int = size()

    def for_budget(self, outline: Outline, budget: int, **run: Any) -> MethodChoice:
        return MethodChoice(self)

    def resolve(self, outline: Outline) -> Self:
        batch_size = self.successor.pop_size if self.batch_is_open else self.batch_size
        successor = self.successor.replace(batch_size=batch_size).resolve(outline)
        sized = Surrogate.resolve(self.replace(batch_size=self.lead_batch), outline)
        return cast(Self, sized.replace(batch_size=successor.batch_size, successor=successor))

    @property
    def generation_size(self) -> int:
        return self.successor.pop_size

    @property
    def most_pending(self) -> int:
        return max(self.model_size // 4, 2 * self.lead_batch)

    def begin(self, common: State) -> HandoverState:
        state = super().begin(common)
        later = jax.tree.map(jnp.zeros_like, jax.eval_shape(self._start_successor, state))
        return HandoverState(
            **vars(state.replace(remaining=jnp.int32(self.lead_batch))),
            later=later,
            handed_over=jnp.bool_(False),
        )

    def breed(self, state: Any, ids: Array) -> tuple[Array, Array, Any]:
        def by_population(bred: Any) -> Any:
            x, subproblem, tags = self.successor.breed(state.later, ids)
            return x, subproblem, bred[2] | {"later": tags}

        def by_surrogate(bred: Any) -> Any:
            x, _, tags = Surrogate.breed(self, state, ids)
            # A point that comes back after the handover counts as a child of some subproblem.
            return x, ids % self.generation_size, bred[2] | tags

        later_tags = jax.eval_shape(lambda: self.successor.breed(state.later, ids)[2])
        tags = self._tags(state, state.hyperparameters, len(ids)) | {"later": later_tags}
        blank = jax.tree.map(jnp.zeros_like, (state.population.empty(len(ids)).x, ids, tags))
        bred = when(state.handed_over, by_population, blank)
        return when(~state.handed_over, by_surrogate, bred)

    def take_in(self, state: Any, children: Population, batch: Batch, aux: Any) -> Any:
        def by_population(later: DecompositionState) -> DecompositionState:
            spent = count(batch.real)
            own = batch.replace(tags=batch.tags["later"])
            return self.successor.take_in(later, children, own, aux).replace(
                evaluations=later.evaluations + spent, remaining=later.remaining - spent
            )

        state = state.replace(later=when(state.handed_over, by_population, state.later))
        return when(
            ~state.handed_over, lambda s: Surrogate.take_in(self, s, children, batch, aux), state
        )

    def end_generation(self, state: Any) -> Any:
        later = when(state.handed_over, functools.partial(turn_over, self.successor), state.later)
        due = ~state.handed_over & (state.evaluations >= self.lead_in)
        later = when(due, lambda _: self._start_successor(state), later)
        handed_over = state.handed_over | due
        remaining = jnp.where(handed_over, later.remaining, self.lead_batch)
        return state.replace(later=later, handed_over=handed_over, remaining=remaining)

    def answer(self, state: Any) -> Population:
        found, archive = state.later.population, self.successor.archive
        if archive is not None:
            found = archive.points(state.later.parts["archive"]).join(found)
        points = state.trials.points.join(found.keep(state.handed_over))
        return self._best_of(points)

    @property
    def estimates_values(self) -> bool:
        return False

    def noise_streams(self, state: Any, ids: Array, tags: Any) -> Array:
        own = self.successor.noise_streams(state.later, ids, tags["later"])
        return jnp.where(state.handed_over, own, ids)

    def candidates(self, state: Any) -> Population:
        """The models' best stay in, since under heavy noise a population can do worse than they."""
        later = self.successor.candidates(state.later)
        return later.keep(state.handed_over).join(self._best_of(_trials(state)))

    def measuring_effort(self, state: Any) -> Effort:
        return self.successor.measuring_effort(state.later.replace(budget=state.budget))

    def _start_successor(self, state: SurrogateState) -> DecompositionState:
        population = self._best_in_each_direction(_trials(state))
        later = self.successor.begin(
            state.common().replace(
                population=with_failures_at_worst(population),
                generation=jnp.int32(0),
                outstanding=jnp.int32(0),
                budget=state.budget - (reserve_of(state.budget) if state.outline.noisy else 0),
                measurement=None,
                first_born=state.evaluations,
            )
        )
        return later.with_room_for_tags(self.successor)

    def _best_in_each_direction(self, points: Population) -> Population:
        """A different trial for each subproblem, by violation and then by Tchebycheff cost."""
        engine = self.successor
        weights: Any = engine.weights.generate(engine.pop_size, points.f.shape[1])
        directions = jnp.asarray(engine.scalarizing.direction(weights), float)
        unit = axes_of(points.f, front_of(points), is_young=True, by_decades=False).unit(points.f)

        def choose(left: Array, direction: Array) -> tuple[Array, Array]:
            violation = jnp.where(left, points.violation, jnp.inf)
            costs = (unit / (direction[None] + 0.02)).max(1)
            best = jnp.argmin(jnp.where(violation == violation.min(), costs, jnp.inf))
            return left.at[best].set(False), best

        return points.take(lax.scan(choose, points.valid, directions)[1])


def _trials(state: SurrogateState) -> Population:
    """The trials, which under noise have the models' means as values, and not their own luck."""
    if not state.outline.noisy:
        return state.trials.points
    return expected_trials(state.trials, state.space, state.hyperparameters)
