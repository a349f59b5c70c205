"""Indicators that compare a set with a reference front."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jmoead.errors import InputError, is_traced, unknown_name
from jmoead.ops.dominance import usable
from jmoead.ops.inputs import frame, map_sets, numbers, on_host, point_sets, rescale
from jmoead.xla.sharding import within_device

# (f, its usable rows, front, its usable rows) -> the value for one set.
_Measure = Callable[[jax.Array, jax.Array, jax.Array, jax.Array], jax.Array]
# Per objective, one point minus every target -> a cost for every target.
_Cost = Callable[[list[jax.Array]], jax.Array]

_SPREAD_METHODS = ("generalized", "consecutive")


def igd(
    f: Any,
    front: Any,
    *,
    mask: Any = None,
    normalize: bool = False,
    ideal: Any = None,
    nadir: Any = None,
) -> jax.Array:
    """Inverted generational distance: the mean distance from a front point to the nearest in `f`.

    Args:
        f: Objective vectors to minimise, shape (..., points, n_obj).
        front: The reference front, shape (reference points, n_obj).
        mask: Which rows of `f` count, shape (..., points). A row of `f` or `front` that holds a
            NaN or an infinity never counts.
        normalize: Whether to scale both sets so that `front` spans [0, 1] in each objective.
        ideal: With `nadir`, scales both sets so that this point becomes 0. Shape (n_obj,).
        nadir: The point that becomes 1.

    Returns:
        Shape (...). Lower is better, and a set with no usable row scores infinity.
    """
    return _compare(_igd, f, front, mask, normalize, ideal, nadir)


def igd_plus(
    f: Any,
    front: Any,
    *,
    mask: Any = None,
    normalize: bool = False,
    ideal: Any = None,
    nadir: Any = None,
) -> jax.Array:
    """IGD+ (Ishibuchi et al., 2015): IGD over only the objectives in which a point is worse.

    Arguments and result are those of `igd`.
    """
    return _compare(_igd_plus, f, front, mask, normalize, ideal, nadir)


def gd(
    f: Any,
    front: Any,
    *,
    mask: Any = None,
    normalize: bool = False,
    ideal: Any = None,
    nadir: Any = None,
) -> jax.Array:
    """Generational distance: the mean distance from a point of `f` to the nearest in `front`.

    Dominated and repeated points count like any other. Arguments and result are those of `igd`.
    """
    return _compare(_gd, f, front, mask, normalize, ideal, nadir)


def epsilon(
    f: Any,
    front: Any,
    *,
    mask: Any = None,
    normalize: bool = False,
    ideal: Any = None,
    nadir: Any = None,
) -> jax.Array:
    """Additive epsilon: the least amount to take off `f` so that it weakly dominates `front`.

    It is negative when `f` is better than the front. Arguments and result are those of `igd`.
    """
    return _compare(_epsilon, f, front, mask, normalize, ideal, nadir)


def spread(
    f: Any,
    front: Any,
    *,
    mask: Any = None,
    normalize: bool = False,
    ideal: Any = None,
    nadir: Any = None,
    method: str = "generalized",
) -> jax.Array:
    """Spread, (E + sum |d - mean d|) / (E + sum d), as jMetal computes it.

    An even set that reaches the front's ends scores 0, and coinciding points score 1. jMetal 4.5
    always scales as `normalize=True` does. The other arguments and the result are those of `igd`.

    Args:
        method: With "generalized" (Zhou et al., 2006), d is a point's distance to the nearest
            different point, and E sums the distances from the front's worst point in each
            objective to the set. With "consecutive" (Deb et al., 2002), both sets are sorted
            lexicographically, d is the distance between neighbours, and E sums those between the
            first points and between the last. That measures evenness for two objectives only.
    """
    measure = _consecutive_spread if spread_method(method) == "consecutive" else _spread
    return _compare(measure, f, front, mask, normalize, ideal, nadir)


def spread_method(method: Any) -> str:
    """The form of Spread that `method` names."""
    if method not in ("auto", *_SPREAD_METHODS):
        raise unknown_name("method of Spread", method, _SPREAD_METHODS)
    return _SPREAD_METHODS[0] if method == "auto" else method


def _compare(
    measure: _Measure, f: Any, front: Any, mask: Any, normalize: bool, ideal: Any, nadir: Any
) -> jax.Array:
    front = on_host(numbers("front", front))
    if front.ndim != 2 or not front.size:
        raise InputError(
            f"front must have shape (points, n_obj) with at least one point, not {front.shape}"
        )
    n_obj = front.shape[1]
    f, mask = point_sets(f, mask, n_obj)
    if f.shape[-1] != n_obj:
        raise InputError(
            f"f has {f.shape[-1]} objectives but front has {n_obj}; give both a row for each point"
        )
    if ideal is not None or nadir is not None:
        if normalize:
            raise InputError(
                "normalize=True takes ideal and nadir from the front; pass one or the other"
            )
        origin, scale = frame(ideal, nadir, n_obj)
    elif normalize:
        origin, scale = frame(*_corners(front), n_obj)
    else:
        origin, scale = 0.0, 1.0
    if not is_traced(front):
        lowest, _ = _corners(front)
        origin = origin if isinstance(f, jax.Array) else lowest
    sets = rescale((f, front), origin, scale)
    return within_device(functools.partial(_measure_sets, measure), *sets, mask)


def _corners(front: Any) -> tuple[Any, Any]:
    xp: Any = jnp if is_traced(front) else np
    finite = xp.isfinite(front).all(axis=1, keepdims=True)
    if xp is np and not finite.any():
        raise InputError("every point of front holds a NaN or an infinity; pass a finite front")
    return xp.where(finite, front, np.inf).min(axis=0), xp.where(finite, front, -np.inf).max(axis=0)


@functools.partial(jax.jit, static_argnums=0)
def _measure_sets(measure: _Measure, f: jax.Array, front: jax.Array, mask: jax.Array) -> jax.Array:
    if f.shape[-2] == 0:
        return jnp.full(f.shape[:-2], jnp.inf, f.dtype)
    on_front = usable(front)
    front = jnp.where(on_front[:, None], front, 0)

    def one_set(points: jax.Array, mask: jax.Array) -> jax.Array:
        valid = usable(points, mask)
        value = measure(jnp.where(valid[:, None], points, 0), valid, front, on_front)
        return jnp.where(valid.any(), value, jnp.inf)

    return map_sets(one_set, f, mask, width=max(len(front), f.shape[-2]))


def _least(cost: _Cost, points: jax.Array, valid: jax.Array, targets: jax.Array) -> jax.Array:
    """For each target, the least cost over the valid points.

    A running minimum needs no matrix, and on XLA's CPU it is five times as fast as reducing one.
    """
    columns = targets.T

    def visit(best: jax.Array, row: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, None]:
        point, counts = row
        value = cost([point[k] - columns[k] for k in range(len(columns))])
        return jnp.where(counts & (value < best), value, best), None

    return jax.lax.scan(visit, jnp.full_like(columns[0], jnp.inf), (points, valid))[0]


def _squared(differences: list[jax.Array]) -> jax.Array:
    return functools.reduce(jnp.add, [difference * difference for difference in differences])


def _squared_excess(differences: list[jax.Array]) -> jax.Array:
    return _squared([jnp.maximum(difference, 0) for difference in differences])


def _squared_unless_equal(differences: list[jax.Array]) -> jax.Array:
    squared = _squared(differences)
    return jnp.where(squared > 0, squared, jnp.inf)


def _largest(differences: list[jax.Array]) -> jax.Array:
    return functools.reduce(jnp.maximum, differences)


def _root(squared: jax.Array) -> jax.Array:
    """A square root whose gradient at 0 is 0 and not NaN."""
    return jnp.where(squared > 0, jnp.sqrt(jnp.where(squared > 0, squared, 1)), 0)


def _igd(f: jax.Array, valid: jax.Array, front: jax.Array, on_front: jax.Array) -> jax.Array:
    return _root(_least(_squared, f, valid, front)).mean(where=on_front)


def _igd_plus(f: jax.Array, valid: jax.Array, front: jax.Array, on_front: jax.Array) -> jax.Array:
    return _root(_least(_squared_excess, f, valid, front)).mean(where=on_front)


def _gd(f: jax.Array, valid: jax.Array, front: jax.Array, on_front: jax.Array) -> jax.Array:
    return _igd(front, on_front, f, valid)


def _epsilon(f: jax.Array, valid: jax.Array, front: jax.Array, on_front: jax.Array) -> jax.Array:
    return _least(_largest, f, valid, front).max(where=on_front, initial=-jnp.inf)


def _spread(f: jax.Array, valid: jax.Array, front: jax.Array, on_front: jax.Array) -> jax.Array:
    reach = _root(_least(_squared, f, valid, _extremes(front, on_front))).sum()
    gaps = _least(_squared_unless_equal, f, valid, f)
    return _spread_ratio(reach, jnp.where(jnp.isfinite(gaps), gaps, 0), valid)


def _consecutive_spread(
    f: jax.Array, valid: jax.Array, front: jax.Array, on_front: jax.Array
) -> jax.Array:
    points, targets = _lexicographic(f, valid), _lexicographic(front, on_front)
    last, last_target = valid.sum() - 1, on_front.sum() - 1
    ends = jnp.stack([points[0] - targets[0], points[last] - targets[last_target]])
    gaps = ((jnp.roll(points, -1, axis=0) - points) ** 2).sum(axis=1)
    return _spread_ratio(_root((ends**2).sum(axis=1)).sum(), gaps, jnp.arange(len(f)) < last)


def _lexicographic(points: jax.Array, valid: jax.Array) -> jax.Array:
    """The valid rows by f1, then f2 and so on, ahead of the others."""
    return points[jnp.lexsort((*points.T[::-1], ~valid))]


def _spread_ratio(reach: jax.Array, squared_gaps: jax.Array, counted: jax.Array) -> jax.Array:
    gaps = _root(jnp.where(counted, squared_gaps, 0))
    unevenness = jnp.abs(gaps - gaps.mean(where=counted)).sum(where=counted)
    return jnp.where(gaps.any(), (reach + unevenness) / (reach + gaps.sum()), 1)


def _extremes(front: jax.Array, on_front: jax.Array) -> jax.Array:
    """The front's last point after each of the stable sorts by f1, f2, ...: jMetal's tie rule."""

    def sort_by(order: jax.Array, column: jax.Array) -> tuple[jax.Array, jax.Array]:
        order = order[jnp.argsort(column[order], stable=True)]
        return order, order[-1]

    columns = jnp.where(on_front, front.T, -jnp.inf)
    return front[jax.lax.scan(sort_by, jnp.arange(len(front)), columns)[1]]
