"""Chooses among points on the host: the front, and one compromise on it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jmoead.errors import InputError, unknown_name

# How far a knee must stand out from the front's ends, in summed normalised objectives.
_LEAST_BULGE = 0.05


def front_rows(f: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """The usable, distinct, non-dominated rows of minimised `f`, (points, n_obj), by index."""
    import moocore

    rows = np.flatnonzero(usable & np.isfinite(f).all(axis=1))
    rows = rows[np.unique(f[rows], axis=0, return_index=True)[1]]
    return rows[moocore.is_nondominated(f[rows].astype(np.float64))] if len(rows) > 1 else rows


def compromise(f: np.ndarray, weights: np.ndarray | None) -> int:
    """The row of a minimised front, (points, n_obj), that is its knee or best for `weights`."""
    f = f.astype(np.float64)
    extent = np.ptp(f, axis=0)
    regret = (f - f.min(axis=0)) / np.where(extent > 0, extent, 1)
    total = regret.sum(axis=1)
    if weights is None:
        ends = regret.argmin(axis=0)[extent > 0]
        if total.min() < total[ends].min(initial=np.inf) - _LEAST_BULGE:
            return int(total.argmin())
        # A flat or concave front has no knee, and its least total is at an end.
        weights = np.ones(f.shape[1])
    return int(np.lexsort((total, (weights * regret).max(axis=1)))[0])


def importance(weights: Any, names: Sequence[str]) -> np.ndarray:
    """The user's weights, in order or by objective name, checked and with the largest at 1."""
    if isinstance(weights, Mapping):
        for name in weights:
            if name not in names:
                raise unknown_name("objective", name, names)
        weights = [weights.get(name, 0) for name in names]
    try:
        vector = np.asarray(weights, np.float64)
    except (TypeError, ValueError):
        vector = np.zeros(0)
    if vector.shape != (len(names),) or not (0 <= vector.min() <= vector.max() < np.inf):
        raise InputError(
            f"weights must be {len(names)} finite numbers of at least 0, one for each objective"
        )
    if not vector.any():
        raise InputError("weights are all 0; give at least one objective some importance")
    return vector / vector.max()
