"""The evaluated and the pending points that a surrogate learns from, at a fixed capacity."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmoead.core.population import Population, least_violating
from jmoead.core.pytree import Module
from jmoead.core.space import Space
from jmoead.engines.noise.tally import Tally, with_values
from jmoead.engines.state import Batch
from jmoead.ops.axes import axes_of
from jmoead.ops.decades import with_every_decade
from jmoead.ops.dominance.pareto import non_dominated
from jmoead.ops.far_values import body_of, lone_bests
from jmoead.ops.hypervolume.subsets import SWEEPS, boxed
from jmoead.ops.regression.features import feature_distances, features_of
from jmoead.ops.regression.gaussian_process import TIE
from jmoead.parts.archives.hypervolume import best_subset
from jmoead.xla.batching import when
from jmoead.xla.indexing import take
from jmoead.xla.reductions import column_extremes, compact, count

# The share of a full store that the front may take. The rest tells the model where not to go.
_FRONT_SHARE = 0.75
_SPARED_SHARE = 0.2
_FAR_MARGIN = 0.1
# How far past the front an unbounded variable is searched, as a share of a mutation's reach.
_OUTREACH = 0.5


class Replicates(NamedTuple):
    """The evaluations behind each row of a noisy problem's evidence.

    Attributes:
        counts: How many succeeded, at least 1, (rows,).
        failures: How many did not, (rows,).
        deviations: The standard deviation of one, like `Evidence.values`.
        units: What 1 in those values is in each objective and constraint.
    """

    counts: Array
    failures: Array
    deviations: Array
    units: Array


class Evidence(NamedTuple):
    """The trials as the models take them: first those with values, then failed, then pending.

    Attributes:
        frame: The box of the features, which spans the bounds and any trial outside them.
        features: (n_features, rows).
        values: A row for each objective and constraint, of a size about 1, and one that is
            positive where the evaluation failed, (models, rows).
        n_valid: Where the rows with values end.
        n_back: Where the failed ones end.
        n_placed: Where the pending ones end.
    """

    rows: Population
    frame: Space
    features: Array
    values: Array
    n_valid: Array
    n_back: Array
    n_placed: Array
    replicates: Replicates | None = None

    @property
    def pending(self) -> Array:
        index = lax.iota(jnp.int32, self.rows.size)
        return (index >= self.n_back) & (index < self.n_placed)

    @property
    def chances_below_least(self) -> Array:
        """How far to believe a model that promises less than an objective's least value, 0.

        Trials that tie there suggest a floor, such as no cost or no error. A smooth model cannot
        know one, and would send point after point to break through it.
        """
        objectives = self.values[: self.rows.f.shape[1]]
        ties = count((abs(objectives) <= TIE) & self.rows.valid[None])
        return 1 / jnp.maximum(ties, 1).astype(float) ** 2

    @property
    def n_models(self) -> Array:
        """How many models are in use: that of failure only once something has failed."""
        return len(self.values) - (self.n_back == self.n_valid).astype(jnp.int32)


class TrainingSet(Module):
    """Evaluated points, of which the most redundant leave when there is no room, and pending ones.

    Attributes:
        points: The first `stored` rows are in use. Those that are not `valid` failed.
        pending_x: The points that were handed out last, each in the row of its id.
        pending_ids: Their ids, or -1 once they are back.
        tally: For a noisy problem, each point's evaluations. Its values are then their means.
    """

    points: Population
    stored: Array
    pending_x: Array
    pending_ids: Array
    tally: Tally | None = None

    @classmethod
    def of(cls, first: Population, capacity: int, most_pending: int) -> Self:
        return cls(
            points=first.join(first.empty(capacity - first.size)),
            stored=jnp.int32(first.size),
            pending_x=first.empty(most_pending).x,
            pending_ids=jnp.full(most_pending, -1, jnp.int32),
        )

    def region(self, space: Space) -> Space:
        """The bounded space that is modelled and searched.

        In an unbounded variable it spans the trials, and reaches out from the best of them. Only
        good points move it, since a search of the models is drawn to wherever nothing is known.
        """
        if not space.layout.has_unbounded:
            return space
        points, is_stored = self.points, lax.iota(jnp.int32, self.points.size) < self.stored
        is_best = jnp.where(points.valid.any(), front_of(points), is_stored)
        reached = [
            points.x + _OUTREACH * (end - points.x) for end in jax.vmap(space.step_bounds)(points.x)
        ]
        x = jnp.vstack([points.x, self.pending_x, *reached])
        counted = jnp.hstack([is_stored, self.pending_ids >= 0, is_best, is_best])[:, None]
        (lower, upper), is_free = column_extremes(x, counted, counted), space.layout.unbounded_mask
        return Space(
            lower=jnp.where(is_free, space.clip(lower), space.lower),
            upper=jnp.where(is_free, space.clip(upper), space.upper),
            layout=dataclasses.replace(space.layout, unbounded=None),
        )

    def evidence(self, space: Space, any_out: Array) -> Evidence:
        """The trials as the models take them; the pending ones only if `any_out`."""
        points, pending = self.points, (self.pending_ids >= 0) & any_out
        stored = lax.iota(jnp.int32, points.size) < self.stored
        kinds = jnp.hstack(
            [jnp.where(points.valid, 0, jnp.where(stored, 1, 3)), jnp.where(pending, 2, 3)]
        )
        order = jnp.argsort(kinds)
        rows = points.join(points.empty(len(pending)).replace(x=self.pending_x)).take(order)
        values, units = _scaled_values(rows)
        values = jnp.vstack([values, jnp.where(take(kinds, order) == 1, 1.0, -1.0)])
        counts = count(points.valid), self.stored, self.stored + count(pending)
        region, is_stored = self.region(space), stored[:, None]
        lower, upper = column_extremes(points.x, is_stored, is_stored)
        lower, upper = jnp.minimum(lower, region.lower), jnp.maximum(upper, region.upper)
        frame = region.replace(lower=lower, upper=upper)
        evidence = Evidence(rows, frame, features_of(rows.x, frame), values, *counts)
        if self.tally is None:
            return evidence
        tally = _rows_of(_padded(self.tally, len(pending)), order)
        return evidence._replace(replicates=_replicates(tally, rows, units[:, 0]))

    def tallied(self) -> Self:
        """The same evaluations of a noisy problem, with those of one point in one row."""
        points = self.points
        is_stored = lax.iota(jnp.int32, points.size) < self.stored
        return self._merged(points, Tally.blank(points), is_stored, is_stored)

    def with_pending(self, batch: Batch) -> Self:
        room = len(self.pending_ids)
        rows = jnp.where(
            batch.real & (lax.iota(jnp.int32, len(batch.ids)) < room), batch.ids % room, room
        )
        return self.replace(
            pending_x=self.pending_x.at[rows].set(batch.x, mode="drop"),
            pending_ids=self.pending_ids.at[rows].set(batch.ids, mode="drop"),
        )

    def with_values(self, children: Population, batch: Batch, space: Space) -> Self:
        """After the `real` rows of `batch` came back as `children`."""
        capacity = self.points.size
        pool = self.points.join(children)
        kept = jnp.concatenate([lax.iota(jnp.int32, capacity) < self.stored, batch.real])

        def thin(kept: Array) -> Array:
            return _thin(pool, kept, capacity, self.region(space))

        kept = when(count(kept) > capacity, thin, kept)
        rows, stored = compact(kept)
        back = self._are_back(batch)
        return self.replace(
            points=pool.take(rows[:capacity]).keep(lax.iota(jnp.int32, capacity) < stored),
            stored=stored,
            pending_ids=jnp.where(back, -1, self.pending_ids),
        )

    def with_samples(
        self, children: Population, batch: Batch, space: Space, judge: Callable[[Self], Population]
    ) -> Self:
        """`with_values` for a noisy problem. What `judge` expects decides which points leave."""
        assert self.tally is not None
        capacity, tally = self.points.size, _padded(self.tally, children.size)
        is_used = jnp.concatenate([lax.iota(jnp.int32, capacity) < self.stored, batch.real])
        is_new = jnp.pad(batch.real, (capacity, 0))
        grown = self._merged(self.points.join(children), tally, is_used, is_new)
        kept = lax.iota(jnp.int32, grown.points.size) < grown.stored

        def thin(kept: Array) -> Array:
            # The most repeated points hold what is known of the noise.
            assert grown.tally is not None
            counts, rows = lax.top_k(grown.tally.successes, int(_SPARED_SHARE * capacity))
            spared = jnp.zeros_like(kept).at[rows].set(counts > 1)
            return _thin(judge(grown), kept, capacity, grown.region(space), spared)

        kept = when(grown.stored > capacity, thin, kept)
        pending_ids = jnp.where(self._are_back(batch), -1, self.pending_ids)
        return grown._only(kept, capacity).replace(pending_ids=pending_ids)

    def _are_back(self, batch: Batch) -> Array:
        return ((self.pending_ids[:, None] == batch.ids[None]) & batch.real[None]).any(1)

    def _merged(self, pool: Population, tally: Tally, is_used: Array, is_new: Array) -> Self:
        """With each new row of `pool` counted in the first used row that has the same point."""
        is_same = (pool.x[:, None] == pool.x[None]).all(-1) & is_used[None]
        homes = lax.argmax(is_same, 1, jnp.int32)
        tally = tally.add(homes, pool, is_new)
        # One mishap does not cost a point that has a value.
        is_valid = (tally.successes > 0) & (tally.successes >= tally.failures)
        merged = self.replace(points=with_values(pool, tally.mean, is_valid), tally=tally)
        return merged._only(is_used & (homes == lax.iota(jnp.int32, pool.size)), pool.size)

    def _only(self, kept: Array, capacity: int) -> Self:
        assert self.tally is not None
        rows, stored = compact(kept)
        rows, is_used = rows[:capacity], lax.iota(jnp.int32, capacity) < stored
        # The last row of the padded tally is blank.
        tally = _rows_of(_padded(self.tally, 1), jnp.where(is_used, rows, len(kept)))
        return self.replace(points=self.points.take(rows).keep(is_used), stored=stored, tally=tally)


def front_of(points: Population) -> Array:
    """The distinct non-dominated rows among the feasible, or else among the least violating."""
    return non_dominated(points.f, least_violating(points), distinct=True)


def best_of(points: Population, size: int) -> Population:
    """At most `size` points of the front, chosen for hypervolume."""
    front = points.keep(front_of(points))
    axes = axes_of(front.f, front.valid)
    rows = best_subset(front, min(size, front.size - 1), SWEEPS, axes.for_answer)
    return front.take(with_every_decade(rows, front.f, front.valid, axes))


def without_far_values(points: Population) -> Array:
    """Their objectives, with a penalty or the like brought to just beyond the other values.

    A lone best among the given points may be a typo, which would draw every later point to it. So
    it only ties with the next best, until another comes near.
    """
    is_lone, second = lone_bests(points.f, points.valid)
    points = points.replace(
        f=jnp.where(is_lone & (points.born < 0)[:, None], second[None], points.f)
    )
    low, high, _ = body_of(points.f, points.valid)
    margin = _FAR_MARGIN * (high - low)
    return jnp.clip(points.f, (low - margin)[None], (high + margin)[None])


def _scaled_values(rows: Population) -> tuple[Array, Array]:
    """Halved objectives from their least and constraints from 0, and the units that they are in.

    Those are their upper quartiles.
    """
    rows = rows.replace(f=without_far_values(rows))
    values = jnp.vstack([rows.f.T / 2 - rows.extent()[0][:, None] / 2, rows.g.T])
    values = jnp.where(rows.valid[None], values, 0)
    sizes = jnp.sort(jnp.abs(values), axis=1, descending=True)
    unit = jnp.take_along_axis(sizes, (sizes > 0).sum(1, keepdims=True) // 4, axis=1)
    unit = jnp.where(unit > 0, unit, 1)
    return jnp.clip(values / unit, -1e12, 1e12), unit


def _replicates(tally: Tally, rows: Population, units: Array) -> Replicates:
    units = units.at[: rows.f.shape[1]].multiply(2)
    deviations = jnp.where(rows.valid[None], tally.deviation.T / units[:, None], 0)
    # Whether a point fails is taken as exact.
    deviations = jnp.pad(jnp.minimum(deviations, 1e6), ((0, 1), (0, 0)))
    counts = jnp.where(rows.valid, tally.successes, 1).astype(float)
    return Replicates(counts, tally.failures.astype(float), deviations, units)


def _padded(tally: Tally, rows: int) -> Tally:
    return Tally._make(jnp.pad(leaf, [(0, rows)] + [(0, 0)] * (leaf.ndim - 1)) for leaf in tally)


def _rows_of(tally: Tally, rows: Array) -> Tally:
    return Tally._make(take(leaf, rows) for leaf in tally)


def _thin(
    pool: Population, kept: Array, capacity: int, space: Space, spared: Array | None = None
) -> Array:
    """Drops the front's point that is closest to being dominated, or another's close neighbour."""
    front = front_of(pool)
    unit = boxed(axes_of(pool.f, front).unit(pool.f))
    lead = jnp.where(front[None], (unit[None] - unit[:, None]).max(-1), jnp.inf)
    features = features_of(pool.x, space)
    gaps = jnp.where(front[:, None], lead, feature_distances(features, features))
    others = ~jnp.eye(pool.size, dtype=bool)

    def drop_one(kept: Array) -> Array:
        nearest = jnp.where(kept[None] & others, gaps, jnp.inf).min(1)
        crowded = count(kept & front) > int(_FRONT_SHARE * capacity)
        costs = jnp.where(kept & (front == crowded), jnp.nan_to_num(nearest), jnp.inf)
        costs = costs if spared is None else jnp.where(spared, jnp.inf, costs)
        return kept & (lax.iota(jnp.int32, pool.size) != lax.argmin(costs, 0, jnp.int32))

    return lax.fori_loop(jnp.int32(0), count(kept) - capacity, lambda _, left: drop_one(left), kept)
