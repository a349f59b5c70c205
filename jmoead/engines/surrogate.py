"""The engine for costly functions: MOEA/D searches Gaussian processes for the next points."""

from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmoead.core.draws import Draws
from jmoead.core.outline import Outline
from jmoead.core.population import Population
from jmoead.core.pytree import size, whole
from jmoead.engines.acquisition import Acquisition, Forecast
from jmoead.engines.algorithm import Algorithm
from jmoead.engines.state import Batch, State
from jmoead.engines.trials import Trials, best_of, features_of
from jmoead.evaluation.problem import Problem
from jmoead.ops import gaussian_process as gp
from jmoead.ops.weights import default_size
from jmoead.parts.variation.base import Parents
from jmoead.parts.variation.de import DE
from jmoead.xla.indexing import take

FIRST_DESIGN = 10
_LEAST_PENDING = 32
_N_NEIGHBORS = 6
# The first generations are bred from the best trials or drawn at random, and offered to everybody.
_SEEDING_GENERATIONS = 8

KNOBS = {
    "jl": 0.5,
    "ol": 0.5,
    "jv": 1.0,
    "av": 1.0,
    "nv": 1e-4,
    "bend": 0.1,
    "lr": 0.25,
    "vw": 2.0,
    "nw": 3.0,
    "bw": 2.0,
    "lw": 1.0,
    "cw": 1.0,
    "floor": 1.0,
    "noisy": 1.0,
    "fit": 200.0,
    "minfit": 3.0,
    "margin": 0.15,
    "wide": 0.3,
    "infl": 1.0,
    "cinfl": 1.0,
    "mut": 0.4,
    "des": 0.6,
    "der": 0.5,
    "fromdata": 0.2,
    "rand": 0.4,
    "clone": 0.1,
    "wpow": 0.5,
    "denoise": 0.0,
    "swap": 0.3,
}


class SurrogateState(State):
    """The state of a run with a surrogate. `population` stays the first design.

    Attributes:
        hyperparameters: A row for each objective, each constraint, and the chance of failure.
        fitted_at: What `evaluations` was when they were fitted.
    """

    trials: Trials
    hyperparameters: Array
    fitted_at: Array


class Surrogate(Algorithm[SurrogateState]):
    """Spends computing to save evaluations.

    Attributes:
        model_size: How many evaluated points are kept and modelled, at least `pop_size`. The
            work for a batch grows with its cube.
        n_directions: How many subproblems the search has, at least `batch_size`.
        search_generations: How many generations it runs for each batch.
    """

    model_size: int = size(default=None, low=8)
    n_directions: int = size(default=48, low=_N_NEIGHBORS)
    search_generations: int = whole(default=50)
    K: Any = None

    def resolve(self, outline: Outline) -> Self:
        pop_size = self.pop_size or FIRST_DESIGN
        batch_size = 1 if self._batch_is_open else self.batch_size
        return self.replace(
            pop_size=pop_size,
            batch_size=batch_size,
            model_size=max(self.model_size or 128, pop_size + 1),
            n_directions=max(self.n_directions, batch_size),
        )

    @property
    def generation_size(self) -> int:
        return int(self.batch_size)

    @property
    def _most_pending(self) -> int:
        return max(_LEAST_PENDING, 2 * self.generation_size)

    @property
    def k(self):
        return self.K or {k: jnp.asarray(v, float) for k, v in KNOBS.items()}

    def first_points(self, key: Array, problem: Problem) -> Array:
        """A Latin hypercube."""
        shape = (self.resolve(problem.outline).pop_size, problem.n_var)
        draws = Draws.from_words(Draws.words_of(key))
        strata = jnp.argsort(draws.bits("strata", shape), axis=0).astype(float)
        space = jax.tree.map(lambda bound: jnp.asarray(bound, float), problem.space)
        return space.from_unit((strata + draws.uniform("first population", shape)) / shape[0])

    def begin(self, common: State) -> SurrogateState:
        first, outline = common.population, common.outline
        mode = gp.prior_mode(len(features_of(first.x, common.space)), self.k).astype(first.x.dtype)
        return SurrogateState(
            **vars(common),
            trials=Trials.of(first, self.model_size, self._most_pending),
            hyperparameters=jnp.tile(mode, (outline.n_obj + outline.n_constraints + 1, 1)),
            fitted_at=jnp.int32(-self.pop_size),
        )

    def breed(self, state: SurrogateState, ids: Array) -> tuple[Array, Array, Any]:
        draws = state.child_draws(ids[0])
        K = self.k
        news = (state.evaluations - state.fitted_at).astype(float) / state.trials.stored.astype(
            float
        )
        steps = jnp.clip(jnp.ceil(K["fit"] * news), K["minfit"], 30).astype(jnp.int32)
        acquisition, fitted = Acquisition.of(
            state, state.hyperparameters, steps, self.n_directions, draws.fork("acquisition"), K
        )
        x, forecast = self._search(state, acquisition, draws.fork("search"))
        chosen = acquisition.choose(x, forecast, len(ids))
        return take(x, chosen), chosen, self._tags(state, fitted, len(ids))

    def _tags(self, state: SurrogateState, fitted: Array, size: int) -> dict[str, Array]:
        tags = {"hyperparameters": fitted, "fitted_at": state.evaluations}
        return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (size, *leaf.shape)), tags)

    def _search(
        self, state: SurrogateState, acquisition: Acquisition, draws: Draws
    ) -> tuple[Array, Forecast]:
        """MOEA/D on the models: the best point found for each direction, with its forecast."""
        space, total = state.space, self.n_directions
        K = self.k
        slots = lax.iota(jnp.int32, total)
        gaps = ((acquisition.directions[:, None] - acquisition.directions[..., None]) ** 2).sum(0)
        neighbors = lax.top_k(-gaps, _N_NEIGHBORS)[1]
        is_neighbor = (neighbors[..., None] == slots[None, None]).any(1)

        def generation(turn: Array, carry: tuple[Array, Forecast, Array]) -> tuple[Any, ...]:
            x, forecast, scores = carry
            seeding, own = turn < _SEEDING_GENERATIONS, draws.fork(turn)
            mates = jnp.take_along_axis(neighbors, own.integer("near", _N_NEIGHBORS, (total, 2)), 1)
            mates = jnp.where(
                own.chance("local", 0.6, (total, 1)), mates, own.integer("far", total, (total, 2))
            )
            family = take(x, jnp.column_stack([slots, mates]))
            tried = take(acquisition.best_x, own.integer("tried", acquisition.n_best, (total, 3)))
            from_trials = seeding | (
                own.chance("from trials", K["fromdata"], (total, 3))
                & (lax.iota(jnp.int32, 3) > 0)[None]
            )
            family = jnp.where(from_trials[..., None], tried, family)

            def child_of(entry: tuple[Array, Array]) -> Array:
                (current, first, second), its = entry[1], own.fork(entry[0])
                u = its.uniform("kind", (8,))
                swaps = u[0] < K["swap"]
                step = DE().replace(
                    de_scale=jnp.where(swaps, 1, 2 * K["des"] * u[1]),
                    crossover_rate=jnp.where(swaps | (u[2] < 0.5), K["der"], 1),
                )
                child = step.vary(
                    None,
                    current,
                    Parents(current, first, jnp.where(swaps, current, second)),
                    space,
                    its.fork("step"),
                )
                fresh = space.from_unit(its.uniform("fresh", (2, space.n_var)))
                jump = DE().replace(de_scale=3 * 0.01 ** u[3], crossover_rate=0.5 / space.n_var)
                moved = jump.vary(None, child, Parents(child, *fresh), space, its.fork("jump"))
                child = jnp.where((u[4] < K["mut"]) | (child == current).all(), moved, child)
                return jnp.where((turn == 0) | (seeding & (u[5] < K["rand"])), fresh[0], child)

            children = jax.vmap(child_of)((slots, family))
            expected = acquisition.forecast(children)
            bids = acquisition.scores(expected)
            bids = jnp.where(
                jnp.where(turn == 0, slots[:, None] == slots[None], seeding | is_neighbor),
                bids,
                -jnp.inf,
            )
            best, bid = lax.argmax(bids, 1, jnp.int32), bids.max(1)
            wins = (bid > scores) | (turn == 0)
            best = jnp.where(turn == 0, slots, best)
            forecast = jax.tree.map(
                lambda new, old: jnp.where(jnp.broadcast_to(wins, old.shape), new[..., best], old),
                expected,
                forecast,
            )
            return (
                jnp.where(wins[:, None], take(children, best), x),
                forecast,
                jnp.where(wins, bid, scores),
            )

        x = jnp.zeros((total, space.n_var))
        blank = jnp.zeros((state.outline.n_obj, total))
        start = x, Forecast(blank, blank, blank[0]), blank[0]
        return lax.fori_loop(jnp.int32(0), self.search_generations, generation, start)[:2]

    def hand_out(self, state: SurrogateState, batch: Batch) -> SurrogateState:
        return state.replace(trials=state.trials.with_pending(batch))

    def take_in(
        self, state: SurrogateState, children: Population, batch: Batch, aux: Any
    ) -> SurrogateState:
        # Fitting belongs to `breed`, so that values are taken in at once and one program has it.
        return state.replace(
            trials=state.trials.with_values(children, batch, state.space),
            hyperparameters=batch.tags["hyperparameters"][0],
            fitted_at=batch.tags["fitted_at"][0],
        )

    def answer(self, state: SurrogateState) -> Population:
        return best_of(state.trials.points, default_size(state.outline.n_obj))
