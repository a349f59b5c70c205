"""Choosing the best rows without sorting, which XLA does slowly on a CPU."""

from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmoead.xla.fusion import fused_while, stored
from jmoead.xla.indexing import NO_SLOT, put, take
from jmoead.xla.platform import forms
from jmoead.xla.reductions import (
    argmin,
    count,
    least,
    least_and_index,
    least_few,
    ordered_keys,
    tag_of,
    tagged,
)

# Beyond this many values, a tag would leave a float32 fewer than 11 significant bits.
_MOST_TAGGED = 4096


def kth_least(keys: Array, mask: Array, k: Any) -> Array:
    """The k-th least, from 1, of the integers `keys` (n,) in `mask`; the greatest if they are few.

    With nothing in `mask` the value means nothing.
    """
    return forms(cpu=_kth_by_bisection, accelerator=_kth_by_sorting)(keys, mask, k)


def _kth_by_sorting(keys: Array, mask: Array, k: Any) -> Array:
    counted = jnp.where(mask, keys, jnp.iinfo(keys.dtype).max)
    return take(jnp.sort(counted), jnp.maximum(jnp.minimum(k, count(mask)) - 1, 0))


def _kth_by_bisection(keys: Array, mask: Array, k: Any) -> Array:
    limits = jnp.iinfo(keys.dtype)
    counted = jnp.where(mask, keys, limits.max)

    def halve(bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bounds
        middle = (low & high) + ((low ^ high) >> 1)  # The mean, without overflow.
        enough = count(counted <= middle) >= k
        return jnp.where(enough, low, middle + 1), jnp.where(enough, middle, high)

    start = least(counted), ~least(jnp.where(mask, ~keys, limits.max))
    return fused_while(lambda bounds: bounds[0] < bounds[1], halve, start)[0]


def least_indices(values: Array, k: int) -> Array:
    """The indices of the `k` smallest of a vector, smallest first, to the precision of `tagged`."""
    size = len(values)
    if size > _MOST_TAGGED:
        return lax.top_k(-values, k)[1].astype(jnp.int32)
    keys = tagged(values, lax.iota(jnp.int32, size), size)
    return forms(cpu=_least_tags_in_turn, accelerator=_least_tags_at_once)(keys, k)


def _least_tags_at_once(keys: Array, k: int) -> Array:
    return tag_of(least_few(keys, k), len(keys))


def _least_tags_in_turn(keys: Array, k: int) -> Array:
    size, keys = len(keys), stored(keys)

    def record(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        found, previous, indices = carry
        key = _next_key(keys, previous)
        return found + 1, key, put(indices, found, tag_of(key, size))

    start = jnp.int32(0), _below_all(keys), jnp.zeros(k, jnp.int32)
    return lax.while_loop(lambda carry: carry[0] < k, record, start)[2]


def first_passing(values: Array, passes: Callable[[Array | None], Array], k: Any) -> Array:
    """The first of `least_indices(values, k)` that passes, or `NO_SLOT`. `k` may be traced.

    Args:
        values: (n,), finite.
        passes: Tests some indices, or given None, all n.
        k: The most that are tried.
    """
    return forms(cpu=_try_in_turn, accelerator=_try_all)(values, passes, k)


def _try_all(values: Array, passes: Callable[[Array | None], Array], k: Any) -> Array:
    index = lax.iota(jnp.int32, len(values))
    keys = ordered_keys(values)
    never = jnp.iinfo(keys.dtype).max
    key, first = least_and_index(jnp.where(passes(None), keys, never))
    ahead = count(((keys < key) | ((keys == key) & (index < first))) & (index != first))
    return jnp.where((key < never) & (ahead < k), first, NO_SLOT)


def _try_in_turn(values: Array, passes: Callable[[Array | None], Array], k: Any) -> Array:
    size = len(values)
    index = lax.iota(jnp.int32, size)
    if size > _MOST_TAGGED:
        mask = passes(None)
        first = argmin(jnp.where(mask, values, jnp.inf))
        value = take(values, first)
        ahead = count((values < value) | ((values == value) & (index < first)))
        return jnp.where(take(mask, first) & (ahead < k), first, NO_SLOT)
    keys = stored(tagged(values, index, size))

    def try_next(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        left, previous, _ = carry
        key = _next_key(keys, previous)
        tried = tag_of(key, size)
        return left - 1, key, jnp.where(passes(tried), tried, NO_SLOT)

    start = jnp.minimum(k, size), _below_all(keys), jnp.int32(NO_SLOT)
    return lax.while_loop(lambda c: (c[0] > 0) & (c[2] == NO_SLOT), try_next, start)[2]


def _below_all(keys: Array) -> Array:
    return jnp.asarray(jnp.iinfo(keys.dtype).min, keys.dtype)


def _next_key(keys: Array, previous: Array) -> Array:
    """The least of the distinct `keys` above `previous`."""
    return least(jnp.where(keys > previous, keys, jnp.iinfo(keys.dtype).max))


def best(criteria: Sequence[Array], k: Any) -> Array:
    """Marks the k rows that come first by these criteria in turn, each (n,), and then by index.

    Lower is better, and no value may be NaN.
    """
    return forms(cpu=_best_by_thresholds, accelerator=_best_by_sorting)(criteria, k)


def _best_by_sorting(criteria: Sequence[Array], k: Any) -> Array:
    index = lax.iota(jnp.int32, len(criteria[0]))
    order = lax.sort((*map(ordered_keys, criteria), index), num_keys=len(criteria))[-1]
    return jnp.zeros(len(index), bool).at[order].set(index < k, unique_indices=True)


def _best_by_thresholds(criteria: Sequence[Array], k: Any) -> Array:
    size = len(criteria[0])
    chosen, tied = jnp.zeros(size, bool), jnp.ones(size, bool)
    for values in (*criteria, lax.iota(jnp.int32, size)):
        keys = ordered_keys(values)
        threshold = kth_least(keys, tied, k - count(chosen))
        chosen |= tied & (keys < threshold)
        tied &= keys == threshold
    return chosen | tied


def tiered(tier: Any, values: Array) -> Array:
    """Integer keys in the order of `tier`, from 0 to 3, and then of the non-negative `values`.

    The values lose their last bit. No key is the largest integer.
    """
    keys = ordered_keys(jnp.abs(values))
    return (keys >> 1) + ((jnp.asarray(tier, keys.dtype) - 2) << (8 * keys.dtype.itemsize - 2))


def best_bidders(slots: Array, keys: Array, bidding: Array, n_slots: int) -> Array:
    """For each slot, the first row with the least key among those that bid for it, or `NO_SLOT`.

    Args:
        slots: The slots that each row bids for, (rows, K).
        keys: An integer for each bid, (rows, K).
        bidding: Which bids count, (rows, K) or (rows, 1).
        n_slots: The length of the result.
    """

    def least_by_slot(offers: Array, counted: Array) -> Array:
        none = np.asarray(jnp.iinfo(offers.dtype).max, offers.dtype)
        at_slots = jnp.full(n_slots, none, offers.dtype).at[slots]
        offers = jnp.where(counted, offers, none)
        return at_slots.min(offers, mode="promise_in_bounds", wrap_negative_indices=False)

    leading = bidding & (keys == take(least_by_slot(keys, bidding), slots))
    # The greatest unsigned integer reads as `NO_SLOT`.
    winners = least_by_slot(lax.broadcasted_iota(jnp.uint32, slots.shape, 0), leading)
    return lax.bitcast_convert_type(winners, jnp.int32)
