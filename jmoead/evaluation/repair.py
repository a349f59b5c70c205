"""Calls the user's repair function, and checks what it returns."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jmoead.core.space import Space
from jmoead.errors import InputError
from jmoead.evaluation.functions import indexable

# A repair's own rounding may miss a bound by this share of the variable's range.
_SLACK = 1e-6
_PROBES = 256


def traced_repair(repair: Callable[..., Any], args: Any, space: Space, row: Array) -> Array:
    """What a JAX function makes of one flat row, which may not be valid."""
    args = indexable(args)
    return _returned(repair, args, space, space.layout.unflatten(row), jnp, ()).astype(row.dtype)


def host_repair(
    repair: Callable[..., Any], args: Any, space: Space, rows: np.ndarray, batched: bool
) -> np.ndarray:
    """What plain Python makes of flat rows, (points, n_var), checked and in float64."""
    parts = ([rows] if len(rows) else []) if batched else rows
    mended = [
        _returned(repair, args, space, space.users_values(part), np, part.shape[:-1])
        for part in parts
    ]
    return space.nearest(checked(np.reshape(mended, rows.shape), space))


def probes(space: Space) -> Array:
    """Random points, most variables of some of them on a bound, to try a repair on."""
    random = np.random.default_rng(0)
    unit = random.random((_PROBES, space.n_var))
    unit[::4] = np.where(random.random(unit[::4].shape) < 0.8, unit[::4].round(), unit[::4])
    unit[:2] = [[0], [1]]
    return space.from_unit(jnp.asarray(np.minimum(unit, 1 - 2.0**-24), float))


def checked(rows: np.ndarray, space: Space) -> np.ndarray:
    """Repaired rows, if they lie in the space."""
    if fault := space.fault(rows, _SLACK):
        row, column, cause = fault
        raise InputError(
            f"repair returned {rows[row, column]:g} for the variable "
            f"{space.layout.names()[column]!r}, {cause}; return a point of the declared space"
        )
    return rows


def called(repair: Callable[..., Any], x: Any, args: Any) -> Any:
    return repair(x) if args is None else repair(x, args)


def _returned(repair: Any, args: Any, space: Space, x: Any, xp: Any, leading: Any) -> Any:
    returned = called(repair, x, args)
    if returned is None and space.layout.shapes != ((),):
        raise InputError("repair returned None; return the repaired point")
    try:
        return space.layout.rows_of(returned, xp, leading)
    except InputError as error:
        raise InputError(f"in what repair returned, {error}") from None
