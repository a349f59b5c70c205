"""A convex quadratic program in a box, with a few penalised rows, in time linear in its size."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jmoead.xla.products import product

_MOST_ITERATIONS = 30
# The mean product of a slack and its price at which a solution is exact to float32.
_LEAST_GAP = 1e-7
_TO_BOUNDARY, _LEAST_CENTRING = 0.995, 0.02
# Rows may depend on each other, as when a user states a limit twice.
_RIDGE = 1e-6


class Hessian(NamedTuple):
    """diag(`diagonal`) + Σ `signs`ᵢ `vectors`ᵢ `vectors`ᵢᵀ, which must be positive definite."""

    diagonal: Array
    vectors: Array
    signs: Array

    def times(self, x: Array) -> Array:
        return self.diagonal * x + product(self.signs * product(self.vectors, x), self.vectors)


class Program(NamedTuple):
    """Minimise ½ xᵀ`hessian` x + `slope`ᵀx + Σ max(`least`ᵢ rᵢ, `most`ᵢ rᵢ) within the bounds.

    Here r = `constants` + `rows` x. So `least` and `most` bound each row's multiplier: 0 and a
    penalty for an inequality, and minus and plus a penalty for an equality. There is a solution
    even if the rows contradict each other. All numbers should be of about unit size.
    """

    hessian: Hessian
    slope: Array
    lower: Array
    upper: Array
    rows: Array
    constants: Array
    least: Array
    most: Array


class _Iterate(NamedTuple):
    """`point` is x and then the multipliers. `slacks` and `prices` have a row for each bound."""

    point: Array
    slacks: Array
    prices: Array
    centring: Array
    done: Array

    @property
    def gap(self) -> Array:
        return (self.slacks * self.prices).mean()


def solve(program: Program) -> tuple[Array, Array]:
    """The solution and its rows' multipliers, by a primal-dual interior point method."""
    low = jnp.concatenate([program.lower, program.least])
    high = jnp.concatenate([program.upper, program.most])
    inset = jnp.minimum((high - low) / 2, 1)
    point = jnp.clip(0, low + inset, high - inset)
    slacks, pull = jnp.stack([point - low, high - point]), _pull(program, point)
    prices = jnp.maximum(jnp.stack([pull, -pull]), 0) + 1 / slacks
    last = lax.while_loop(
        lambda old: (old.done < _MOST_ITERATIONS) & (old.gap > _LEAST_GAP),
        lambda old: _improved(program, old),
        _Iterate(point, slacks, prices, jnp.asarray(0.1, point.dtype), jnp.int32(0)),
    )
    x, multipliers = jnp.split(last.point, [len(program.slope)])
    return x, multipliers


def _pull(program: Program, point: Array) -> Array:
    """The Lagrangian's gradient by x, and minus that by the multipliers: 0 off the bounds."""
    x, multipliers = jnp.split(point, [len(program.slope)])
    by_x = program.hessian.times(x) + program.slope + product(multipliers, program.rows)
    return jnp.concatenate([by_x, -program.constants - product(program.rows, x)])


def _improved(program: Program, old: _Iterate) -> _Iterate:
    wanted, stiffness = old.centring * old.gap / old.slacks, old.prices / old.slacks
    residual = wanted[0] - wanted[1] - _pull(program, old.point)
    move = _newton_move(program, stiffness[0] + stiffness[1], residual)
    slack_moves = jnp.stack([move, -move])
    price_moves = wanted - old.prices - stiffness * slack_moves
    shrinkage = jnp.maximum(-slack_moves / old.slacks, -price_moves / old.prices).max()
    length = _TO_BOUNDARY / jnp.maximum(shrinkage, _TO_BOUNDARY)
    # Where rounding has made the system singular, the last iterate is the answer.
    is_sound = jnp.isfinite(shrinkage)
    return _Iterate(
        jnp.where(is_sound, old.point + length * move, old.point),
        old.slacks + length * slack_moves,
        old.prices + length * price_moves,
        jnp.maximum((1 - length) ** 2, _LEAST_CENTRING),
        jnp.where(is_sound, old.done + 1, _MOST_ITERATIONS),
    )


def _newton_move(program: Program, stiffness: Array, residual: Array) -> Array:
    """x is eliminated, which leaves an unknown for each row and for each vector of the Hessian."""
    hessian, size = program.hessian, len(program.slope)
    rows = jnp.concatenate([program.rows, hessian.vectors])
    softness = 1 / (hessian.diagonal + stiffness[:size])
    softened = rows * softness[None]
    matrix = product(softened, rows.T)
    ridge = _RIDGE * (softened * rows).sum(1)[: len(program.rows)]
    matrix += jnp.diag(jnp.concatenate([stiffness[size:] + ridge, hessian.signs]))
    known = product(softened, residual[:size]) + jnp.pad(residual[size:], (0, len(hessian.signs)))
    # The diagonal spans many decades, which would mislead the choice of pivots.
    unit = lax.rsqrt(jnp.maximum(jnp.abs(jnp.diagonal(matrix)), 1))
    duals = unit * jnp.linalg.solve(matrix * unit[:, None] * unit[None], known * unit)
    by_x = softness * (residual[:size] - product(duals, rows))
    return jnp.concatenate([by_x, duals[: len(program.rows)]])
