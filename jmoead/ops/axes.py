"""The axes on which a front is measured: by the search, the archive, the answer and `pick`.

An axis spans the front's body, which leaves out a far value such as a penalty. It is linear, unless
the front has a long tail or spans decades; then a share of it is logarithmic.

Objectives are minimised. `f` is (points, n_obj), finite, and in NumPy or in JAX.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from jmoead.ops.far_values import NEAR, array_module, body_of, extremes
from jmoead.xla.broadcasting import aligned

FARTHEST = 1e15
"""In spans of an axis. Sums and costs of values this far out are still finite."""

# A tail shows where the values near the best hold from this much of the trade-off to that.
_TAIL_FROM, _TAIL_FULL = 0.35, 0.55
# Its share of an axis. More for a search would take effort from the rest of a rugged front.
_KEPT_TAIL, _SOUGHT_TAIL = 0.5, 0.06
# Lagging points look like a tail too, but seldom like one that dwarfs its body this much.
_VERY_NEAR = 1e-4
# A tail's logarithm ends where only this share of the trade-off is left.
_LAST_TRADE = 0.05
# Each decade's share of an axis. A search gets less, or it would spend its budget on approaching a
# zero, unless two objectives trade their decades against each other.
_KEPT_DECADE, _SOUGHT_DECADE, _TRADED_DECADE = 0.02, 0.002, 0.04
# A body this small a share of the ordinary range may be a crowded corner of a larger front.
_CORNER = 1e-9
# With more decades than these, the end is taken for a zero.
_LEAST_DECADES, _MOST_DECADES = 2, 13


class _Logarithm(NamedTuple):
    """`weight * (log(distance) - start)` rises from 0 to the body's range across the body.

    Attributes:
        pole: What the distance is from: a value outside the body, where its points crowd.
        side: 1 if the body is above the pole, else -1.
        nearest: The least distance. It is a decade past the body, so that the front can grow.
    """

    pole: Any
    side: Any
    nearest: Any
    start: Any
    weight: Any

    @classmethod
    def over(cls, low: Any, high: Any, pole: Any, is_used: Any) -> "_Logarithm":
        xp = array_module(low)
        pole = xp.where(is_used, pole, low)
        first, last = (xp.where(is_used, abs(end - pole), 1) for end in (low, high))
        weight = xp.where(is_used, high - low, 0) / xp.where(
            is_used, xp.log(last) - xp.log(first), 1
        )
        side = xp.where(pole > low, -1, xp.ones_like(low))
        return cls(pole, side, xp.minimum(first, last) / 10, xp.log(first), weight)

    def distance(self, f: Any) -> Any:
        f, pole, side, nearest = aligned(f, self.pole, self.side, self.nearest)
        xp = array_module(f, pole)
        return xp.clip(side * (f - pole), nearest, xp.finfo(nearest.dtype).max)


class Axes(NamedTuple):
    """Each objective's axis. All are (n_obj,).

    Attributes:
        low: The body's best value.
        high: Its worst.
        floor: No search measures from below this. It is finite only where a far value lies there.
        log_share: The share of the axis that follows `logarithm`.
        sought_share: The same for a search.
        chosen_share: The same for the choice of an answer, which gets its decades afterwards.
    """

    low: Any
    high: Any
    floor: Any
    log_share: Any
    sought_share: Any
    chosen_share: Any
    logarithm: _Logarithm

    @classmethod
    def straight(cls, low: Any, high: Any) -> "Axes":
        none = array_module(low).zeros_like(low)
        return cls(
            low, high, none - np.inf, none, none, none, _Logarithm.over(low, high, low, none > 0)
        )

    @property
    def for_search(self) -> "Axes":
        return self._replace(log_share=self.sought_share)

    @property
    def for_answer(self) -> "Axes":
        return self._replace(log_share=self.chosen_share)

    @property
    def span(self) -> Any:
        """The body's range, or 1 where it has none."""
        return array_module(self.low).where(self.high > self.low, self.high - self.low, 1)

    def bent(self, f: Any) -> Any:
        """`f` (..., n_obj) along the axes, in its own units: `low` and `high` stay as they are."""
        f, share, low, start, weight = aligned(
            f, self.log_share, self.low, self.logarithm.start, self.logarithm.weight
        )
        logs = array_module(f, low).log(self.logarithm.distance(f))
        return (1 - share) * f + share * (low + weight * (logs - start))

    def unit(self, f: Any) -> Any:
        """`f` (..., n_obj) with the body in the unit box."""
        bent, low, span = aligned(self.bent(f), self.low, self.span)
        with np.errstate(over="ignore"):
            return ((bent - low) / span).clip(-FARTHEST, FARTHEST)

    def slope(self, f: Any) -> Any:
        """The derivative of `bent`."""
        f, share, weight = aligned(f, self.log_share, self.logarithm.weight)
        return 1 - share + share * abs(weight) / self.logarithm.distance(f)


def within_reach(f: Any) -> Any:
    """In the widest floats, far enough from their limits for sums and differences to be finite."""
    f = f.astype(float)
    limit = np.finfo(f.dtype).max / 8
    return f.clip(-limit, limit)


def axes_of(
    f: Any,
    counted: Any,
    ordinary: Any = None,
    *,
    is_early: Any = False,
    is_young: Any = False,
    by_decades: bool = True,
    by_levels: bool = False,
) -> Axes:
    """The axes that suit the `counted` rows of a front.

    Args:
        f: The points.
        counted: Which take part, (points,).
        ordinary: As for `body_of`.
        is_early: Whether a body that `ordinary` dwarfs is taken for a corner, and sets no scale.
        is_young: Whether the front is still sparse, so that only a very long tail is believed.
        by_decades: Whether decades count even where little is traded for them.
        by_levels: As for `body_of`.
    """
    xp = array_module(f)
    low, high, is_far = body_of(f, counted, ordinary, by_levels=by_levels)
    if ordinary is not None:
        # A search would magnify the differences between values that are all but zero, and turn
        # away from the rest of the front.
        is_corner = is_early & (high - low < _CORNER * ordinary[1] - _CORNER * low)
        high = xp.where(is_corner, ordinary[1], high)
    span, decades = xp.where(high > low, high - low, 1), _decades(low, high)
    # With more objectives, points can lag far behind and never be dominated.
    is_clear = ~xp.asarray(is_young) & ((decades > 0) | (f.shape[1] == 2))
    near = xp.where(is_clear, xp.full_like(low, NEAR), _VERY_NEAR)
    tail, step = _tail(f, counted & ~is_far.any(1), low, span, near, decades > 0)
    decades = decades if by_decades else 0 * decades
    is_traded = ((decades > 0).sum() > 1) & ((decades > 0) & (high < 0)).any()
    sought = xp.where(is_traded, _TRADED_DECADE * decades, _SOUGHT_DECADE * decades)
    sought = xp.maximum(sought, _SOUGHT_TAIL * tail)
    chosen = xp.maximum(sought, _KEPT_TAIL * tail)
    log_share = xp.maximum(chosen, _KEPT_DECADE * decades)
    pole = xp.where((decades > 0) & ((tail == 0) | ((low > 0) & (step > low))), 0, low - step)
    floor = xp.where((is_far & (f < low[None])).any(0), low - span / 10, -np.inf)
    return Axes(
        low, high, floor, log_share, sought, chosen, _Logarithm.over(low, high, pole, log_share > 0)
    )


def _tail(f: Any, counted: Any, low: Any, span: Any, near: Any, has_decades: Any) -> Any:
    """How clearly each objective has a long tail, from 0 to 1, and the least step that matters.

    Both come from what must be given up in the other objectives to get `near` the best value. That
    is a minimum over points, so it does not depend on where they happen to be dense.
    """
    xp, rows = array_module(f), counted[:, None]
    gaps = xp.where(rows, f, low[None]) - low[None]
    unit = gaps / span[None]
    others = unit.sum(1)[:, None] - unit
    at_best = extremes(others, rows & (gaps <= extremes(gaps, rows)[0][None]))[0]
    is_near = rows & (unit <= near[None])
    near_best = extremes(others, is_near)[0]
    # Few points may hide the best trade-off at the very end, but none costs over a whole range.
    whole = xp.minimum(at_best, 1)
    traded = xp.where(near_best < whole, whole - near_best, 0)
    # A tail has points along it, where a point that lags stands alone.
    is_midway = is_near & (others > (whole - 0.8 * traded)[None])
    traded = xp.where(extremes(others, is_midway)[0] < whole - 0.2 * traded, traded, 0)
    # Where the others have tails too, all of the trade-off is a small share of their ranges.
    traded = traded / xp.where(has_decades & (whole > 0), whole, 1)
    tail = xp.clip((traded - _TAIL_FROM) / (_TAIL_FULL - _TAIL_FROM), 0, 1)
    step = extremes(gaps, rows & (others <= (1 - _LAST_TRADE) * whole[None]))[0]
    limits = xp.finfo(f.dtype)
    least = xp.maximum(8 * limits.eps * abs(low), 1e6 * limits.tiny)
    return xp.where(span > 100 * least, tail, 0), xp.clip(step, least, span)


def _decades(low: Any, high: Any) -> Any:
    """How many the values between these span, if several and on one side of zero, else 0."""
    xp = array_module(low)
    least = 1e6 * xp.finfo(low.dtype).tiny
    is_one_sided = (low > least) | (high < -least)
    first, last = (xp.log(xp.where(is_one_sided, abs(end), 1)) for end in (low, high))
    decades = abs(last - first) / math.log(10)
    return xp.where((decades > _LEAST_DECADES) & (decades < _MOST_DECADES), decades, 0)
