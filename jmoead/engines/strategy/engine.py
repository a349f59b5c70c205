"""The evolution strategy whose subproblems share one curve, and so all that they learn."""

import math
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmoead.core.draws import Draws
from jmoead.core.outline import Outline
from jmoead.core.population import Population, least_violating
from jmoead.core.pytree import flag, size, slot
from jmoead.core.space import in_jax
from jmoead.core.values import Evaluation
from jmoead.engines.algorithm import Algorithm
from jmoead.engines.engine import MethodChoice
from jmoead.engines.gradients import check_continuous, refuse_host_function, with_gradients_if
from jmoead.engines.noise.measurement import REPEATS, SURE_MARGIN
from jmoead.engines.noise.tally import values_of, with_values
from jmoead.engines.state import Batch, State
from jmoead.engines.strategy import curve, holders, subproblems
from jmoead.engines.strategy.bearings import Bearings
from jmoead.engines.strategy.grid import grid_of
from jmoead.engines.strategy.opening import first_curve, penalty_of, unpenalised
from jmoead.engines.strategy.pace import Moment, Pace
from jmoead.engines.strategy.samples import Mark, Samples, pair_means
from jmoead.engines.strategy.slopes import Pairs, with_gradients
from jmoead.engines.strategy.state import Plan, StrategyState
from jmoead.engines.strategy.trust import Trust
from jmoead.engines.surrogate.focus import Focus
from jmoead.ops.aspiration import RADIUS, regions
from jmoead.ops.dominance.pareto import non_dominated
from jmoead.ops.weights import default_size
from jmoead.parts.descent import Descent
from jmoead.problem.known import Survey
from jmoead.problem.problem import Problem
from jmoead.xla.batching import select
from jmoead.xla.indexing import take
from jmoead.xla.products import product

_USUAL_PAIRS, _MOST_PAIRS, _MOST_PROBED_NUMBERS = 16, 256, 2**22
_BUDGET_FOR_PAIRS = 20_000
# A longer run moves no more slowly, since its budget may only stand for a time limit.
_MOST_PLANNED_STEPS = 10_000
# One generation in so many evaluates the curve itself, so that a run has an answer at any time.
_LOOK_EVERY = 32
# Under noise a pair shares its minibatch, so only one generation in so many tests the gradients.
_TEST_EVERY = 4
# How far inside a constraint the curve stays: in its scatter, and in errors of the measurement.
_MARGIN, _NOISY_MARGIN = 1.5, 1.25 * (SURE_MARGIN + 1.5)
# Multipliers that followed a noisy draw wholly would bias its slope, and the means alone lag.
_SHARE_OF_DRAW = 0.3
# The curve may lie this share of a probe outside the box, and from farther is drawn back.
_ROOM, _RETURN_RATE, _REFUGE_RATE = 0.5, 0.05, 0.1
# Wide probes smooth out ripples, but blur the values. So while gradients have never failed, the
# probes narrow for this last share of the search.
_NARROW_FOR, _LEAST_GRADIENT_PROBE = 0.3, 0.02


class Strategy(Algorithm[StrategyState]):
    """Moves a smooth curve through the variables' space, on which each subproblem has its point.

    A generation probes a few subproblems' points in opposite random directions, with the same
    random numbers. Each difference in the loss of `Descent` moves the whole curve, and its finer
    waves less. The last evaluations are of the curve itself.

    Attributes:
        n_pairs: The pairs of probes in a generation. None follows the budget.
        n_modes: How many functions the curve is a sum of. None follows the objectives.
        gradients: Whether to follow the function's gradients, while they foretell the probes.
        gradient_cost: The evaluations charged for a gradient, beside the one for its point.
        focus: The aspirations that the run is aimed at, if any.
    """

    n_pairs: int = size(default=None, low=2)
    n_modes: int = size(default=None, low=2)
    gradients: bool = flag(default=False)
    gradient_cost: int = size(default=2, low=0)
    descent: Descent = slot(Descent, default=Descent(smoothing=0.2, multiplier_rate=1.0))
    focus: Focus | None = None

    is_slow_to_compile: ClassVar[bool] = True

    def for_budget(
        self, outline: Outline, budget: int, *, workers: int = 1, **run: Any
    ) -> MethodChoice:
        # In few sizes, so that most budgets share their programs.
        pairs = 2 ** round(math.log2(max(math.sqrt(budget) / 20, 4)))
        # Minibatches call for many small steps, and probes for enough pairs to adapt the steps by.
        if not (self.gradients and (outline.noisy or budget < _BUDGET_FOR_PAIRS)):
            pairs = max(pairs, min(_USUAL_PAIRS, 2 * pairs))
        most = max(min(_MOST_PAIRS, _MOST_PROBED_NUMBERS // outline.n_var), 4)
        # Probes that are long out come back to a curve that has moved on.
        pairs = max(min(pairs, most), 2 * workers if workers > 1 else 0)
        return MethodChoice(self.replace(n_pairs=self.n_pairs or pairs))

    def resolve(self, outline: Outline) -> Self:
        check_continuous(outline.layout, self.name)
        sized = self.replace(
            pop_size=self.pop_size or default_size(outline.n_obj),
            n_pairs=self.n_pairs or _USUAL_PAIRS,
            n_modes=self.n_modes or (10 if outline.n_obj == 2 else max(15, outline.n_obj)),
            descent=self.descent.resolve(None),
        )
        sized = sized._with_batch_size(on_cpu=sized.generation_size)
        # A pair's gradients are of one loss, which needs both its values.
        return sized.replace(batch_size=sized.batch_size + sized.batch_size % 2 * self.gradients)

    def for_state(self, state: StrategyState) -> Self:
        sizes = {"n_pairs": len(state.samples.stamps) // 2, "n_modes": len(state.coefficients)}
        return Algorithm.for_state(self.replace(**sizes), state)

    @property
    def generation_size(self) -> int:
        return 2 * self.n_pairs

    @property
    def needs_function(self) -> bool:
        return self.gradients

    @property
    def answers_from_trials(self) -> bool:
        return True

    def check_host_function(self) -> None:
        if self.gradients:
            refuse_host_function(self.name)

    def first_points(self, key: Array, problem: Problem) -> Array:
        """The curve's start, and random points that show how the values vary."""
        space, draws = in_jax(problem.space), Draws.from_words(Draws.words_of(key))
        start = curve.first_place(draws.uniform("start", (problem.n_var,)), space)
        return super().first_points(key, problem).at[:1].set(curve.points_at(start[None], space))

    def seat(self, first: Population, known: Array) -> Population:
        """Has the curve begin at the user's points: the others violate most, and none is first."""
        worst = jnp.where(first.valid, jnp.finfo(first.violation.dtype).max, jnp.inf)
        violation = jnp.where(known, first.violation, worst)
        return first.replace(violation=violation, born=jnp.where(first.born == 0, 1, first.born))

    def begin(self, common: State) -> StrategyState:
        first, space, penalty = common.population, common.space, penalty_of(common.population)
        points = unpenalised(first, penalty)
        grid = grid_of(self.pop_size, common.outline.n_obj, self.n_modes)
        grid = jax.tree.map(lambda a: jnp.asarray(a, float if a.dtype.kind == "f" else None), grid)
        is_start = (points.born == 0) & points.valid & (common.evaluations <= self.pop_size)
        coefficients, means, loudness = first_curve(points, is_start, grid, space)
        state = StrategyState(
            **vars(common.replace(population=with_values(first, values_of(first), first.valid))),
            grid=grid,
            coefficients=coefficients,
            refuge=coefficients[0],
            penalty=penalty,
            bearings=Bearings.first(points, means, grid),
            pace=Pace.first(coefficients, loudness, space, self.descent),
            trust=Trust.first(),
            samples=Samples.blank(self.generation_size, points, self.gradients),
            plan=Plan(*[jnp.zeros(())] * 3),
        )
        return self._planned(state)

    def heeding(self, state: StrategyState, survey: Survey) -> StrategyState:
        shifts = jnp.zeros((len(state.samples.stamps), state.space.n_var), float)
        return state.replace(samples=state.samples._replace(shifts=shifts))

    def breed(self, state: StrategyState, ids: Array) -> tuple[Array, Array, Any]:
        # Points that are asked for far ahead belong to later generations.
        turns = state.generation * self.generation_size + ids - state.first_born
        draws = Draws.from_words(state.key).fork("stamps")
        rows, turns = turns % self.generation_size, jnp.where(state.plan.probes, turns // 2, turns)
        mark, own = (
            Mark.of(rows, turns, state.plan.probes, draws),
            subproblems.sampled(turns, state, self.focus),
        )
        return _points_of(state, own, mark), own, mark

    def noise_streams(self, state: StrategyState, ids: Array, tags: Any) -> Array:
        # Negative, and so unlike any id.
        return -1 - tags.stamp

    def evaluate(self, state: StrategyState, batch: Batch, problem: Problem) -> Any:
        def values_at(x: Array) -> Evaluation:
            return problem.evaluate_rows(x, state.noise_keys(batch))

        def gradients(values: Evaluation, pull_back: Any) -> Array:
            levels = jnp.hstack([state.outline.flip(values.f), values.g])
            misses = self._misses(state, pair_means(levels, state.plan.probes), batch.subproblem)
            pulls = state.bearings.pulls(misses, batch.subproblem, self.descent)
            by_f, by_g = jnp.split(pulls, [state.outline.n_obj], axis=1)
            return pull_back(Evaluation(state.outline.flip(by_f), by_g))[0]

        if not self.gradients:
            return values_at(batch.x), None
        wanted = state.plan.takes_gradients
        if state.measurement is not None:
            wanted &= ~state.is_measuring
        return with_gradients_if(wanted, values_at, batch.x, gradients, jnp.zeros_like(batch.x))

    def take_in(
        self, state: StrategyState, children: Population, batch: Batch, aux: Array | None
    ) -> StrategyState:
        if aux is None:
            self.check_host_function()
        hold = holders.latest_on_curve if state.outline.noisy else holders.best_so_far
        population = hold(state, subproblems.of_slots(state, self.focus)[0], children, batch)
        shifts = None
        if state.samples.shifts is not None:
            meant = curve.places_of(_points_of(state, batch.subproblem, batch.tags), state.space)
            shifts = meant - curve.places_of(children.x, state.space)
        samples = state.samples.add(unpenalised(children, state.penalty), batch, aux, shifts)
        return state.replace(samples=samples, population=population)

    def end_generation(self, state: StrategyState) -> StrategyState:
        samples, plan, trust = state.samples, state.plan, state.trust
        values = pair_means(samples.values, samples.is_probe[:, None])
        misses = self._misses(state, values, samples.subproblems)
        pairs = Pairs.of(state, state.bearings.pulls(misses, samples.subproblems, self.descent))
        follows = plan.takes_gradients & trust.is_followed if self.gradients else False
        slopes, trust = (
            with_gradients(state, pairs, follows) if self.gradients else (pairs.slopes(), trust)
        )

        now, sizes = self._moment(state, follows), curve.sizes_of(state.coefficients, state.space)
        pace, step = state.pace.step(
            state.coefficients, slopes, sizes, now, state.space, self.descent
        )
        back, refuge = _way_back(state)
        if self.gradients:
            # Gradients that misled have left fine waves, which the probes would hardly smooth out.
            has_failed = (trust.rests > 0) & (state.trust.rests == 0)
            step -= jnp.where(has_failed, now.left, 0) * state.pace.fine_part(
                state.coefficients, now
            )
        bearings = state.bearings.updated(values, misses, samples, state.grid, now, self.descent)
        new = {"coefficients": state.coefficients + step + back, "pace": pace, "bearings": bearings}
        old = {name: getattr(state, name) for name in new}
        charge = jnp.where(plan.takes_gradients, self.gradient_cost * state.arrived, 0)
        state = state.replace(
            **select(plan.probes | plan.takes_gradients, new, old),
            trust=trust,
            refuge=refuge,
            samples=samples.used(),
            evaluations=state.evaluations + charge,
        )
        return self._planned(state)

    def answer(self, state: StrategyState) -> Population:
        points = state.population
        is_kept = non_dominated(points.f, least_violating(points), distinct=True)
        if self.focus is not None:
            found = regions(points.f, is_kept, self.focus.aspirations)
            is_kept &= found.distance(points.f) <= RADIUS
        return points.keep(is_kept)

    def candidates(self, state: StrategyState) -> Population:
        slots, is_wanted = subproblems.of_slots(state, self.focus)
        points = state.population.replace(x=curve.points_at(state.places(slots), state.space))
        return with_values(points, take(state.bearings.means, slots), is_wanted)

    def _planned(self, state: StrategyState) -> StrategyState:
        """Returns the state with the plan of its next generation."""
        left, noisy, trust = self._left(state), state.outline.noisy, state.trust
        looks, takes = state.generation % _LOOK_EVERY == 1, jnp.bool_(False)
        spread = state.pace.probe_sizes(left, noisy) * curve.sizes_of(
            state.coefficients, state.space
        )
        if self.gradients:
            price = self.generation_size * (1 + self.gradient_cost)
            takes = (left > 0) & (self._budget(state) - state.evaluations >= price)
            takes &= state.evaluations.astype(float) >= trust.resumes_at
            if noisy:
                is_trusted = takes & trust.has_verdict
                looks = jnp.where(is_trusted, state.generation % _TEST_EVERY != 0, looks)
            else:
                takes &= ~looks
                share = jnp.clip(left / _NARROW_FOR, _LEAST_GRADIENT_PROBE, 1)
                spread *= jnp.where(trust.rests == 0, share, 1)
        if state.space.box.layout.has_integers:
            # A step in a discrete variable spoils the test of a gradient, so the two take turns.
            steps = curve.whole_steps(state.space)
            is_tested = takes & (state.generation // _TEST_EVERY % 2 == 0)
            own = jnp.where(is_tested, 0, jnp.maximum(spread, steps / 3))
            spread = jnp.where(steps > 0, own, spread)
        return state.replace(plan=Plan((left > 0) & ~looks, takes, spread))

    def _budget(self, state: StrategyState) -> Array:
        """Returns the count of evaluations at which the strategy ends."""
        return state.search_budget

    def _left(self, state: StrategyState) -> Array:
        """Returns the share of the search that is left. After it, the curve is evaluated."""
        budget = self._budget(state)
        if not state.outline.noisy:
            budget -= jnp.minimum(len(state.grid.weights) + self.generation_size, budget // 5)
        return jnp.clip(1 - state.evaluations.astype(float) / budget.astype(float), 0, 1)

    def _moment(self, state: StrategyState, follows: Array | bool) -> Moment:
        price = self.generation_size * jnp.where(follows, 1.0 + self.gradient_cost, 1.0)
        steps = jnp.clip(self._budget(state).astype(float) / price, 1, _MOST_PLANNED_STEPS)
        return Moment(
            self._left(state),
            steps,
            state.generation.astype(float),
            follows,
            self.n_pairs,
            state.outline,
        )

    def _misses(self, state: StrategyState, values: Array, own: Array) -> Array:
        """Returns the `Bearings.misses` of values, (rows, terms), at their `own` subproblems."""
        margin: Any = _MARGIN
        if state.outline.noisy:
            means = take(state.bearings.means, own)
            values = means + _SHARE_OF_DRAW * (values - means)
            repeats = self.measuring_effort(state).evaluations.astype(float) / self.pop_size
            margin = _NOISY_MARGIN * lax.rsqrt(jnp.maximum(repeats, REPEATS))
        # Long steps add to the scatter, and a margin that followed it would drive the curve away.
        margin *= (1 - self._left(state)) ** 2
        return state.bearings.misses(values, take(state.grid.weights, own), margin, self.descent)


def _points_of(state: StrategyState, own: Array, mark: Mark) -> Array:
    places = state.places(own) + state.plan.spread[None] * mark.steps(state.space.n_var)
    return curve.points_at(places, state.space)


def _way_back(state: StrategyState) -> tuple[Array, Array]:
    """Returns a step back from beyond a limit or from among failures, and the next refuge."""
    samples, places = state.samples, state.places(state.samples.subproblems)
    from_refuge = places - state.refuge[None]
    room = _ROOM * state.plan.spread
    astray = curve.overshoot(places, room, state.space)
    if samples.shifts is not None:
        # Far past a known constraint, probes are moved so much that they would show only noise.
        beyond = samples.shifts - jnp.clip(samples.shifts, -room[None], room[None])
        astray += jnp.where((samples.stamps != 0)[:, None], beyond, 0)
    astray = jnp.where(samples.is_lost[:, None], from_refuge, astray)
    basis = take(state.grid.basis, samples.subproblems)
    refuge = state.refuge + _REFUGE_RATE * jnp.where(
        samples.is_whole[:, None], from_refuge, 0
    ).mean(0)
    return -_RETURN_RATE * product(basis.T, astray) / max(basis.shape), refuge
