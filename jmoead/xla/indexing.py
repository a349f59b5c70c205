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


def tally(indices: Array, counted: Array, size: int) -> Array:
    """How often each index below `size` is among the `counted` of `indices`, all in range."""
    # Unsigned, as XLA would store signed zeros for all their other uses too, and then copy them.
    at_indices = jnp.zeros(size, jnp.uint32).at[indices]
    ones = counted.astype(jnp.uint32)
    return at_indices.add(ones, mode="promise_in_bounds", wrap_negative_indices=False)


def put_rows(array: Array, start: Array, rows: Array) -> Array:
    """`put` for a block that may hang over the array's end, where its rows are dropped."""
    if len(rows) == 1:
        return put(array, start, rows)

    def over(old: Array, shift: Array) -> Array:
        source = lax.iota(jnp.int32, len(rows)) - shift
        is_new = (source >= 0).reshape(-1, *[1] * (rows.ndim - 1))
        return jnp.where(is_new, take(rows, jnp.maximum(source, 0)).astype(old.dtype), old)

    # Under `vmap`, even a write of the whole array would become a scatter.
    if len(rows) == len(array):
        return over(array, start)
    inside = jnp.minimum(start, len(array) - len(rows))
    old = lax.dynamic_slice_in_dim(array, inside, len(rows), allow_negative_indices=False)
    return put(array, inside, over(old, start - inside))


def put(array: Array, index: Any, value: Any) -> Array:
    """`array` with one row replaced, or with a block of rows replaced from `index` on."""
    value = jnp.asarray(value, array.dtype)
    block = value[None] if value.ndim < array.ndim else value
    return lax.dynamic_update_slice_in_dim(array, block, index, 0, allow_negative_indices=False)
