"""Chooses among points: the front, a compromise, and what suits an aspiration."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jmoead import sorting
from jmoead.errors import InputError, numpy_unless_traced, unknown_name
from jmoead.ops.axes import Axes, axes_of, within_reach
from jmoead.ops.far_values import array_module, body_of, extremes
from jmoead.ops.hypervolume.subsets import REFERENCE

# How far a knee must stand out from the front's ends, in summed normalised objectives.
_LEAST_BULGE = 0.05
# With these, a weighted shortfall is finite in 32 bits.
_FARTHEST_GOAL, _LEAST_WEIGHT = 1e9, 1e-20


def violation_of(g: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Each point's sum of positive constraint values; infinite where it is not `valid`."""
    return np.where(valid, np.maximum(g, 0).sum(-1), np.inf)


def distinct_rows(f: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """The first of each usable, finite row of `f`, (points, n_obj), by index and sorted by `f`."""
    rows = np.flatnonzero(usable & np.isfinite(f).all(axis=1))
    return rows[np.unique(f[rows], axis=0, return_index=True)[1]]


def front_rows(f: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """The usable, distinct, non-dominated rows of minimised `f`, (points, n_obj), by index."""
    import moocore

    rows = distinct_rows(f, usable)
    return rows[moocore.is_nondominated(f[rows].astype(np.float64))] if len(rows) > 1 else rows


def traced_front(f: Array, usable: Array) -> tuple[Array, Array]:
    """`front_rows` at a fixed size: all rows in that order, and which of those are the front."""
    order = jnp.lexsort(f.T[::-1])
    return order, sorting.non_dominated(f[order], usable[order], distinct=True)


def compromise(f: Any, weights: Any, counted: Any = None) -> Any:
    """The row of a minimised front, (points, n_obj), that is its knee or best for `weights`.

    It works in NumPy and in JAX. `counted` marks the front among the rows; by default it is all.
    """
    xp, (f, counted) = array_module(f), _front(f, counted)
    # A far value is no compromise, but weights may ask for the best of one objective at any price.
    if weights is None:
        counted = counted & ~body_of(f, counted, by_levels=True)[2].any(1)
    axes, unit = _on_axes(f, counted)
    regret, varies = unit - extremes(unit, counted[:, None])[0][None], axes.high > axes.low
    total = regret.sum(axis=1)
    if weights is not None:
        return _least(counted, (weights[None] * regret).max(axis=1), total)
    # The best point in an objective may lie anywhere on an edge, so the corners count too.
    others = xp.where(np.eye(len(varies), dtype=bool)[None], 0, regret[:, None]).max(axis=2)
    ends = xp.where(counted[:, None], xp.hstack([regret, others]), np.inf).argmin(axis=0)
    is_end = xp.hstack([varies, varies & (varies.sum() > 2)])
    knee = _least(counted, total)
    bulges = total[knee] < xp.where(is_end, total[ends], np.inf).min() - _LEAST_BULGE
    # A flat or concave front has no knee, and its least total is at an end.
    return xp.where(bulges, knee, _least(counted, regret.max(axis=1), total))[()]


def _front(f: Any, counted: Any) -> tuple[Any, Any]:
    """Finite rows, with a counted one in place of each other, and which are counted."""
    if counted is None:
        return within_reach(f), array_module(f).ones(len(f), bool)
    rows = array_module(f).where(counted[:, None], f, f[counted.argmax()][None])
    return within_reach(rows), counted


def _on_axes(f: Any, counted: Any) -> tuple[Axes, Any]:
    """A minimised front's axes, and its points with the body about the size of the unit box."""
    # Weights should mean what they seem to, so only a very long tail bends an axis.
    axes = axes_of(f, counted, is_young=True, by_decades=False, by_levels=True)
    return axes, axes.unit(f).clip(min=1 - REFERENCE)


def _least(counted: Any, *keys: Any) -> Any:
    """The first counted row with the least of the first key, and among equals of the next."""
    for key in keys:
        counted = counted & (key == array_module(key).where(counted, key, np.inf).min())
    return counted.argmax()


def importance(weights: Any, names: Sequence[str]) -> Any:
    """The user's weights, in order or by objective name, checked and with the largest at 1.

    Traced ones cannot be refused for their values, and become NaN instead.
    """
    if isinstance(weights, Mapping):
        for name in weights:
            if name not in names:
                raise unknown_name("objective", name, names)
        weights = [weights.get(name, 0) for name in names]
    xp = numpy_unless_traced(weights)
    try:
        vector = xp.asarray(weights, float)
    except (TypeError, ValueError):
        vector = np.zeros(0)
    fits, is_sound = vector.shape == (len(names),), ((vector >= 0) & (vector < np.inf)).all()
    if fits and xp is not np:
        return xp.where(is_sound, vector / vector.max(), np.nan)
    if not (fits and is_sound):
        raise InputError(
            f"weights must be {len(names)} finite numbers of at least 0, one for each objective"
        )
    if not vector.any():
        raise InputError("weights are all 0; give at least one objective some importance")
    return vector / vector.max()


def aspiration_rows(aspiration: Any, names: Sequence[str] | None) -> Any:
    """The user's aspiration, checked: (n_obj,) for one point, (regions, n_obj) for several.

    A point is its values in order, or a dict of them by objective name. `names` is None while the
    number of objectives is not known.
    """
    if isinstance(aspiration, list | tuple):
        aspiration = [_in_order(point, names) for point in aspiration]
    aspiration, count = _in_order(aspiration, names), len(names) if names else None
    wanted = f"give {count or 'the'} objectives' values, or several rows of them"
    xp = numpy_unless_traced(aspiration)
    try:
        rows = xp.array(aspiration, float)
    except (TypeError, ValueError):
        raise InputError(f"aspiration is not an array of numbers; {wanted}") from None
    width = rows.shape[-1] if rows.ndim in (1, 2) and rows.size else 0
    if width < 2 or count not in (None, width):
        raise InputError(f"aspiration has shape {rows.shape}; {wanted}")
    if xp is np and not np.isfinite(rows).all():
        raise InputError(
            "aspiration must be finite; for an objective that matters little, give a poor value"
        )
    return rows


def _in_order(point: Any, names: Sequence[str] | None) -> Any:
    """The values of a dict, or of rows of `to_frame`, by objective. Others are in order already."""
    if not isinstance(point, Mapping):
        by_name = names and hasattr(point, "keys") and set(names) <= set(point.keys())
        return point[list(names or ())] if by_name else point
    if names is None:
        raise InputError("aspiration has names, but the problem has no objective_names; add them")
    for name in point:
        if name not in names:
            raise unknown_name("objective", name, names)
    if missing := [name for name in names if name not in point]:
        raise InputError(f"aspiration has no value for {missing[0]!r}; give every objective one")
    if any(np.ndim(value) for value in point.values()):
        raise InputError("aspiration must have one number for each name; use a list of dicts")
    return [point[name] for name in names]


def best_for(f: Any, aspirations: Any, weights: Any = None, counted: Any = None) -> Any:
    """For each aspiration, (..., n_obj), the row of a front whose largest shortfall is least.

    All are minimised, and shortfalls are shares of the front's axes. A weight makes a shortfall
    larger and a surplus smaller, so either way its objective gets more attention. `f` and `counted`
    are as for `compromise`.
    """
    xp, (f, counted) = array_module(f), _front(f, counted)
    axes, unit = _on_axes(f, counted)
    weights = xp.ones(f.shape[1]) if weights is None else weights
    told = (axes.high > axes.low) & (weights > 0)

    def weighted(shortfall: Any) -> Any:
        own = xp.maximum(weights, _LEAST_WEIGHT)[None]
        return xp.where(shortfall > 0, shortfall * own, shortfall / own)

    def best(aspiration: Any) -> Any:
        with np.errstate(over="ignore"):
            goal = axes.unit(aspiration)[None].clip(-_FARTHEST_GOAL, _FARTHEST_GOAL)
        # The part that all points share is kept apart, or a far goal would round them all alike.
        nearest = goal.clip(unit.min(axis=0, keepdims=True), unit.max(axis=0, keepdims=True))
        shared = weighted(nearest - goal)
        shared = shared - xp.where(told[None], shared, shared.min()).max()
        worst = xp.where(told[None], weighted(unit - nearest) + shared, -np.inf).max(axis=1)
        return _least(counted, worst, unit.sum(axis=1))

    return xp.apply_along_axis(best, -1, aspirations)[()]
