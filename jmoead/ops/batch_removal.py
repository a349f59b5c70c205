"""Greedy removal for accelerators: many points go in each round, so the rounds are few."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmoead.core.batching import in_rounds
from jmoead.core.draws import Draws
from jmoead.core.indexing import take
from jmoead.ops.reductions import count, tagged

# (a point's index, which points are left) -> its room. No removal may lower another's room.
Room = Callable[[Array, Array], Array]

_QUOTA_GROWTH = 1.5
_LARGEST_QUOTA_SHARE = 1 / 3
_SHUFFLED_PER_QUOTA = 4


class Removal(NamedTuple):
    """Which points are left, and the room that each of the others had when it went, (width,)."""

    left: Array
    rooms: Array


def removed_in_rounds(present: Array, size: Array | int, room: Room) -> Removal:
    """Removes the points with the least room from the mask `present`, until `size` are left.

    A round lines the points up by room, and measures each again as if all before it had gone. With
    k still to remove, those that are then no roomier than today's k-th would also have gone one at
    a time, and go together. That alone can take a round for each point, so a quota goes in any
    case. It starts at 1 and grows, which keeps the rounds to about 5 log k at the worst.
    """
    width = len(present)
    index, dtype = lax.iota(jnp.int32, width), jnp.result_type(float)

    def keys_of(rooms: Array, left: Array) -> Array:
        keys = tagged(rooms, index, width)
        return jnp.where(left, keys, jnp.iinfo(keys.dtype).max)

    def one_round(turn: Array, state: Removal) -> Removal:
        left, surplus = state.left, jnp.maximum(count(state.left) - size, 0)
        quota = jnp.minimum(surplus * _LARGEST_QUOTA_SHARE, _QUOTA_GROWTH**turn)
        last = jnp.maximum(jnp.ceil(quota).astype(jnp.int32) - 1, 0)
        rooms = lax.optimization_barrier(jax.vmap(room, (0, None))(index, left))
        keys = keys_of(rooms, left)
        ranked = jnp.sort(keys, stable=False)
        # Where room grows steadily along a front, the quota would otherwise leave one long gap.
        last_shuffled = take(ranked, jnp.minimum(last * _SHUFFLED_PER_QUOTA, width - 1))
        head = left & (rooms < jnp.inf) & (keys <= last_shuffled)
        chance = Draws(turn.astype(jnp.uint32), jnp.uint32(0)).bits("line", (width,)) >> 10
        line = jnp.where(head, jnp.iinfo(keys.dtype).min + chance.astype(keys.dtype), keys)
        later = jax.vmap(lambda own, place: room(own, left & (line >= place)))(index, line)
        later = jnp.maximum(jnp.minimum(later, jnp.finfo(dtype).max), rooms)
        # One rounding of each room must serve both the sort and the comparison with its result.
        later_keys = lax.optimization_barrier(jnp.maximum(keys_of(later, left), keys))
        level = take(ranked, jnp.maximum(surplus - 1, 0))
        level = jnp.maximum(level, take(jnp.sort(later_keys, stable=False), last))
        goes = (later_keys <= level) & (surplus > 0)
        return Removal(left & ~goes, jnp.where(goes, later, state.rooms))

    start = Removal(present, jnp.zeros(width, dtype))
    return in_rounds(lambda state: count(state.left) > size, one_round, start)
