"""Reductions that XLA's CPU compiler vectorises.

It splits a plain reduction of more than 32 values into scalar windows, with three kernels to
compile, and never vectorises `argmin` or a float `min`. It leaves a reduction with two results
whole, and integer ones become vector code: five to twenty times faster for a few hundred values.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmoead.xla.batching import anywhere
from jmoead.xla.fusion import fused_while, stored, stored_on_cpu
from jmoead.xla.indexing import NO_SLOT, put, take
from jmoead.xla.platform import forms

NO_KEY = np.int32(np.iinfo(np.int32).max)
"""A key that is never selected."""
ROUGH_LIMIT = 2**11
"""The most values among which an index may take the place of low bits."""
_WINDOW = 32
# Up to this many entries, `compact` visits each, in a loop that is far quicker to compile.
_LONGEST_WALK = 1024
MOST_MERGED = 12
"""The most keys that `least_few` finds without a sort."""


def _reduce(values: Array, start: Any, combine: Callable[[Any, Any], Any], axis: int = -1) -> Array:
    """One pass, fused with what makes `values`. `start` must change nothing that it meets."""
    first, axes = np.asarray(start, values.dtype), (axis % values.ndim,)
    return forms(cpu=_reduce_whole, accelerator=lax.reduce)(values, first, combine, axes)


def _reduce_whole(
    values: Array, first: Any, combine: Callable[[Any, Any], Any], axes: Sequence[int]
) -> Array:
    if values.shape[axes[0]] <= _WINDOW:
        return lax.reduce(values, first, combine, axes)
    # XLA drops a second result that is not used. LLVM folds this one away later.
    operands = values, lax.full_like(values, first)
    return combine(*lax.reduce(operands, (first, first), _pairwise(combine, combine), axes))


@functools.cache
def _pairwise(*combines: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda left, right: tuple(c(a, b) for c, a, b in zip(combines, left, right, strict=True))


def count(mask: Array) -> Array:
    """How many entries of the last axis are true, as int32."""
    return _reduce(mask.astype(jnp.int32), 0, lax.add)


def any_true(mask: Array) -> Array:
    """Whether an entry of the last axis is true."""
    return count(mask) > 0


def least(keys: Array) -> Array:
    """The minimum of integers over the last axis, of values that are rounded alike for all uses."""
    return fused_least(stored_on_cpu(keys) if keys.shape[-1] > _WINDOW else keys)


def fused_least(keys: Array) -> Array:
    """`least` of keys that have no other use, and so need not be stored."""
    return _reduce(keys, jnp.iinfo(keys.dtype).max, lax.min)


def total(values: Array) -> Array:
    """The sum of floats over the last axis, which a CPU adds up in order."""
    return _reduce(values, 0, lax.add)


def greatest(values: Array) -> Array:
    """The maximum of floats over the last axis."""
    return _reduce(values, -np.inf, lax.max)


def column_minima(rows: Array, mask: Array) -> Array:
    """The least of each column of `rows` (n, m) in `mask` (n,), or infinity."""
    return _reduce(jnp.where(mask[:, None], rows, jnp.inf), np.inf, lax.min, 0)


def column_extremes(rows: Array, for_least: Array, for_greatest: Array) -> tuple[Array, Array]:
    """Each column's least and greatest among the entries that their masks mark, in one pass."""
    ends = tuple(np.asarray(end, rows.dtype) for end in (np.inf, -np.inf))
    operands = jnp.where(for_least, rows, ends[0]), jnp.where(for_greatest, rows, ends[1])

    def as_floats() -> tuple[Array, Array]:
        return lax.reduce(operands, ends, _pairwise(lax.min, lax.max), (0,))

    def as_integers() -> tuple[Array, Array]:
        keys = tuple(ordered_keys(operand.T) for operand in operands)
        limits = jnp.iinfo(keys[0].dtype)
        starts = tuple(np.asarray(end, limits.dtype) for end in (limits.max, limits.min))
        low, high = lax.reduce(keys, starts, _pairwise(lax.min, lax.max), (1,))
        return floats_of(low), floats_of(high)

    return forms(cpu=as_integers if len(rows) > _WINDOW else as_floats, accelerator=as_floats)()


def least_and_index(keys: Array) -> tuple[Array, Array]:
    """The minimum of integers over the last axis and its first index, in an accelerator's pass."""

    def earlier(a: tuple[Array, Array], b: tuple[Array, Array]) -> tuple[Array, Array]:
        wins = (a[0] < b[0]) | ((a[0] == b[0]) & (a[1] < b[1]))
        return lax.min(a[0], b[0]), lax.select(wins, a[1], b[1])

    axis, none = keys.ndim - 1, np.asarray(jnp.iinfo(keys.dtype).max, keys.dtype)
    index = lax.broadcasted_iota(jnp.int32, keys.shape, axis)
    return lax.reduce((keys, index), (none, NO_KEY), earlier, (axis,))


def least_few(keys: Array, k: int) -> Array:
    """The `k` least of a vector of integers, rising, in an accelerator's pass.

    The largest integer stands in for any that are missing.
    """
    none = np.asarray(jnp.iinfo(keys.dtype).max, keys.dtype)
    if k > MOST_MERGED:
        padded = jnp.pad(keys, (0, max(0, k - len(keys))), constant_values=none)
        return jnp.sort(padded, stable=False)[:k]

    def merged(a: tuple[Array, ...], b: tuple[Array, ...]) -> tuple[Array, ...]:
        return tuple(
            _tree_fold(lax.min, [a[i], b[i], *(lax.max(a[j], b[i - 1 - j]) for j in range(i))])
            for i in range(k)
        )

    lists = keys, *[jnp.full_like(keys, none)] * (k - 1)
    return jnp.stack(lax.reduce(lists, (none,) * k, merged, (0,)))


def _tree_fold(combine: Callable[[Any, Any], Any], terms: list[Array]) -> Array:
    half = len(terms) // 2
    if not half:
        return terms[0]
    return combine(_tree_fold(combine, terms[:half]), _tree_fold(combine, terms[half:]))


def bits_of(values: Array) -> Array:
    """Floats read as integers: `ordered_keys` at no cost, where none is negative."""
    return lax.bitcast_convert_type(values, jnp.dtype(f"int{8 * values.dtype.itemsize}"))


def ordered_keys(values: Array) -> Array:
    """Integers in the same order as these floats, none of which is NaN, or these integers."""
    if not jnp.issubdtype(values.dtype, jnp.floating):
        return values
    bits = bits_of(values)
    return bits ^ ((bits >> (8 * bits.dtype.itemsize - 1)) & jnp.iinfo(bits.dtype).max)


def floats_of(keys: Array) -> Array:
    """The floats whose `ordered_keys` these are."""
    floats = f"float{8 * keys.dtype.itemsize}"
    return lax.bitcast_convert_type(ordered_keys(lax.bitcast_convert_type(keys, floats)), floats)


def least_float(values: Array) -> Array:
    """The minimum of non-negative floats over the last axis."""
    return lax.bitcast_convert_type(least(ordered_keys(values)), values.dtype)


def greatest_float(values: Array) -> Array:
    """The maximum of non-negative floats over the last axis."""
    return lax.bitcast_convert_type(_reduce(bits_of(values), 0, lax.max), values.dtype)


def first_true(mask: Array) -> Array:
    """The index of the first true entry of the last axis, or its length if there is none."""
    size = mask.shape[-1]
    index = lax.broadcasted_iota(jnp.int32, mask.shape, mask.ndim - 1)
    return fused_least(jnp.where(mask, index, size))


def argmin(values: Array) -> Array:
    """The index of the first minimum of the last axis, as int32. No value may be NaN."""
    return forms(cpu=_argmin_in_two_passes, accelerator=short_argmin)(values)


def _argmin_in_two_passes(values: Array) -> Array:
    # Without the barrier, both passes would compute the values.
    keys = stored(ordered_keys(values))
    return first_true(keys == fused_least(keys)[..., None])


def short_argmin(values: Array) -> Array:
    """`argmin` as one scalar loop, for a few values or for work that is done once."""
    return least_and_index(ordered_keys(values))[1]


def least_below(values: Array, limit: float) -> Array:
    """The index of a vector's first minimum if that is below `limit`, else `NO_SLOT`.

    The values are non-negative or NaN, which never counts.
    """
    # Read as unsigned integers, such floats keep their order and every NaN comes last.
    unsigned = jnp.dtype(f"uint{8 * values.dtype.itemsize}")
    keys = stored_on_cpu(lax.bitcast_convert_type(values, unsigned))
    bound = np.asarray(limit, values.dtype).view(unsigned)
    best, index = forms(cpu=_least_then_index, accelerator=least_and_index)(keys)
    return jnp.where(best < bound, index, NO_SLOT)


def _least_then_index(keys: Array) -> tuple[Array, Array]:
    best = fused_least(keys)
    return best, first_true(keys == best)


def rough_argmin(values: Array) -> Array:
    """`argmin` in one pass, for which float32 values within 1 part in 4096 may count as equal."""
    size = values.shape[-1]
    if size > ROUGH_LIMIT:
        return argmin(values)
    index = lax.broadcasted_iota(jnp.int32, values.shape, values.ndim - 1)
    return tag_of(fused_least(tagged(values, index, size)), size)


def tagged(values: Array, index: Array | int, size: int) -> Array:
    """Integers in the order of `values`, whose lowest bits are replaced by `index` < `size`.

    One integer minimum then finds both the smallest value and its place. Values that differ only
    in those bits go by index: in float32, those within about `size` parts in 8 million.
    """
    keys = ordered_keys(values)
    return (keys & -(2 ** (size - 1).bit_length())) | jnp.asarray(index, keys.dtype)


def tag_of(keys: Array, size: int) -> Array:
    """The index that `tagged` put in."""
    return (keys & (2 ** (size - 1).bit_length() - 1)).astype(jnp.int32)


def larger(a: Array, b: Array) -> Array:
    """`jnp.maximum` without its test for NaN, which doubles the cost."""
    return jnp.where(a > b, a, b)


def lesser(a: Array, b: Array) -> Array:
    """`jnp.minimum`, likewise."""
    return jnp.where(a < b, a, b)


def over_objectives(combine: Callable[[Any, Any], Any], terms: Array) -> Array:
    """Reduces the last axis, unrolled, so that the axis before it is the one vectorised."""
    return functools.reduce(combine, (terms[..., k] for k in range(terms.shape[-1])))


def random_true(mask: Array, bits: Array, limit: int) -> Array:
    """Up to `limit` indices at which the vector `mask` holds, in the order of their random `bits`.

    Returns:
        int32 (limit,), padded at the end with `NO_SLOT`.
    """
    size = mask.shape[0]
    index_bits = size.bit_length()
    # The low bits carry the index, so that one minimum both draws and locates an entry.
    random_part = ((bits >> (index_bits + 1)) << index_bits).astype(jnp.int32)
    # Apart from the mask, which may need a gather, the draws become vector code.
    holds = stored_on_cpu(mask.astype(jnp.int32))
    keys = jnp.where(holds > 0, random_part | lax.iota(jnp.int32, size), NO_KEY)

    def at_once() -> Array:
        drawn = least_few(keys, limit)
        return jnp.where(drawn == NO_KEY, NO_SLOT, drawn & (2**index_bits - 1))

    def record(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        found, last, indices = carry
        key = fused_least(jnp.where(keys > last, keys, NO_KEY))
        return found + 1, key, put(indices, found, key & (2**index_bits - 1))

    def in_turn() -> Array:
        wanted = jnp.minimum(count(holds), limit)
        start = jnp.int32(0), jnp.int32(-1), jnp.full(limit, NO_SLOT, jnp.int32)
        return lax.while_loop(lambda carry: carry[0] < wanted, record, start)[2]

    return forms(cpu=in_turn, accelerator=at_once)()


def compact(mask: Array, *, dense: bool = False) -> tuple[Array, Array]:
    """The indices at which the flattened `mask` holds, in order and padded with 0, and how many.

    `dense` says that it holds at many, so that skipping the others would gain nothing.
    """
    return forms(cpu=_compact_by_walking, accelerator=_compact_by_scatter)(mask, dense)


def _compact_by_scatter(mask: Array, dense: bool) -> tuple[Array, Array]:
    size, so_far = mask.size, jnp.cumsum(mask.ravel(), dtype=jnp.int32)
    places = jnp.where(mask.ravel(), so_far - 1, size)
    listed = jnp.zeros(size, jnp.int32).at[places].set(lax.iota(jnp.int32, size), mode="drop")
    return listed, so_far[-1]


def _compact_by_walking(mask: Array, dense: bool) -> tuple[Array, Array]:
    size = mask.size
    if 0 < size <= _WINDOW:
        index = lax.iota(jnp.int32, size)
        so_far = count(mask.ravel()[None] & (index[None] <= index[:, None]))
        return lax.rem(count(so_far[None] <= index[:, None]), jnp.int32(size)), so_far[-1]
    if dense or size <= _LONGEST_WALK:
        return _compact_by_entries(stored(mask.ravel()))
    # Packed into words, a sparse mask is walked in a time that follows its true entries.
    flags = stored(mask.astype(jnp.uint32)).ravel()
    lanes = stored(jnp.append(flags, np.zeros(-size % 32, np.uint32)))
    lanes = lanes.reshape(-1, 32)
    words = _reduce(lanes << lax.iota(jnp.uint32, 32)[None], 0, lax.bitwise_or)

    def walk_word(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        position, found, indices = carry

        def emit(inner: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            word, found, indices = inner
            lane = lax.population_count(~word & (word - 1)).astype(jnp.int32)
            return word & (word - 1), found + 1, put(indices, found, 32 * position + lane)

        start = take(words, position), found, indices
        return position + 1, *lax.while_loop(lambda inner: inner[0] != 0, emit, start)[1:]

    start = jnp.int32(0), jnp.int32(0), jnp.zeros(size, jnp.int32)
    _, found, indices = fused_while(lambda c: anywhere(c[0] < len(words)), walk_word, start)
    return indices, found


def _compact_by_entries(mask: Array) -> tuple[Array, Array]:
    def visit(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        position, found, indices = carry
        holds = take(mask, position).astype(jnp.int32)
        return position + 1, found + holds, put(indices, found, position * holds)

    start = jnp.int32(0), jnp.int32(0), jnp.zeros(len(mask), jnp.int32)
    _, found, indices = fused_while(lambda carry: carry[0] < len(mask), visit, start)
    return indices, found
