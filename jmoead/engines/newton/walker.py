"""One step of sequential quadratic programming towards a goal, in a trust region.

The step is tried, and then solved again with each row moved by the error that the try showed.
Those second-order corrections need no new Jacobian, and are what lands on a curved constraint.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmoead.core.space import Space
from jmoead.engines.newton.audit import Audit
from jmoead.engines.newton.goals import Goal
from jmoead.engines.newton.local_model import LocalModel
from jmoead.ops.steps.curvature import Curvature
from jmoead.problem.jacobian import Differentiable
from jmoead.xla.indexing import take
from jmoead.xla.products import product

_TRIES = 3
STEP_EVALUATIONS = 1 + _TRIES
"""What a step evaluates beside its Jacobian: its own point, and its tries."""

# As shares of each variable's range.
_FIRST_RADIUS, _LEAST_RADIUS, _LARGEST_RADIUS, _LARGEST_UNBOUNDED = 0.05, 1e-5, 0.5, 1e3
# A goal is reached when a step promises less than this share of the front's extent.
_LEAST_PROMISE = 1e-4
_MOST_STEPS = 40
# From this share on, a step or a multiplier counts as held back by its limit.
_WHOLE = 0.9
# A high penalty makes for short steps, and too low a one for points off the constraints.
_LEAST_PENALTY, _MOST_PENALTY = 20.0, 1e4


class Walker(NamedTuple):
    """A point on its way to a goal. Moves and slopes are by shares of the coordinates' ranges.

    Attributes:
        radius: How far the next step may move each variable.
        penalty: What it would pay for a violation, in units of its goal's own slope.
        steps_left: At 0 it needs a new goal.
        move: Its last step, or zeros if that says nothing about the curvature.
        multipliers: That step's, for the objectives and constraints in their own units.
        gradient: The Lagrangian's before that step.
        values: The objectives and constraints before it.
        forecast: By how much their slopes said that it would change them.
    """

    x: Array
    goal: Goal
    radius: Array
    penalty: Array
    steps_left: Array
    curvature: Curvature
    move: Array
    multipliers: Array
    gradient: Array
    values: Array
    forecast: Array

    @classmethod
    def idle(cls, x: Array, f: Array, g: Array) -> "Walker":
        by_row = jnp.zeros(len(f) + len(g), x.dtype)
        return cls(
            x=x,
            goal=Goal(jnp.ones_like(f), f, jnp.ones(f.shape, bool)),
            radius=jnp.zeros((), x.dtype),
            penalty=jnp.full((), _LEAST_PENALTY, x.dtype),
            steps_left=jnp.int32(0),
            curvature=Curvature.unknown(x),
            move=jnp.zeros_like(x),
            multipliers=by_row,
            gradient=jnp.zeros_like(x),
            values=by_row,
            forecast=by_row,
        )

    def sent(self, goal: Goal, x: Array) -> "Walker":
        """The walker at the start of another goal. It keeps the curvature that it has learnt."""
        return self._replace(
            x=x,
            goal=goal,
            radius=jnp.full_like(self.radius, _FIRST_RADIUS),
            steps_left=jnp.int32(_MOST_STEPS),
            move=jnp.zeros_like(x),
        )


class Find(NamedTuple):
    """What a step gives: a point, whether it is a gain, the failures, and the last move's audit."""

    x: Array
    is_gain: Array
    failures: Array
    audit: Audit


class _Try(NamedTuple):
    x: Array
    step: Array
    multipliers: Array
    rows: Array
    has_failed: Array
    is_feasible: Array


def stepped(walker: Walker, function: Differentiable, space: Space) -> tuple[Walker, Find]:
    """The walker after one step, which it takes only if that lowers a penalised cost."""
    here, jacobian = function.linearised(walker.x)
    widths = jnp.where(space.layout.continuous_mask, space.box.upper - space.box.lower, 0)
    slopes = _by_coordinates(jacobian, walker.x, space) * widths[None]
    # A variable without a finite slope stays where it is.
    is_free = jnp.isfinite(slopes).all(0) & (widths > 0)
    slopes = jnp.where(is_free[None], slopes, 0)
    change = product(walker.multipliers, slopes) - walker.gradient
    curvature = walker.curvature.after(walker.move, change)
    values = jnp.nan_to_num(jnp.concatenate([here.f, here.c]))
    hindsight = product(slopes, walker.move)
    audit = Audit.of_move(walker.move, values - walker.values, walker.forecast, hindsight)

    origin, reach = space.coordinates(walker.x), jnp.where(is_free, walker.radius * widths, 0)
    sides = jnp.array([[-1], [1]], origin.dtype)
    room = (space.box.clip(origin[None] + sides * reach[None]) - origin[None]) / reach[None]
    room = jnp.where(is_free[None] & (room[1] > room[0])[None], room, sides)
    rounding = jnp.where(is_free, jnp.finfo(origin.dtype).eps * jnp.abs(origin) / widths, 0)
    model = LocalModel.of(walker.goal, here, slopes, rounding, walker.radius, walker.penalty)
    solve = model.solver(curvature, room)

    def one_try(error: Array, _: None) -> tuple[Array, _Try]:
        step, multipliers = solve(model.rows_at(here) + error)
        x = jnp.where(is_free, space.at(space.box.clip(origin + reach * step)), walker.x)
        there = function.at(x)
        rows = model.rows_at(there)
        error = jnp.where(there.has_failed, error, rows - model.foreseen(here, step))
        return error, _Try(x, step, multipliers, rows, there.has_failed, there.is_feasible)

    tries = lax.scan(one_try, jnp.zeros_like(walker.multipliers), length=_TRIES)[1]
    prices = model.prices(tries.multipliers)
    gains = jax.vmap(lambda rows: model.gain(here, rows, prices))(tries.rows)
    gains = jnp.where(tries.has_failed | jnp.isnan(gains), -jnp.inf, gains)
    promise = model.gain(here, model.foreseen(here, tries.step[0]), prices)
    best = jax.tree.map(lambda leaf: take(leaf, jnp.argmax(gains)), tries)
    is_taken, length = gains.max() > 0, jnp.abs(jnp.where(is_free, best.step, 0)).max()

    largest = _LARGEST_UNBOUNDED if space.layout.has_unbounded else _LARGEST_RADIUS
    radius = jnp.minimum(walker.radius * _growth(length, gains.max(), promise), largest)
    penalty = _next_penalty(walker.penalty, length, best.multipliers)
    is_done = (promise * model.unit < _LEAST_PROMISE) & (length < _WHOLE)
    is_done = (is_done & (best.is_feasible | ~is_taken)) | ~(promise > 0)
    is_done &= best.is_feasible | (penalty <= walker.penalty)
    goes_on = ~is_done & (radius > _LEAST_RADIUS) & ~here.has_failed
    multipliers = model.in_own_units(best.multipliers)
    move = jnp.where(is_taken & is_free, (space.coordinates(best.x) - origin) / widths, 0)
    walker = Walker(
        x=jnp.where(is_taken, best.x, walker.x),
        goal=walker.goal,
        radius=jnp.where(goes_on, radius, 0),
        penalty=penalty,
        steps_left=jnp.where(goes_on, walker.steps_left - 1, 0),
        curvature=curvature,
        move=move,
        multipliers=multipliers,
        gradient=product(multipliers, slopes),
        values=values,
        forecast=product(slopes, move),
    )
    feasible_gains = jnp.where(tries.is_feasible, gains, 0)
    found = jnp.where(feasible_gains.max() > 0, take(tries.x, jnp.argmax(feasible_gains)), walker.x)
    failures = jnp.append(tries.has_failed, here.has_failed).sum(dtype=jnp.int32)
    return walker, Find(found, is_taken, failures, audit)


def _growth(length: Array, gain: Array, promise: Array) -> Array:
    """The radius shrinks with a step's `length`, since a step is exact only to a share of it."""
    keeps_promise = gain > 0.3 * promise
    growth = jnp.where(keeps_promise, 2.5, jnp.where(gain > 0, 0.7, 0.25)) * length
    return jnp.maximum(growth, jnp.where(keeps_promise, 0.5, 0.05))


def _next_penalty(penalty: Array, length: Array, multipliers: Array) -> Array:
    """A few times the multipliers. Where a step pays it for lack of room, it stays as it is."""
    largest = jnp.abs(multipliers).max()
    lacks_room = (largest > _WHOLE * penalty) & (length > _WHOLE)
    return jnp.where(lacks_room, penalty, jnp.clip(4 * largest, _LEAST_PENALTY, _MOST_PENALTY))


def _by_coordinates(jacobian: Array, x: Array, space: Space) -> Array:
    return space.layout.by_block(
        lambda block: block.kind.slope(jacobian[:, block.columns], x[None, block.columns]), jacobian
    )
