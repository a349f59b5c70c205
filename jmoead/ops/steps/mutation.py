"""Which variables of a point mutate, and by what step.

A CPU visits just the variables that mutate. An accelerator steps all, and keeps some.
"""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jmoead.core.draws import Draws
from jmoead.core.space import Space
from jmoead.xla.indexing import put, take
from jmoead.xla.platform import forms
from jmoead.xla.powers import log2, power

# The chance of more is below the resolution of a draw.
_MOST_TURNS = 16


def mutate_at_rate(x: Array, space: Space, rate: Any, eta: Any, draws: Draws) -> Array:
    """`x` after each variable took a `polynomial_step` by the chance `rate`."""
    return forms(cpu=_jump_to_each, accelerator=_toss_for_all)(x, space, rate, eta, draws)


def _toss_for_all(x: Array, space: Space, rate: Any, eta: Any, draws: Draws) -> Array:
    mutated = polynomial_step(x, None, space, eta, draws.uniform("step", x.shape))
    return jnp.where(draws.chance("mutates", rate, x.shape), mutated, x)


def _jump_to_each(x: Array, space: Space, rate: Any, eta: Any, draws: Draws) -> Array:
    """Mutates one variable after another, and skips those between.

    Geometric gaps between the mutated variables give the distribution of a coin for each.
    """
    n_var = space.n_var
    per_variable = math.log(2) / jnp.abs(jnp.log1p(-jnp.asarray(rate, x.dtype)))

    def next_from(start: Array) -> Array:
        gap = -log2(draws.uniform_at("gap", start)) * per_variable
        return start + jnp.where(gap < n_var, gap, n_var).astype(jnp.int32)

    def mutate(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        index, x = carry
        value = polynomial_step(take(x, index), index, space, eta, draws.uniform_at("step", index))
        return next_from(index + 1), put(x, index, value)

    start = next_from(jnp.int32(0)), x
    return lax.while_loop(lambda carry: carry[0] < n_var, mutate, start)[1]


def mutate_in_turns(
    x: Array,
    mutates: Array,
    further: Any,
    variable: Callable[[Array], Array],
    step: Callable[[Array, Array | None, Array], Array],
    draws: Draws,
) -> Array:
    """`x` after a random number of turns, in each of which one variable moves.

    Args:
        x: The point.
        mutates: Whether there is a first turn.
        further: The chance, after each turn, of another.
        variable: Gives the index that a turn moves.
        step: Gives the new value from a point, an index and a turn; for the index None, of all.
        draws: The point's draws.
    """

    def take_turn(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        _, turn, x = carry
        index = variable(turn)
        value = step(x, index, turn)
        return draws.uniform_at("again", turn) < further, turn + 1, put(x, index, value)

    def one_by_one() -> Array:
        return lax.while_loop(lambda carry: carry[0], take_turn, (mutates, jnp.int32(0), x))[2]

    # A variable that is drawn twice takes one step.
    def at_once() -> Array:
        turns, variables = lax.iota(jnp.int32, _MOST_TURNS), lax.iota(jnp.int32, len(x))
        taken = mutates & (draws.uniform("turns") < further ** turns.astype(x.dtype))
        drawn = (taken[None] & (variable(turns)[None] == variables[:, None])).any(axis=1)
        return jnp.where(drawn, step(x, None, variables), x)

    return forms(cpu=one_by_one, accelerator=at_once)()


def polynomial_step(
    value: Array, index: Array | None, space: Space, eta: Any, draw: Array
) -> Array:
    """Variable `index`, or all, after a polynomial step with distribution index `eta`."""
    lower, upper = space.step_bounds(value, index)
    upward = draw > 0.5
    width = upper - lower
    behind = jnp.where(upward, value - lower, upper - value) / jnp.where(width > 0, width, 1)
    tail = 2 * jnp.where(upward, 1 - draw, draw)
    exponent = eta + 1
    step = width * (1 - power(tail + (1 - tail) * power(behind, exponent), 1 / exponent))
    # Next to a bound that formula rounds to 0 in float32, and its limit is the more exact.
    room = jnp.where(upward, upper - value, value - lower)
    step = jnp.where(exponent * room < 2e-3 * width, (1 - tail) * room, step)
    if space.layout.has_integers:
        whole = take(space.layout.integer_mask, index)
        step = jnp.where(whole, jnp.maximum(jnp.round(step), 1), step)
        upward = jnp.where(whole, (upward | (value <= lower)) & (value < upper), upward)
    return jnp.clip(value + jnp.where(upward, step, -step), lower, upper)
