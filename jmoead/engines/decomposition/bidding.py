"""Writing children into the slots they bid for."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmoead.core.population import Population
from jmoead.parts.view import View
from jmoead.xla.batching import anywhere, in_own_lanes, when
from jmoead.xla.fusion import fused, stored, stored_on_cpu
from jmoead.xla.indexing import NO_SLOT, put, take
from jmoead.xla.order_statistics import best_bidders
from jmoead.xla.platform import forms, per_device
from jmoead.xla.reductions import compact, ordered_keys

# A child meets about this many holders or more, so a larger batch is quicker costing all at once.
_HOLDERS_MET = 8


def costs_all_holders_first(batch_size: int, pop_size: int) -> bool:
    """Whether it pays to cost every holder before a batch bids, and not each when it is met."""
    return per_device(cpu=batch_size > max(1, pop_size // _HOLDERS_MET), accelerator=False)


def keeps_holder_costs(batch_size: int) -> bool:
    """Whether `HolderCosts` pay, for children that meet every holder."""
    return per_device(cpu=batch_size == 1, accelerator=False)


class HolderCosts(NamedTuple):
    """Each slot's cost for its holder, kept between children, most of whom change nothing.

    Attributes:
        reference: The point that they were measured from. It is infinite once a holder has changed.
    """

    costs: Array
    reference: Array

    @classmethod
    def unknown(cls, population: Population) -> "HolderCosts":
        return cls(population.violation, jnp.full_like(population.f[0], jnp.inf))

    def refresh(self, view: View) -> "HolderCosts":
        changed = (self.reference != view.reference).any()
        costs = when(changed, lambda _: view.holder_costs_of(view.population), self.costs)
        return HolderCosts(costs, view.reference)

    def after(self, bids: Array) -> "HolderCosts":
        return self._replace(reference=jnp.where((bids != NO_SLOT).any(), jnp.inf, self.reference))


def place(view: View, children: Population, bids: Array) -> Population:
    """The population once each slot has taken its best bidder. `bids` is (children, K)."""
    if children.size == 1:
        return _place_only_child(view.population, children, bids[0])
    if bids.size < view.population.size:
        return _scatter_winners(view, children, bids)
    find_winners = forms(cpu=_winners_in_turn, accelerator=_winners_at_once)
    winners = stored_on_cpu(find_winners(view, children, bids))
    return children.take(jnp.maximum(winners, 0)).where(winners != NO_SLOT, view.population)


def _scatter_winners(view: View, children: Population, bids: Array) -> Population:
    child = lax.broadcasted_iota(jnp.int32, bids.shape, 0)
    wins = take(_winners_at_once(view, children, bids), jnp.maximum(bids, 0)) == child
    slots = jnp.where(wins & (bids != NO_SLOT), bids, view.population.size).ravel()

    def write(rows: Array, new: Array) -> Array:
        return rows.at[slots].set(jnp.repeat(new, bids.shape[1], axis=0), mode="drop")

    return jax.tree.map(write, view.population, children)


def close_gaps(bids: Array) -> Array:
    """One child's bids with any `NO_SLOT` moved to the end, where `place` stops."""
    order, total = compact(bids >= 0)
    return jnp.where(lax.iota(jnp.int32, len(bids)) < total, take(bids, order), NO_SLOT)


def gains(view: View, children: Population, bids: Array, placed: Population) -> Array:
    """Each child's relative gains over the former holders of the slots that it has in `placed`."""

    def of_child(child: Population, slots: Array) -> Array:
        held = (slots != NO_SLOT) & (take(placed.born, slots.clip(0)) == child.born)
        return jnp.where(held, view.contest(child, slots.clip(0)).gain, 0).sum()

    return jax.vmap(of_child)(children, bids)


def _place_only_child(population: Population, child: Population, slots: Array) -> Population:
    """The population with the child in each of these slots.

    Most children take no slot, so a loop over the bids beats a scatter of all K.
    """

    def has_bid(carry: tuple[Array, Population]) -> Array:
        position = carry[0]
        return anywhere(take(slots, position.clip(max=len(slots) - 1)) >= 0) & (
            position < len(slots)
        )

    def write(carry: tuple[Array, Population]) -> tuple[Array, Population]:
        position, population = carry
        slot = take(slots, position)
        row = jnp.maximum(slot, 0)
        # Under `vmap` the loop goes on while any run has a bid left; the others rewrite row 0.
        point = in_own_lanes(slot >= 0, child.take(0), population.take(row))
        return position + 1, jax.tree.map(lambda rows, new: put(rows, row, new), population, point)

    if not len(slots):
        return population
    return lax.while_loop(has_bid, write, (jnp.int32(0), population))[1]


def _winners_in_turn(view: View, children: Population, bids: Array) -> Array:
    """`_winners_at_once`, a bid at a time and without a scatter."""
    costs = view.cost(children.f[:, None, :], jnp.maximum(bids, 0))
    excess = jnp.broadcast_to(view.excess(children)[:, None], bids.shape)
    costs, excess, slots = stored((costs.ravel(), excess.ravel(), bids.ravel()))

    def hear(bid: Array, leaders: Array) -> Array:
        slot = take(slots, bid)
        leader = take(leaders, jnp.maximum(slot, 0))
        new, old = ([take(values, at) for values in (excess, costs)] for at in (bid, leader))
        wins = (leader == NO_SLOT) | jnp.where(new[0] == old[0], new[1] < old[1], new[0] < old[0])
        return put(leaders, jnp.maximum(slot, 0), jnp.where(wins & (slot != NO_SLOT), bid, leader))

    nobody = jnp.full(view.population.size, NO_SLOT, jnp.int32)
    leaders = fused(
        lambda start: lax.fori_loop(jnp.int32(0), jnp.int32(bids.size), hear, start), nobody
    )
    return jnp.where(leaders == NO_SLOT, NO_SLOT, lax.div(leaders, jnp.int32(bids.shape[1])))


def _winners_at_once(view: View, children: Population, bids: Array) -> Array:
    """Each slot's child or `NO_SLOT`: the least violation, then the least cost, then the first."""
    slots, leading, n_slots = jnp.maximum(bids, 0), bids != NO_SLOT, view.population.size
    if children.constrained:
        offers = jnp.where(leading, view.excess(children)[:, None], jnp.inf)
        least = jnp.full(n_slots, jnp.inf, offers.dtype).at[slots].min(offers)
        leading &= offers == take(least, slots)
    # One rounding of each cost must serve both the minimum and the comparison with it.
    costs = stored(ordered_keys(view.cost(children.f[:, None, :], slots)))
    return best_bidders(slots, costs, leading, n_slots)
