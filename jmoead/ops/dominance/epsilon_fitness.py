"""IBMOEA/D's selection by the additive ε-indicator.

I(y, x) = max_k (y_k - x_k), and the penalty of x is Σ exp(-I(y, x) / (c v)) over the others, where
c is the largest |I|, which is the largest range of an objective. The paper's fitness is its
negative.
"""

import functools

import jax.numpy as jnp
from jax import Array, lax

from jmoead.ops.geometry.pairs import Pair, PointSet, epsilon, over_pairs
from jmoead.ops.thinning.batch_removal import remove_in_rounds
from jmoead.xla.fusion import fused_while, stored
from jmoead.xla.indexing import put
from jmoead.xla.platform import forms
from jmoead.xla.reductions import bits_of, fused_least, larger, tag_of, tagged

LEAST_SCALING = 0.006
"""The least v for `thin_by_penalty`, which needs exp(1 / 2v) to fit a float32."""


def log_penalties(points: PointSet, scaling: Array | float) -> Array:
    """The logarithm of each penalty, (width,): among dominated points the sum itself overflows."""
    points = _scaled(points, scaling)
    lowest = jnp.full(points.width, -2 / scaling, float)

    def exponent(pair: Pair) -> Array:
        return jnp.where(pair.i == pair.j, -jnp.inf, -epsilon(pair.a, pair.b))

    peak = over_pairs(lambda top, pair: larger(top, exponent(pair)), "max", lowest, points, points)

    def add(total: Array, pair: Pair) -> Array:
        return total + jnp.exp(exponent(pair._replace(b=pair.b[:-1])) - pair.b[-1])

    with_peak = points._replace(columns=jnp.concatenate([points.columns, peak[None]]))
    return peak + jnp.log(over_pairs(add, "sum", jnp.zeros(points.width), points, with_peak))


def thin_by_penalty(points: PointSet, size: Array, scaling: Array | float) -> Array:
    """Which non-dominated points are left, (width,), once the most penalised go one by one."""
    # A term is the least of exp(x_k) exp(-y_k), so no exponential is left to take for each pair.
    centered = _scaled(points, scaling).columns - 0.5 / scaling
    rising, falling = stored((jnp.exp(centered), jnp.exp(-centered)))
    points, rivals = points._replace(columns=rising), points._replace(columns=falling)

    def room(index: Array, left: Array) -> Array:
        others = left & (points.positions != index)
        return -jnp.where(others, _term(falling, points.point(index)), 0).sum()

    def in_rounds() -> Array:
        return remove_in_rounds(centered, points.used, size, room).left

    return forms(cpu=lambda: _drop_in_turn(points, rivals, size), accelerator=in_rounds)()


def _drop_in_turn(points: PointSet, rivals: PointSet, size: Array) -> Array:
    """`points` hold exp(x_k), and `rivals` exp(-x_k)."""

    def add(total: Array, pair: Pair) -> Array:
        return total + jnp.where(pair.i == pair.j, 0, _term(pair.a, pair.b))

    penalties = over_pairs(add, "sum", jnp.zeros(points.width), rivals, points)
    fitness = jnp.where(points.used, -penalties, jnp.inf)

    def within(width: int) -> Array:
        part = PointSet(points.columns[:, :width], points.rows[:width], points.size)

        def drop(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            left, fitness = carry
            worst = tag_of(fused_least(tagged(fitness, part.positions, width)), width)
            relieved = stored(fitness + _term(rivals.point(worst), part.columns))
            return left - 1, put(relieved, worst, jnp.inf)

        last = fused_while(lambda carry: carry[0] > size, drop, (part.size, fitness[:width]))[1]
        return jnp.pad(last < jnp.inf, (0, points.width - width))

    # The set usually fills about half its width, which allows for no point having been protected.
    usual = 5 * points.width // 8
    return lax.cond(points.size <= usual, lambda: within(usual), lambda: within(points.width))


def _scaled(points: PointSet, scaling: Array | float) -> PointSet:
    points = points.in_unit_box(keep_shape=True)
    return points._replace(columns=stored(points.columns / scaling))


def _term(falling: Array, rising: Array) -> Array:
    products = (bits_of(falling[k] * rising[k]) for k in range(len(rising)))
    return lax.bitcast_convert_type(functools.reduce(lax.min, products), rising.dtype)
