"""Calls the user's repair function, and checks what it returns."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jmoead.core.space import Space
from jmoead.errors import InputError
from jmoead.xla.products import all_digits

# A repair's own rounding may miss a bound by this share of the variable's range.
_SLACK = 1e-6
# The mark where there is no bound to lie beyond: as good as 0, and exact in any precision.
_UNBOUNDED_MARK = 2.0**-120


def traced_repair(repair: Callable[[Any], Any], space: Space, row: Array) -> Array:
    """What a JAX function makes of one flat row, which may not be valid."""
    with all_digits():
        return _returned(repair, space, space.layout.for_jax(row), jnp, ()).astype(row.dtype)


def host_repair(
    repair: Callable[[Any], Any], space: Space, rows: np.ndarray, batched: bool
) -> np.ndarray:
    """What plain Python makes of flat rows, (points, n_var), checked and in float64."""
    parts = ([rows] if len(rows) else []) if batched else rows
    mended = [
        _returned(repair, space, space.users_values(part), np, part.shape[:-1]) for part in parts
    ]
    return space.nearest(checked(np.reshape(mended, rows.shape), space))


def marked(space: Space, mended: Array) -> Array:
    """Repaired rows, (points, n_var), made exact, and marked if they have left the space.

    Compiled code cannot raise, and only the row travels on to its evaluation. So the mark is in
    the row: its first variable lies a little above its bound, where a child of it comes to no harm.
    If it has no bound, it has a value that is kept for this purpose.
    """
    space = jax.tree.map(lambda bound: jnp.asarray(bound, mended.dtype)[None], space)
    reach = jnp.maximum(abs(space.lower), abs(space.upper))
    room = _SLACK * (space.upper - space.lower) + jnp.finfo(mended.dtype).eps * reach
    inside = (mended >= space.lower - room) & (mended <= space.upper + room)
    if space.layout.has_unbounded:
        inside |= space.layout.unbounded_mask[None] & jnp.isfinite(mended)
    inside &= ~space.layout.integer_mask[None] | (mended == mended.round())
    stays = inside.all(1)
    for kind, columns in space.layout.blocks:
        stays &= kind.is_valid(mended[:, columns]).all(1)
    rows = space.nearest(mended)
    if space.layout.unbounded_mask[0]:
        own = jnp.where(rows[:, 0] == _UNBOUNDED_MARK, 0, rows[:, 0])
        first = jnp.where(stays, own, _UNBOUNDED_MARK)
    else:
        first = jnp.where(stays, rows[:, 0], _beyond(space, 2))
    return jnp.concatenate([first[:, None], rows[:, 1:]], axis=1)


def unmarked(space: Space, rows: Array) -> tuple[Array, Array]:
    """Valid rows in place of what `marked` gave, and which of those had left the space."""
    space = jax.tree.map(lambda bound: jnp.asarray(bound, rows.dtype)[None], space)
    if space.layout.unbounded_mask[0]:
        has_left = rows[:, 0] == _UNBOUNDED_MARK
    else:
        has_left = rows[:, 0] > _beyond(space, 1)
    return jnp.where(has_left[:, None], space.nearest(rows), rows), has_left


def _beyond(space: Space, steps: int) -> Array:
    """Above the first variable's bound by steps that are more than any rounding."""
    lower, upper = space.lower[0, 0], space.upper[0, 0]
    return upper + steps * (1e-3 * (upper - lower) + 1e-5 * abs(upper) + 1e-30)


def checked(rows: np.ndarray, space: Space) -> np.ndarray:
    """Repaired rows, if they lie in the space."""
    if fault := space.fault(rows, _SLACK):
        row, column, cause = fault
        raise InputError(
            f"repair returned {rows[row, column]:g} for the variable "
            f"{space.layout.names()[column]!r}, {cause}; return a point of the declared space"
        )
    return rows


def _returned(repair: Any, space: Space, x: Any, xp: Any, leading: Any) -> Any:
    returned = repair(x)
    if returned is None and space.layout.shapes != ((),):
        raise InputError("repair returned None; return the repaired point")
    try:
        return space.layout.rows_of(returned, xp, leading)
    except InputError as error:
        raise InputError(f"in what repair returned, {error}") from None
