"""Reading and writing rows without the bounds handling that NumPy-style indexing compiles in."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

NO_SLOT = -1
"""Pads a list of slots."""


def take(array: Any, index: Any) -> Array:
    """Rows of `array` at an index, or an array of them, known to be in range. None takes all."""
    array = jnp.asarray(array)
    if index is None:
        return array
    # XLA clamps every index; an unsigned one needs only half of that.
    index = jnp.asarray(index).astype(jnp.uint32)
    if index.ndim == 0:
        return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)
    return array.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def put_rows(array: Array, start: Array, rows: Array) -> Array:
    """`put` for a block that may hang over the array's end, where its rows are dropped."""
    if len(rows) == 1:
        return put(array, start, rows)
    inside = jnp.minimum(start, len(array) - len(rows))
    source = lax.iota(jnp.int32, len(rows)) - (start - inside)
    old = lax.dynamic_slice_in_dim(array, inside, len(rows), allow_negative_indices=False)
    is_new = (source >= 0).reshape(-1, *[1] * (rows.ndim - 1))
    return put(array, inside, jnp.where(is_new, take(rows, jnp.maximum(source, 0)), old))


def put(array: Array, index: Any, value: Any) -> Array:
    """`array` with one row replaced, or with a block of rows replaced from `index` on."""
    value = jnp.asarray(value, array.dtype)
    block = value[None] if value.ndim < array.ndim else value
    return lax.dynamic_update_slice_in_dim(array, block, index, 0, allow_negative_indices=False)
