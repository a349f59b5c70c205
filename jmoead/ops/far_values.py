"""Tells the body of some points from far values, such as a penalty or a code for "missing".

Objectives are minimised. `f` is (points, n_obj), finite, and in NumPy or in JAX. `counted` says
which of its rows take part.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jmoead.xla.reductions import column_extremes

NEAR = 0.01
"""The share of a range, at one end, that holds a body which the rest dwarfs."""
# In ranges of the body, a far value lies this far out, and more if it gets much in return.
_FAR, _FAR_REACH = 10, 30
# Values that vary and reach so many ranges of the body in another objective are no penalty.
_CLUSTER = 10
_FEWEST_IN_BODY, _MOST_LEVELS, _FEWEST_BESIDE_LONE = 3, 4, 8


def body_of(
    f: Any, counted: Any, ordinary: Any = None, *, by_levels: bool = False
) -> tuple[Any, Any, Any]:
    """The least and greatest of the values that are not far, and which are far, like `f`.

    Far values lie beyond a wide gap, and get little for it in the other objectives. A point that is
    far worse in one and far better in another has found another part of the front, and it is the
    others that crowd a corner.

    Args:
        f: The points.
        counted: Which take part, (points,).
        ordinary: The `ordinary_values` of some other points, near which no value is far.
        by_levels: Whether JAX too finds penalties of a few sizes, as NumPy does. A search has no
            time for that, and there they count as a long tail.
    """
    xp, rows, given = array_module(f), counted[:, None], f
    is_answer = by_levels or xp is np
    f = _levelled(f, counted) if is_answer else f
    ends, inner, has_gap = _gaps(f, rows)
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        if ordinary is not None:
            reached = xp.stack([ordinary[1] - ends[0], ends[1] - ordinary[0]])
            has_gap &= ((ends[1] - ends[0]) / _FAR)[None] > reached
        # Where either cluster could be the body, the worse one is the likelier penalty.
        has_top = has_gap[0] & (inner[0] > ends[0])
        has_bottom = has_gap[1] & ~has_top
        is_apart = ((f > inner[:1]) & has_top[None]) | ((f < inner[1:]) & has_bottom[None])
        low, high = extremes(f, rows & ~is_apart.any(1)[:, None])
        gains, losses = (
            xp.where(step > 0, step / (high - low)[None], 0)
            for step in (low[None] - f, f - high[None])
        )
        is_far = _outweighs(losses, gains) | _outweighs(gains, losses)
        is_far &= rows & is_apart & (high > low)[None]
        if is_answer:
            # A search has `ordinary` to tell it that its body is only one cluster of the front.
            least, most = extremes(given, is_far)
            is_wide = xp.where(is_far, gains.max(1)[:, None], 0).max(0, initial=0) > _CLUSTER
            is_far &= ~(is_wide & (most > least))[None]
    low, high = extremes(given, rows & ~is_far)
    return xp.where(low <= high, low, 0), xp.where(low <= high, high, 0), is_far


def lone_bests(f: Any, counted: Any) -> tuple[Any, Any]:
    """Which values lead the next best by more than the range of all the others, and that next best.

    A slipped decimal point gives such a value, and so does a discovery.
    """
    rows = counted[:, None]
    best, worst = extremes(f, rows)
    is_best = rows & (f == best[None])
    second = extremes(f, rows & ~is_best)[0]
    with np.errstate(over="ignore", invalid="ignore"):
        is_lone = (is_best.sum(0) == 1) & (second - best > worst - second) & (worst > second)
    return is_best & is_lone[None] & (counted.sum() >= _FEWEST_BESIDE_LONE), second


def _outweighs(steps: Any, returns: Any) -> Any:
    reach = 1 + returns.max(1)[:, None]
    return steps > _FAR * reach * reach.clip(max=_FAR_REACH)


def ordinary_values(f: Any, counted: Any) -> Any:
    """The least and greatest values short of a wide gap, (2, n_obj); empty if all agree."""
    xp = array_module(f)
    ends, inner, has_gap = _gaps(_levelled(f, counted) if xp is np else f, counted[:, None])
    empty = xp.stack([xp.full_like(ends[0], np.inf), xp.full_like(ends[0], -np.inf)])
    return xp.where((ends[0] < ends[1])[None], xp.where(has_gap[::-1], inner[::-1], ends), empty)


def _levelled(f: Any, counted: Any) -> Any:
    """With penalties of a few sizes all brought down to the least of them."""
    xp, rows = array_module(f), counted[:, None]
    least, level = extremes(f, rows)
    body_end, penalty = least, xp.full_like(least, np.inf)
    for _ in range(_FEWEST_IN_BODY - 1):
        body_end = extremes(f, rows & (f > body_end[None]))[0]
    for _ in range(_MOST_LEVELS):
        below = extremes(f, rows & (f < level[None]))[1]
        with np.errstate(invalid="ignore"):
            has_gap = (below >= body_end) & (below / 2 - least / 2 < NEAR * (level / 2 - least / 2))
        penalty, level = xp.where(has_gap, level, penalty), below
    return xp.minimum(f, penalty[None])


def _gaps(f: Any, rows: Any) -> tuple[Any, Any, Any]:
    """For the low and the high half of the range: its end, its innermost value, and whether that
    is near the end. Each is (2, n_obj)."""
    xp = array_module(f)
    low, high = extremes(f, rows)
    with np.errstate(invalid="ignore"):
        middle, margin = low / 2 + high / 2, NEAR * high - NEAR * low
        last_high, last_low = extremes(f, rows & (f >= middle[None]), rows & (f <= middle[None]))
        has_gap = xp.stack([last_low < low + margin, last_high > high - margin])
    return xp.stack([low, high]), xp.stack([last_low, last_high]), has_gap


def extremes(f: Any, for_least: Any, for_greatest: Any = None) -> tuple[Any, Any]:
    """Each column's least and greatest among the marked entries; infinite if there is none."""
    for_greatest = for_least if for_greatest is None else for_greatest
    if array_module(f) is jnp:
        return column_extremes(f, for_least, for_greatest)
    return f.min(0, where=for_least, initial=np.inf), f.max(0, where=for_greatest, initial=-np.inf)


def array_module(*arrays: Any) -> Any:
    """NumPy if all are its arrays, so that the host compiles nothing, and else `jax.numpy`."""
    return np if all(isinstance(array, np.ndarray) for array in arrays) else jnp
