"""A bounded set of non-dominated points that takes newcomers.

A member's worth is its contribution to the additive epsilon indicator: how far the nearest rival
would have to move to dominate it. Crowded and lagging members both contribute little.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jmoead.ops.dominance.pareto import non_dominated
from jmoead.ops.thinning.near_rivals import remove_least_leads
from jmoead.xla.broadcasting import aligned
from jmoead.xla.fusion import fused_while, stored
from jmoead.xla.indexing import NO_SLOT, put, take
from jmoead.xla.platform import forms
from jmoead.xla.reductions import (
    argmin,
    bits_of,
    compact,
    fused_least,
    larger,
    lesser,
    over_objectives,
    rough_argmin,
    short_argmin,
)


class Members(NamedTuple):
    """The set's bookkeeping. At least one row is always vacant.

    Attributes:
        columns: The objectives, (n_obj, rows).
        leads: A positive lower bound on each contribution, or 0 in a vacant row, (rows,).
        champions: The row that is best in each objective, which is never crowded out, (n_obj,).
        free: A vacant row.
    """

    columns: Array
    leads: Array
    champions: Array
    free: Array

    @classmethod
    def of(cls, f: Array, offered: Array, spare: int) -> "Members":
        """The distinct non-dominated rows among those offered, and then `spare` vacant rows."""
        present = non_dominated(f, offered, distinct=True)
        leads = jnp.where(present, jnp.finfo(f.dtype).tiny, 0).astype(f.dtype)
        champions = short_argmin(jnp.where(present, f.T, jnp.inf))
        columns, leads = jnp.pad(f.T, ((0, 0), (0, spare))), jnp.pad(leads, (0, spare))
        return cls(columns, leads, champions, jnp.int32(len(leads) - 1))

    @property
    def present(self) -> Array:
        return self.leads > 0

    def moved(self, columns: Array, stretch: Array) -> "Members":
        """The same set on other axes, each of which makes a difference at least `stretch` times."""
        shrunk = self.leads * stretch.min()
        tiny = jnp.finfo(shrunk.dtype).tiny
        leads = jnp.where(self.present, jnp.where(shrunk > tiny, shrunk, tiny), 0)
        return self._replace(columns=columns, leads=leads)


def admit(
    members: Members, f: Array, offered: Array, scale: Array, least_trade: Any
) -> tuple[Members, Array]:
    """The set after each offered point has tried to join. If full, the least contributor leaves.

    A CPU takes them one at a time. An accelerator takes them all, and then cuts the set to size.

    Args:
        members: The set.
        f: The newcomers' objectives, (points, n_obj).
        offered: Which of them take part, (points,).
        scale: What each objective is divided by, (n_obj,).
        least_trade: A point counts as dominated unless it gains this much on a rival for each unit
            that it loses. The loss counts as at most 1, so a wrong scale cannot shut a point out.

    Returns:
        The set, and the row that each newcomer now holds, or the number of rows if none, (points,).
    """
    per_unit = 1 / scale

    def epsilon(ahead: Array) -> Array:
        """The indicator of a rival that a point is ahead of by these amounts, (..., n_obj)."""
        ahead = jnp.multiply(*aligned(ahead, per_unit))
        loss = over_objectives(larger, -ahead)
        return over_objectives(larger, ahead) - least_trade * jnp.where(loss < 1, loss, 1)

    take_in = forms(cpu=_admit_in_turn, accelerator=_admit_together)
    return take_in(members, f, offered, epsilon)


def _admit_in_turn(
    members: Members, f: Array, offered: Array, epsilon: Callable[[Array], Array]
) -> tuple[Members, Array]:
    size, tiny = len(members.leads), jnp.finfo(f.dtype).tiny

    def contribution(columns: Array, rivals: Array, point: Array) -> Array:
        leads = jnp.where(rivals, epsilon(columns.T - point[None]), jnp.inf)
        # Read as integers, negative floats are in the wrong order, but only their sign matters.
        return lax.bitcast_convert_type(fused_least(bits_of(leads)), leads.dtype)

    def make_room(members: Members, own: Array) -> Members:
        """The set without its least contributor.

        Bounds are made exact only when they are the least, until one stays the least.
        """

        def check(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            leads, row, before = carry

            def measured() -> Array:
                rivals = (leads > 0) & (lax.iota(jnp.int32, size) != row)
                return contribution(members.columns, rivals, take(members.columns.T, row))

            exact = lax.cond(before == NO_SLOT, lambda: own, measured)
            exact = jnp.where((members.champions == row).any(), jnp.inf, jnp.maximum(exact, 0))
            leads = put(leads, row, exact)
            return leads, rough_argmin(leads), row

        def unsettled(carry: tuple[Array, Array, Array]) -> Array:
            leads, row, before = carry
            return (before == NO_SLOT) | ((take(leads, row) > 0) & (row != before))

        start = members.leads, members.free, jnp.int32(NO_SLOT)
        leads, weakest, _ = lax.while_loop(unsettled, check, start)
        return members._replace(leads=put(leads, weakest, 0), free=weakest)

    def join(members: Members, point: Array, own: Array) -> Members:
        columns, leads, champions, row = members
        records = take(columns.ravel(), size * lax.iota(jnp.int32, len(point)) + champions)
        beaten = stored(jnp.where(point < records, champions, NO_SLOT))
        # A champion's bound was not kept up, so a former one needs one that surely holds.
        former = over_objectives(jnp.logical_or, lax.iota(jnp.int32, size)[:, None] == beaten[None])
        against = epsilon(point[None] - columns.T)
        leads = jnp.where(against > 0, lesser(jnp.where(former, tiny, against), leads), 0)
        leads = stored(leads)
        champions = jnp.where((beaten != NO_SLOT) | (take(leads, champions) <= 0), row, champions)
        columns = lax.dynamic_update_index_in_dim(columns, point, row, 1)
        return make_room(Members(columns, leads, champions, row), own)

    def try_next(carry: tuple[Array, Members, Array, Array]) -> tuple[Array, Members, Array, Array]:
        index, members, rows, entrants = carry
        point = take(f, index)
        own = contribution(members.columns, members.present, point)
        rows, entrants = put(rows, index, members.free), put(entrants, members.free, index)
        # A loop of one trip or none, unlike a `cond`, updates its arrays in place.
        members, _ = lax.while_loop(
            lambda inner: inner[1],
            lambda inner: (join(inner[0], point, own), jnp.bool_(False)),
            (members, take(offered, index) & (own > 0)),
        )
        return index + 1, members, rows, entrants

    start = jnp.int32(0), members, jnp.zeros(len(f), jnp.int32), jnp.zeros(size, jnp.int32)
    _, members, rows, entrants = fused_while(lambda carry: carry[0] < len(f), try_next, start)
    stayed = (take(entrants, rows) == lax.iota(jnp.int32, len(f))) & (take(members.leads, rows) > 0)
    return members, jnp.where(stayed, rows, size)


def _admit_together(
    members: Members, f: Array, offered: Array, epsilon: Callable[[Array], Array]
) -> tuple[Members, Array]:
    size, pool = len(members.leads), jnp.concatenate([members.columns.T, f])
    index = lax.iota(jnp.int32, len(pool))
    covered = members.present[None] & (epsilon(members.columns.T[None] - f[:, None]) <= 0)
    fresh = offered & ~covered.any(1)
    ahead = f[None] - pool[:, None]
    beaten = (epsilon(ahead) <= 0) & ((index[None, size:] < index[:, None]) | (epsilon(-ahead) > 0))
    left = jnp.append(members.present, fresh) & ~(beaten & fresh[None]).any(1)
    # With a large `least_trade`, points can beat each other in a circle.
    left = jnp.where(left.any(), left, jnp.append(members.present, fresh))
    champions = argmin(jnp.where(left, pool.T, jnp.inf))

    def leads_of(own: Array) -> Array:
        return epsilon(pool - take(pool, own)[None])

    is_champion = (index[:, None] == champions[None, : size - 1]).any(1)
    left = remove_least_leads(leads_of, left, is_champion, size - 1)
    vacant, arrivals = compact(~left[:size])[0], jnp.cumsum(left[size:], dtype=jnp.int32)
    rows = jnp.where(left[size:], take(vacant, jnp.maximum(arrivals - 1, 0)), size)
    present = left[:size].at[rows].set(True, mode="drop")
    return Members(
        columns=members.columns.at[:, rows].set(f.T, mode="drop"),
        leads=jnp.where(present, jnp.finfo(f.dtype).tiny, 0).astype(f.dtype),
        champions=jnp.minimum(take(jnp.append(index[:size], rows), champions), size - 1),
        free=take(vacant, arrivals[-1]),
    ), rows
