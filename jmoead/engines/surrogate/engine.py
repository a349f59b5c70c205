"""The engine for costly functions: MOEA/D searches Gaussian processes for the next points."""

import math
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmoead.core.draws import Draws
from jmoead.core.outline import Outline
from jmoead.core.population import Population
from jmoead.core.pytree import size, slot, whole
from jmoead.core.space import in_jax
from jmoead.engines.algorithm import Algorithm
from jmoead.engines.engine import MethodChoice
from jmoead.engines.noise.measurement import Estimates
from jmoead.engines.state import Batch, State
from jmoead.engines.surrogate.acquisition import Acquisition, fit_models
from jmoead.engines.surrogate.expectations import Expectations, expected_trials
from jmoead.engines.surrogate.focus import Focus
from jmoead.engines.surrogate.replication import replicates_due, rows_to_repeat
from jmoead.engines.surrogate.search import N_NEIGHBORS, search
from jmoead.engines.surrogate.training_set import Evidence, TrainingSet, best_of, front_of
from jmoead.ops.regression import noisy_process
from jmoead.ops.regression.features import features_of
from jmoead.ops.regression.gaussian_process import prior_mode
from jmoead.ops.weights import default_size
from jmoead.parts.weights.aspiration import points_near
from jmoead.problem.fence import Fence
from jmoead.problem.known import Survey
from jmoead.problem.problem import Problem
from jmoead.xla.indexing import take

FIRST_DESIGN = 10
MODEL_SIZE = 128
_LARGEST_MODEL = 4 * MODEL_SIZE
# A longer run gets larger batches, so that it fits its models about this many times.
_FITS, _LARGEST_BATCH = 128, 32
# More random points to fall back on, should the search find nothing new.
_SPARE = 64
# A fit goes on from the last, for steps in proportion to the share of the data that is new.
_LEAST_STEPS, _MOST_STEPS, _STEPS_IF_ALL_NEW = 3, 30, 150


class SurrogateState(State):
    """The state of a run with a surrogate. `population` stays the first design.

    Attributes:
        hyperparameters: A row for each objective, each constraint, and the chance of failure.
            For a noisy problem they are those of `noisy_process`.
        fitted_at: What `evaluations` was when they were fitted.
        fence: The likeness of any known constraints.
    """

    trials: TrainingSet
    hyperparameters: Array
    fitted_at: Array
    fence: Fence | None = None


class Surrogate(Algorithm[SurrogateState]):
    """Fits a model to each objective and constraint, and searches the models for each batch.

    A generation is one batch, of one point unless `batch_size` says otherwise. `pop_size` is the
    size of the first design, 10 by default. On a noisy problem some points are evaluated again, and
    the models' means stand for the values, in the search and in the answer.

    Attributes:
        model_size: How many evaluated points are kept and modelled, by default 128 and at least
            one more than `pop_size`. The work for a batch grows with its cube.
        n_directions: How many subproblems the search has, at least `batch_size`.
        search_generations: How many generations it runs for each batch.
        answer_size: The most points in the answer; by default about 100, to suit the objectives.
        focus: Set by `minimize` for an aspiration.
    """

    model_size: int = size(default=None, low=8)
    n_directions: int = size(default=48, low=N_NEIGHBORS)
    search_generations: int = whole(default=40)
    answer_size: int | None = size(default=None, low=2)
    focus: Focus | None = slot(Focus, default=None)

    avoids_repeats: ClassVar[bool] = True
    is_slow_to_compile: ClassVar[bool] = True

    def for_budget(
        self,
        outline: Outline,
        budget: int,
        *,
        known: int = 0,
        workers: int = 1,
        aimed: bool = False,
    ) -> MethodChoice:
        """The surrogate with the sizes that were left open."""
        # Room for every known point and 128 new ones, or for 256 new ones where none is known.
        room = known + min(budget, MODEL_SIZE if known else 2 * MODEL_SIZE)
        model_size = min(math.ceil(room / MODEL_SIZE) * MODEL_SIZE, _LARGEST_MODEL)
        model_size = self.model_size or model_size
        design = min(max(FIRST_DESIGN, workers), max(budget // 2, 4))
        batch_size = max(workers, min(math.ceil(budget / _FITS), _LARGEST_BATCH))
        sized = self.replace(
            pop_size=self.pop_size or design,
            batch_size=min(batch_size, budget) if self.batch_is_open else self.batch_size,
            model_size=model_size,
        )
        return MethodChoice(sized)

    def resolve(self, outline: Outline) -> Self:
        pop_size = self.pop_size or FIRST_DESIGN
        batch_size = 1 if self.batch_is_open else self.batch_size
        return self.replace(
            pop_size=pop_size,
            batch_size=batch_size,
            model_size=max(self.model_size or MODEL_SIZE, pop_size + 1),
            n_directions=max(self.n_directions, batch_size),
        )

    @property
    def generation_size(self) -> int:
        return int(self.batch_size)

    @property
    def answers_from_trials(self) -> bool:
        return True

    @property
    def estimates_values(self) -> bool:
        return True

    def most_answers(self, outline: Outline) -> int:
        return self.answer_size or default_size(outline.n_obj)

    @property
    def most_pending(self) -> int:
        """How many of the points that are out the models know of."""
        return max(self.model_size // 4, 2 * self.generation_size)

    def first_points(self, key: Array, problem: Problem) -> Array:
        """A Latin hypercube."""
        shape = (self.resolve(problem.outline).pop_size, problem.n_var)
        draws = Draws.from_words(Draws.words_of(key))
        strata = jnp.argsort(draws.bits("strata", shape), axis=0).astype(float)
        unit = (strata + draws.uniform("first population", shape)) / shape[0]
        return in_jax(problem.space).from_unit(unit)

    def begin(self, common: State) -> SurrogateState:
        first, outline = common.population, common.outline
        n_features = len(features_of(first.x, common.space))
        mode = (noisy_process.prior_mode if outline.noisy else prior_mode)(n_features)
        trials = TrainingSet.of(first, self.model_size, self.most_pending)
        return SurrogateState(
            **vars(common),
            trials=trials.tallied() if outline.noisy else trials,
            hyperparameters=jnp.tile(mode, (outline.n_obj + outline.n_constraints + 1, 1)),
            fitted_at=jnp.int32(-self.pop_size),
        )

    def heeding(self, state: SurrogateState, survey: Survey) -> SurrogateState:
        return state.replace(fence=jax.tree.map(lambda a: jnp.asarray(a, float), survey.fence))

    @property
    def memory_size(self) -> int:
        return self.model_size

    def remember(self, state: SurrogateState, points: Population, count: Any) -> SurrogateState:
        points = points.join(points.empty(self.model_size - points.size))
        stored = jnp.minimum(count, self.model_size).astype(jnp.int32)
        trials = state.trials.replace(points=points, stored=stored)
        trials = trials.tallied() if state.outline.noisy else trials
        return state.replace(trials=trials, fitted_at=state.evaluations - stored)

    def breed(self, state: SurrogateState, ids: Array) -> tuple[Array, Array, Any]:
        draws, space, size = state.child_draws(ids[0]), state.trials.region(state.space), len(ids)
        evidence = state.trials.evidence(space, state.outstanding > 0)
        steps, found = _steps(state, evidence), None
        if state.outline.noisy:
            found = Expectations.of(evidence, state.hyperparameters, steps, self.model_size)
            evidence, models, logs = found.evidence, found.models, found.logs
        else:
            models = fit_models(evidence, state.hyperparameters, steps, self.model_size)
            logs = models.logs
        acquisition = Acquisition.of(
            space,
            evidence,
            models,
            self.n_directions,
            draws,
            self.focus,
            state.progress,
            state.fence,
        )._replace(noise=found and found.noise)
        x, prediction = search(acquisition, self.search_generations, draws.fork("search"))
        unissued = state.remaining - state.outstanding
        wanted = jnp.where(unissued > 0, jnp.minimum(unissued, size), size)
        chosen = acquisition.choose(x, prediction, wanted, size)
        rows = jnp.maximum(chosen, 0)
        fresh = space.from_unit(draws.uniform("fresh", (size + _SPARE, space.n_var)))
        fresh = acquisition.new_first(fresh, x)[:size]
        x = jnp.where(chosen[:, None] < 0, fresh, take(x, rows))
        if found is not None:
            x = self._with_replicates(state, found, ids, x, chosen < 0)
        return x, rows % self.n_directions, self._tags(state, logs, size)

    def hand_out(self, state: SurrogateState, batch: Batch) -> SurrogateState:
        return state.replace(trials=state.trials.with_pending(batch))

    def take_in(
        self, state: SurrogateState, children: Population, batch: Batch, aux: Any
    ) -> SurrogateState:
        def expected(trials: TrainingSet) -> Population:
            return expected_trials(trials, state.space, state.hyperparameters)

        if state.outline.noisy:
            trials = state.trials.with_samples(children, batch, state.space, expected)
        else:
            trials = state.trials.with_values(children, batch, state.space)
        return state.replace(
            trials=trials,
            hyperparameters=batch.tags["hyperparameters"][0],
            fitted_at=batch.tags["fitted_at"][0],
        )

    def answer(self, state: SurrogateState) -> Population:
        return self._best_of(state.trials.points)

    def estimates(self, state: SurrogateState) -> Estimates:
        evidence = state.trials.evidence(state.space, jnp.bool_(False))
        steps = jnp.int32(_MOST_STEPS)
        found = Expectations.of(evidence, state.hyperparameters, steps, self.model_size)
        points = found.evidence.rows
        # The row stands in for the birth, to find each chosen point's errors.
        best = self._best_of(points.replace(born=lax.iota(jnp.int32, points.size)))
        return Estimates(points.take(best.born).keep(best.valid), take(found.errors, best.born))

    def _with_replicates(
        self, state: SurrogateState, found: Expectations, ids: Array, x: Array, is_spare: Array
    ) -> Array:
        """The new points `x`, best first, behind any replicates that are due."""
        due = replicates_due(found, ids, state.budget if self.estimates_values else None)
        new = jnp.maximum(jnp.cumsum(~due, dtype=jnp.int32) - 1, 0)
        # Where the search found nothing new, as in a small space, the answer can use the turn.
        due |= take(is_spare, new) & (found.errors > 0).any() & found.evidence.rows.feasible.any()
        turns = jnp.maximum(jnp.cumsum(due, dtype=jnp.int32) - 1, 0)
        again = take(found.evidence.rows.x, take(rows_to_repeat(found, len(ids)), turns))
        return jnp.where(due[:, None], again, take(x, new))

    def _best_of(self, points: Population) -> Population:
        size = self.answer_size or default_size(points.f.shape[1])
        if self.focus is None:
            return best_of(points, size)
        return points_near(points, points.f, front_of(points), self.focus.aspirations, size)

    def _tags(self, state: SurrogateState, fitted: Array, size: int) -> dict[str, Array]:
        """The fit rides on the batch, so only `breed` compiles it and values come in at once."""
        tags = {"hyperparameters": fitted, "fitted_at": state.evaluations}
        return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (size, *leaf.shape)), tags)


def _steps(state: SurrogateState, evidence: Evidence) -> Array:
    new = (state.evaluations - state.fitted_at).astype(float) / evidence.n_back.astype(float)
    return jnp.clip(jnp.ceil(_STEPS_IF_ALL_NEW * new), _LEAST_STEPS, _MOST_STEPS).astype(jnp.int32)
