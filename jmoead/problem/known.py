"""Known constraints: which points they allow, and how any other is moved to one that they do."""

import collections
import functools
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmoead.core.draws import Draws
from jmoead.core.kinds import namespace
from jmoead.core.space import Space, in_jax
from jmoead.errors import InputError, is_traced
from jmoead.problem import fence, pointwise
from jmoead.problem.fence import Fence
from jmoead.problem.functions import limits_on_host
from jmoead.problem.host import calls_for
from jmoead.problem.repair import unmarked

Mend = Callable[[Any], Any]
"""Gives flat rows after the problem's own repair, if it has one."""

# Of so many random points, so many must be allowed. A search then all but never runs out of tries.
_SAMPLE, _FEWEST_ALLOWED, _MOST_TRIES = 10_000, 5, 50_000
_BLOCK, _MOST_SAMPLED_VALUES = 100, 10**8
# A try goes this share of the way to a random point at first, and twice as far after so many.
_FIRST_REACH, _TRIES_PER_DOUBLING, _DOUBLINGS = 1e-3, 3, 10
_HALVINGS, _TRIES_ON_TRUST = 8, 300
_PROBED_ROWS, _MOST_PROBES = 48, 200


class Survey(NamedTuple):
    """What random points have shown of the known constraints. It only guides the search.

    Attributes:
        limited: Marks the variables that they were seen to depend on, (n_var,). It is None
            while nothing is known, as when they are traced.
        fence: Their likeness, unless the variables are too many for a surrogate.
    """

    limited: Any = None
    fence: Fence | None = None


def can_call_now(problem: Any) -> bool:
    """Whether its functions give plain numbers. Under `jit`, even a new array is traced."""
    return problem.is_called_on_host or not (is_traced(problem) or is_traced(jax.device_put(0)))


def values_of(problem: Any, rows: Any) -> Any:
    """The known constraints at flat rows, (points, constraints), in NumPy if the rows are."""
    if not isinstance(rows, np.ndarray):
        return jax.vmap(functools.partial(pointwise.known_values, problem))(rows)
    if problem.is_called_on_host:
        calls = calls_for(problem.space, rows, np.arange(len(rows)), None, problem.batched or None)
        points = ((x, count) for _, (x, _, count), _ in calls)
    else:
        # One at a time nothing is compiled, however many there are.
        points = ((problem.space.layout.for_jax(row), None) for row in rows)
    function, args = problem.known_constraints, problem.args
    found = [limits_on_host("known_constraints", function, args, *point) for point in points]
    if len({values.shape[1] for values in found}) > 1:
        raise InputError("known_constraints must return as many values for every point")
    return np.concatenate(found) if found else np.zeros((0, 0))


def allows(problem: Any, rows: Any) -> Any:
    """Whether each flat row meets the known constraints, (points,). NaN does not."""
    return (values_of(problem, rows) <= 0).all(1)


def moved_inside(problem: Any, rows: Any, mend: Mend, *, afresh: bool) -> Any:
    """Mended rows, (points, n_var), with each that is not allowed moved to a point that is.

    It tries ever farther towards random points, and then goes back towards the edge. That needs
    no slopes, and no point that is known to be allowed. With `afresh` a row gives way to a random
    point instead, so that a first population does not lie on the edge.
    """
    if isinstance(rows, np.ndarray) and can_call_now(problem):
        return _moved_on_host(problem, rows, mend, afresh)
    space, start = in_jax(problem.space), lax.stop_gradient(jnp.asarray(rows, float))
    problem, space = jax.tree.map(_without_slope, (problem, space))
    words = lax.bitcast_convert_type(start.astype(jnp.float32), jnp.uint32)
    hashes = (words * (2 * lax.iota(jnp.uint32, space.n_var) + 1)[None]).sum(1, dtype=jnp.uint32)

    def uniform(turn: Array) -> Array:
        def of_row(word: Array, row: Array) -> Array:
            return Draws(word, row).fork(turn).uniform("try", (2, space.n_var))

        return jax.vmap(of_row, out_axes=1)(hashes, lax.iota(jnp.uint32, len(start)))

    def tried(x: Array, wanted: Array) -> tuple[Array, Array]:
        x = lax.stop_gradient(mend(x))
        return x, wanted & _is_sound(problem, x)

    is_out = ~_is_sound(problem, start)
    moved, _ = _search(problem, space, start, is_out, uniform, tried, lax.while_loop, afresh)
    # A moved point keeps the slopes of the one that it stands for.
    return jnp.where(is_out[:, None], moved + (rows - start), rows)


def checked_survey(problem: Any, mend: Mend) -> Survey:
    """Refuses known constraints that allow almost nothing. Of traced ones nothing is learnt."""
    if not problem.is_called_on_host:
        pointwise.trace(problem, pointwise.known_values)
    if not can_call_now(problem):
        return Survey()
    space, random = jax.tree.map(np.asarray, problem.space), np.random.default_rng(0)
    block = max(1, min(_BLOCK, _MOST_SAMPLED_VALUES // (100 * space.n_var)))

    def random_points(count: int) -> np.ndarray:
        return space.from_unit(random.random((count, space.n_var)))

    allowed, tried = random_points(0), 0
    while len(allowed) < _FEWEST_ALLOWED:
        if tried >= min(_SAMPLE, _MOST_SAMPLED_VALUES // space.n_var):
            raise InputError(
                f"known_constraints allow {len(allowed) or 'none'} of {tried:,} random points; "
                "check that an allowed point gives values ≤ 0, narrow the bounds, or state a "
                "fixed sum by a Simplex or a repair"
            )
        x = mend(random_points(block))
        allowed, tried = np.vstack([allowed, x[allows(problem, x)]]), tried + block

    def values(rows: np.ndarray) -> np.ndarray:
        return values_of(problem, mend(rows))

    is_few = space.n_var <= fence.MOST_VARIABLES
    # Half of the samples are drawn towards allowed points, which may fill little of the box.
    x = random_points(fence.SAMPLES if is_few else min(block, _PROBED_ROWS // 3) + 1)
    near = np.resize(allowed, x[::2].shape)
    x[::2] = space.nearest(near + random.random((len(near), 1)) * (x[::2] - near))
    limited = _limited(space, x[:_PROBED_ROWS], values)
    return Survey(limited, Fence.of(space, x, values(x), limited) if is_few else None)


def _limited(space: Space, x: np.ndarray, values: Callable[[Any], Any]) -> np.ndarray:
    """Clears the stretches of variables whose change changes no value, and halves the others."""
    limited, before = np.ones(space.n_var, bool), values(x)
    stretches = collections.deque([(0, space.n_var)])
    for _ in range(min(_MOST_PROBES, _MOST_SAMPLED_VALUES // x.size)):
        if not stretches:
            break
        (start, stop), changed = stretches.popleft(), x.copy()
        changed[:, start:stop] = np.roll(x[:, start:stop], 1, axis=0)
        if np.allclose(values(space.nearest(changed)), before, 1e-6, 0, equal_nan=True):
            limited[start:stop] = False
        elif stop - start > 1:
            stretches += [(start, middle := (start + stop) // 2), (middle, stop)]
    return limited


def _without_slope(leaf: Any) -> Any:
    return lax.stop_gradient(leaf) if isinstance(leaf, jax.Array) else leaf


def _is_sound(problem: Any, rows: Array) -> Array:
    """Whether rows are allowed, and no JAX repair has taken them out of the space."""
    if problem.repair is None:
        return allows(problem, rows)
    rows, has_left = unmarked(problem.space, rows)
    return allows(problem, rows) & ~has_left


def _moved_on_host(problem: Any, rows: np.ndarray, mend: Mend, afresh: bool) -> np.ndarray:
    if not len(out := np.flatnonzero(~allows(problem, rows))):
        return rows
    space = jax.tree.map(np.asarray, problem.space)
    random = np.random.default_rng(zlib.crc32(rows.tobytes()))

    def tried(x: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x[wanted] = space.in_float64(mend(space.in_float64(x[wanted])))
        is_allowed = wanted.copy()
        is_allowed[wanted] = allows(problem, x[wanted])
        return x, is_allowed

    def repeat(goes_on: Callable[[Any], Any], step: Callable[[Any], Any], state: Any) -> Any:
        while goes_on(state):
            state = step(state)
        return state

    def uniform(turn: int) -> np.ndarray:
        return random.random((2, len(out), space.n_var))

    rows = rows.copy()
    is_out = np.ones(len(out), bool)
    rows[out], is_out = _search(problem, space, rows[out], is_out, uniform, tried, repeat, afresh)
    if is_out.any():
        raise InputError(f"known_constraints allowed none of {_MOST_TRIES:,} points; loosen them")
    return rows


def _search(
    problem: Any,
    space: Space,
    x: Any,
    is_out: Any,
    uniform: Any,
    tried: Any,
    repeat: Any,
    afresh: bool,
) -> tuple[Any, Any]:
    """The rows, and which are still out, in NumPy or in JAX.

    Args:
        problem: Whose constraints.
        space: Its space, in the rows' module.
        x: The rows.
        is_out: Which are to move.
        uniform: Gives a turn's draws, (2, points, n_var).
        tried: From rows and which of them are wanted, gives them mended, and which are allowed.
        repeat: `lax.while_loop`, or its like.
        afresh: As for `moved_inside`.
    """
    xp, box, origin = namespace(x), space.box, space.coordinates(x)
    limited = problem.survey.limited
    limited = xp.ones(x.shape[1], bool) if limited is None else xp.asarray(limited)

    def point_at(step: Any) -> Any:
        place = box.clip(origin + step)
        place = xp.where(box.layout.integer_mask[None], place.round(), place)
        return space.clip(space.by_rules(space.at(place)))

    def try_farther(state: tuple[Any, ...]) -> tuple[Any, ...]:
        turn, is_out, found, way = state
        target, chances = uniform(turn)
        doublings = xp.minimum(xp.asarray(turn, x.dtype) / _TRIES_PER_DOUBLING, _DOUBLINGS)
        reach = 1 if afresh else xp.minimum(_FIRST_REACH * 2**doublings, 1)
        step = reach * (space.coordinates(space.from_unit(target)) - origin)
        # Near tries move about half of the limited variables. Late ones move all, in case the
        # survey has missed one, or the others must change too.
        moves = (chances < (1 + reach) / 2) & (limited[None] | (turn >= _TRIES_ON_TRUST))
        step = xp.where(moves, step, 0)
        new, is_in = tried(point_at(step), is_out)
        found, way = xp.where(is_in[:, None], new, found), xp.where(is_in[:, None], step, way)
        return turn + 1, is_out & ~is_in, found, way

    first = np.int32(0), is_out, x, xp.zeros_like(x)
    _, is_lost, found, way = repeat(lambda s: s[1].any() & (s[0] < _MOST_TRIES), try_farther, first)
    if afresh:
        return found, is_lost
    is_moved = is_out & ~is_lost

    def halve(state: tuple[Any, ...]) -> tuple[Any, ...]:
        turn, found, inside, gap = state
        new, is_in = tried(point_at((inside - gap)[:, None] * way), is_moved)
        found = xp.where(is_in[:, None], new, found)
        return turn + 1, found, xp.where(is_in, inside - gap, inside), gap / 2

    whole = xp.ones_like(x[:, 0])
    halved = np.int32(0), found, whole, whole / 2
    return repeat(lambda s: is_moved.any() & (s[0] < _HALVINGS), halve, halved)[1], is_lost
