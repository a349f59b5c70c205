"""Survival in a norm fitted to the front, from AGE-MOEA."""

import functools
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jmoead.core.draws import Draws
from jmoead.core.population import Population
from jmoead.ops.batch_removal import removed_in_rounds
from jmoead.ops.dominance import ranks
from jmoead.ops.geometry import dot
from jmoead.ops.intercepts import plane_intercepts
from jmoead.ops.ordered_front import in_order
from jmoead.ops.pairs import PointSet
from jmoead.parts.survival.base import Standing, Survival
from jmoead.parts.view import View
from jmoead.xla import reductions
from jmoead.xla.fusion import fused, fused_while
from jmoead.xla.indexing import put, take
from jmoead.xla.platform import on_cpu
from jmoead.xla.powers import power
from jmoead.xla.reductions import argmin, larger, lesser, rough_argmin

_Spreading = tuple[Array, Array, Array, Array]
_WINDOW = 16


class FittedGeometry(Survival):
    """Whole Pareto fronts survive, ordered in the p-norm whose unit sphere fits the first front.

    The first front is scaled by the intercepts of its extreme points, and p follows from its most
    central point. The extremes come first, and then again and again the point farthest from the
    two nearest of those before it, relative to its own norm. In later fronts a smaller norm wins.
    """

    def rank(
        self, state: Any, view: View, points: Population, count: int, draws: Draws
    ) -> tuple[Any, Standing]:
        front = ranks(points.f, points.valid, count)
        first = front == 0
        low, high = points.extent(first)
        offsets = points.f - low[None]
        extremes = _extremes(offsets, first)
        intercepts, found = plane_intercepts(take(offsets, extremes))
        scale = jnp.where(found, intercepts, jnp.where(high > low, high - low, 1))
        scaled = offsets / scale[None]
        extreme = (lax.iota(jnp.int32, points.size)[None] == extremes[:, None]).any(axis=0)
        p = _curvature(scaled, first & ~extreme)
        closeness = 1 / larger(_norm(list(scaled.T), p), jnp.asarray(1e-8, float))
        if on_cpu():
            spread = _spread(scaled, closeness, p, first, extremes, count)
        else:
            spread = _spread_in_rounds(scaled, closeness, p, first, extreme, count)
        spread = jnp.where(extreme, jnp.inf, spread)
        return state, Standing(front, jnp.where(first, spread, closeness))


def _norm(columns: list[Array], p: Array) -> Array:
    return power(functools.reduce(jnp.add, (power(jnp.abs(c), p) for c in columns)), 1 / p)


def _extremes(offsets: Array, mask: Array) -> Array:
    """For each axis in turn, the nearest row that no earlier axis took, (n_obj,)."""
    n, n_obj = offsets.shape

    def nearest(free: Array, axis: Array) -> tuple[Array, Array]:
        aside = jnp.where(lax.iota(jnp.int32, n_obj) == axis, 0, offsets)
        # Rows already taken come before those outside `mask`, for fronts of very few points.
        spare = jnp.where(mask, jnp.finfo(offsets.dtype).max, jnp.inf)
        row = argmin(jnp.where(free, dot(aside, aside), spare))
        return free & (lax.iota(jnp.int32, n) != row), row

    return fused(lambda free: lax.scan(nearest, free, lax.iota(jnp.int32, n_obj)), mask)[1]


def _curvature(scaled: Array, mask: Array) -> Array:
    """The p for which the row nearest the diagonal would have norm 1, were it on the diagonal."""
    n_obj = scaled.shape[1]
    mean = reductions.over_objectives(jnp.add, scaled) / n_obj
    aside = scaled - mean[:, None]
    central = take(mean, argmin(jnp.where(mask, dot(aside, aside), jnp.inf)))
    p = jnp.log(float(n_obj)) / -jnp.log(central)
    return jnp.where(mask.any() & (p > 0.1), jnp.minimum(p, 20), 1)


def _spread(
    scaled: Array, closeness: Array, p: Array, mask: Array, extremes: Array, needed: int
) -> Array:
    """The score of each of the first `needed` rows to be chosen; 0 for the others.

    A norm is costly, and a choice matters only to the rows near it. With the rows in order along
    the front, those lie in a short stretch, and only that is measured. Scores that `rough_argmin`
    cannot tell apart go in that order.
    """
    (n, n_obj), window = scaled.shape, _WINDOW
    along = jnp.where(mask, scaled[:, 0] - scaled[:, 1], jnp.inf)
    # The padding lets the last window overhang.
    table = jnp.pad(jnp.column_stack([scaled, closeness, along]), ((0, window), (0, 0)))
    points = PointSet.of(table, n)
    points, places = in_order(points, points.columns[-1])
    *columns, closeness, along = lax.optimization_barrier(list(points.columns))
    # A gap is at least the difference in `along` times this, by Hölder's inequality.
    least_rate = lax.optimization_barrier(closeness * 2 ** jnp.minimum(1 / p - 1, 0))

    def measured(row: Array, first: Array, nearest: Array, second: Array) -> tuple[Array, Array]:
        """Each row's two least gaps, once the window from `first` has met the chosen `row`."""

        def part(whole: Array) -> Array:
            return lax.dynamic_slice(whole, [first], [window], allow_negative_indices=False)

        offsets = [part(column) - take(column, row) for column in columns]
        gaps = lax.optimization_barrier(_norm(offsets, p) * part(closeness))
        pair = lesser(gaps, part(nearest)), lesser(larger(part(nearest), gaps), part(second))
        # A chosen row is marked by gaps below any other.
        chosen = first + lax.iota(jnp.int32, window) == row
        one, two = lax.optimization_barrier([jnp.where(chosen, -jnp.inf, gap) for gap in pair])
        return put(nearest, first, one), put(second, first, two)

    def choose(carry: _Spreading) -> _Spreading:
        step, nearest, second, scores = carry
        row = lax.cond(
            step < n_obj,
            lambda: take(places, take(extremes, step)),
            lambda: rough_argmin(-(nearest + second)),
        )
        score = lax.optimization_barrier(take(nearest, row) + take(second, row))
        first, last = _stretch(jnp.abs(along - take(along, row)) * least_rate <= second)
        _, nearest, second = lax.while_loop(
            lambda inner: inner[0] <= last,
            lambda inner: (inner[0] + window, *measured(row, *inner)),
            (first, nearest, second),
        )
        return step + 1, nearest, second, put(scores, row, score)

    size = reductions.count(mask)
    far = jnp.where(points.positions < size, 0.25 * jnp.finfo(scaled.dtype).max, -jnp.inf)
    start = jnp.int32(0), far, far, jnp.zeros_like(far)
    scores = fused_while(lambda carry: carry[0] < jnp.minimum(size, needed), choose, start)[-1]
    return take(scores, places[:n])


def _spread_in_rounds(
    scaled: Array, closeness: Array, p: Array, mask: Array, extreme: Array, needed: int
) -> Array:
    """`_spread` for an accelerator. To choose a row is to remove it from those that wait."""
    far = 0.25 * jnp.finfo(scaled.dtype).max

    # The root is taken of the two least sums alone.
    def room(row: Array, waiting: Array) -> Array:
        terms = (power(jnp.abs(column - take(column, row)), p) for column in scaled.T)
        sums = jnp.where(mask & ~waiting, functools.reduce(jnp.add, terms), far)
        two = lax.bitcast_convert_type(
            reductions.least_few(reductions.bits_of(sums), 2), sums.dtype
        )
        return -jnp.minimum(power(two, 1 / p) * take(closeness, row), far).sum()

    unchosen = jnp.maximum(reductions.count(mask) - needed, 0)
    return jnp.abs(removed_in_rounds(scaled.T, mask & ~extreme, unchosen, room).rooms)


def _stretch(mask: Array) -> tuple[Array, Array]:
    """The first and last index at which `mask` holds."""
    index = lax.iota(jnp.int32, len(mask))
    ends = jnp.where(mask, index, len(mask)), jnp.where(mask, index, -1)
    return lax.reduce(
        ends,
        (jnp.int32(len(mask)), jnp.int32(-1)),
        lambda a, b: (lax.min(a[0], b[0]), lax.max(a[1], b[1])),
        (0,),
    )
