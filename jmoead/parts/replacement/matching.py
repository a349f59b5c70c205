"""Replacement by the preferences of subproblems and points for each other."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jmoead.core.population import Population
from jmoead.core.pytree import size
from jmoead.ops.deferred_acceptance import matched_points
from jmoead.ops.geometry import in_units, nearest_rows, unit_vectors
from jmoead.ops.pairs import Pair, PointSet, fold_over_pairs, squared_gap
from jmoead.ops.proximity import nearest_with_penalties
from jmoead.parts.replacement.generation import GenerationReplacement, merit
from jmoead.parts.view import Brood, View
from jmoead.xla.fusion import fused, fused_while
from jmoead.xla.indexing import NO_SLOT, put, take
from jmoead.xla.order_statistics import best_bidders
from jmoead.xla.platform import on_cpu
from jmoead.xla.reductions import argmin, compact, count, ordered_keys, over_objectives
from jmoead.xla.scatter import scatter

_Proposals = tuple[Array, Array, Array, Array, Array]


class _Wishes:
    """How the subproblems rank a set of points."""

    def __init__(self, view: View, points: Population) -> None:
        self.view = view
        self.columns, self.excess = lax.optimization_barrier(
            (view.offset(points.f).T, view.excess(points))
        )

    def keys(self, slot: Array, available: Array | bool = True) -> Array:
        cost = self.view.scalarizing.cost(self.columns.T, self.view.subproblems.coefficients(slot))
        keys = merit(self.excess, cost)
        return jnp.where(available, keys, jnp.iinfo(keys.dtype).max)

    def favorite(self, slot: Array, available: Array) -> Array:
        return argmin(self.keys(slot, available))

    def favorites(self, available: Array) -> Array:
        """Every slot's `favorite`, found side by side, which needs no step across lanes."""
        coefficients = self.view.subproblems.coefficients()
        slots = PointSet.of(coefficients)
        offers = PointSet.of(self.columns.T).keep(available)
        excess = take(self.excess, offers.rows)

        def offer(best: tuple[Array, Array], pair: Pair) -> tuple[Array, Array]:
            held, winners = best
            cost = self.view.scalarizing.cost(pair.a.T, pair.b.T)
            keys = lax.optimization_barrier(merit(take(excess, pair.i), cost))
            winners = lax.optimization_barrier(jnp.where(keys < held, pair.i, winners))
            # Going by the new winners lets XLA update both in place.
            return jnp.where(winners == pair.i, keys, held), winners

        worst = jnp.iinfo(ordered_keys(excess).dtype)
        start = (
            jnp.full(slots.width, worst.max, worst.dtype),
            jnp.full(slots.width, NO_SLOT, jnp.int32),
        )
        return take(
            offers.rows, fold_over_pairs(offer, start, offers, slots)[1][: len(coefficients)]
        )


class StableMatching(GenerationReplacement):
    """Matches slots and points one to one, so that no two would rather have each other (STM).

    A subproblem prefers a lower cost. A point prefers a nearer direction, on objectives scaled
    from the ideal point to the worst of the parents and children. The subproblems propose.
    """

    def assign(self, state: Any, view: View, points: Population, brood: Brood) -> Array:
        pop_size, wishes = view.population.size, _Wishes(view, points)
        scaled = in_units(points.f, view.ideal, points.extent()[1] - view.ideal)
        units = lax.optimization_barrier(jnp.nan_to_num(unit_vectors(scaled)).T)

        def appeal(slot: Array) -> Array:
            return ordered_keys(squared_gap(take(view.subproblems.directions, slot), units))

        if not on_cpu():
            return matched_points(jnp.ones(pop_size, bool), wishes.keys, appeal)

        # A point's partner only improves, so a slot skips every point that would refuse it.
        def propose(carry: _Proposals) -> _Proposals:
            slot, waiting, held, partners, rows = carry
            gaps = lax.optimization_barrier(appeal(slot))
            row = wishes.favorite(slot, gaps < held)
            # However XLA rounds a recomputed gap, the held one falls, and so the loop ends.
            gap = jnp.minimum(take(gaps, row), take(held, row) - 1)
            jilted, gap = lax.optimization_barrier((take(partners, row), gap))
            return (
                jnp.where(jilted == NO_SLOT, waiting, jilted),
                waiting + (jilted == NO_SLOT).astype(jnp.int32),
                put(held, row, gap),
                put(partners, row, slot),
                put(rows, slot, row),
            )

        held = ordered_keys(jnp.full(points.size, jnp.inf, float))
        partners, rows = jnp.full(points.size, NO_SLOT, jnp.int32), jnp.zeros(pop_size, jnp.int32)
        start = jnp.int32(0), jnp.int32(1), held, partners, rows
        return fused_while(lambda carry: carry[0] < pop_size, propose, start)[-1]


class Interrelationship(GenerationReplacement):
    """Points name the emptiest subproblems near them, which take the best that named them (IR).

    A subproblem that no feasible point named takes its best point that is not yet taken, in the
    order of the slots. Nearness is between a direction and a point's offset, both scaled to sum 1.

    Attributes:
        related_subproblems: K_d, how many subproblems a point names: those with the least sum of
            its distance and the number of points whose nearest they are.
        related_points: K_s, how many of the points that name it a subproblem considers, parents
            first.
    """

    related_subproblems: int = size(default=2)
    related_points: int = size(default=8)

    def assign(self, state: Any, view: View, points: Population, brood: Brood) -> Array:
        pop_size, feasible = view.population.size, view.excess(points) == 0
        named = self._named(view, points, feasible)
        keys = merit(jnp.zeros(()), view.cost(points.f[:, None, :], named))
        rows = _best_of_first(named, keys, feasible, self.related_points, pop_size)
        return _fill(_Wishes(view, points), rows)

    def _named(self, view: View, points: Population, feasible: Array) -> Array:
        pop_size = view.population.size
        shares, columns = lax.optimization_barrier(
            (_on_simplex(view.offset(points.f)), _on_simplex(view.subproblems.directions).T)
        )
        crowds = scatter(
            jnp.zeros(pop_size, jnp.int32), nearest_rows(shares, columns.T), feasible, "add"
        )
        return nearest_with_penalties(
            shares, columns, crowds, min(self.related_subproblems, pop_size)
        )


def _on_simplex(vectors: Array) -> Array:
    total = over_objectives(jnp.add, jnp.abs(vectors))[..., None]
    return vectors / jnp.where(total > 0, total, 1)


def _best_of_first(slots: Array, keys: Array, counted: Array, limit: int, n_slots: int) -> Array:
    """For each slot, the row with the least key of the first `limit` that name it, or `NO_SLOT`.

    `slots` and `keys` are (rows, K), and only the `counted` rows take part.
    """
    if not on_cpu():
        row = lax.iota(jnp.int32, len(slots))
        named = (slots[:, :, None, None] == slots[None, None]).any(-1)
        heard = count(named & counted[None, None] & (row[None, None] < row[:, None, None]))
        return best_bidders(slots, keys, counted[:, None] & (heard < limit), n_slots)

    def arrive(tallies: Array, entry: tuple[Array, ...]) -> tuple[Array, None]:
        slot, key, row, counts = entry
        heard, best, winner = take(tallies, slot)
        wins = counts & (heard < limit) & (key < best)
        tally = jnp.stack(
            [
                heard + counts.astype(heard.dtype),
                jnp.where(wins, key, best),
                jnp.where(wins, row, winner),
            ]
        )
        return put(tallies, slot, lax.optimization_barrier(tally)), None

    rows = lax.broadcasted_iota(keys.dtype, slots.shape, 0)
    entries = slots.ravel(), keys.ravel(), rows.ravel(), jnp.repeat(counted, slots.shape[1])
    nobody = jnp.tile(jnp.array([0, jnp.iinfo(keys.dtype).max, NO_SLOT], keys.dtype), (n_slots, 1))
    tallies = fused(lambda start: lax.scan(arrive, start, entries)[0], nobody)
    return tallies[:, 2].astype(jnp.int32)


def _fill(wishes: _Wishes, rows: Array) -> Array:
    """`rows` once each slot without one has taken its favourite of the points left."""
    n_points = len(wishes.excess)
    unserved, n_unserved = compact(rows == NO_SLOT)
    taken = jnp.where(rows == NO_SLOT, n_points, rows)
    free = scatter(jnp.ones(n_points, jnp.int32), taken, 0)
    if not on_cpu():
        found = matched_points(
            rows == NO_SLOT,
            lambda slot: wishes.keys(slot, free > 0),
            lambda k: jnp.full(n_points, k),
        )
        return jnp.where(rows == NO_SLOT, found, rows)
    # Most slots find their first wish still free, and need no search of their own.
    first_wishes = wishes.favorites(free > 0)

    def serve(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        position, free, rows = carry
        slot = take(unserved, position)
        wish = take(first_wishes, slot)
        row = lax.cond(take(free, wish) > 0, lambda: wish, lambda: wishes.favorite(slot, free > 0))
        return position + 1, put(free, row, 0), put(rows, slot, row)

    return fused_while(lambda carry: carry[0] < n_unserved, serve, (jnp.int32(0), free, rows))[2]
