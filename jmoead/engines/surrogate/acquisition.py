"""What a new point is expected to be worth, given models of the trials so far."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmoead.core.draws import Draws
from jmoead.core.space import Space
from jmoead.engines.surrogate import improvement
from jmoead.engines.surrogate.focus import Focus
from jmoead.engines.surrogate.training_set import Evidence
from jmoead.ops.dominance.pareto import non_dominated
from jmoead.ops.regression import gaussian_process as gp
from jmoead.ops.regression.features import feature_distances, features_of
from jmoead.problem.fence import Fence
from jmoead.xla.fusion import stored_on_cpu
from jmoead.xla.indexing import put, take
from jmoead.xla.products import product
from jmoead.xla.reductions import count, larger

_MOST_RAYS, _RAYS_PER_ROW, _DEPTHS = 2048, 12, 4
# The reference point lies this share of the front's range beyond it, and by this chance anywhere
# from there to past the worst values, so that a narrow front can spread.
_MARGIN, _WIDE_CHANCE = 0.2, 0.5
# As a share of the range of all values. A piece of the front that lies near the worst values of one
# objective would otherwise have no volume.
_PAST_WORST = 0.5
_LEAST_PARENTS = 6
# The points of a batch are kept about this far apart, as a share of a variable's range.
_APART = 0.1
# A failure teaches the other models nothing, so its region would stay attractive for ever.
_FAILURE_WEIGHT = 4
# A noisy constraint is to hold by so many of the errors that a point will have once evaluated.
_SAFETY = 1.5
# A given trial this near the bounds or the fence, as a share of their range, counts as inside.
_SLACK = 0.02
# Over so much of a known constraint's typical value, a point's chance falls off.
_FENCE_WIDTH = 0.002
_SAME, _USELESS = 1e-12, -1e20


class Prediction(NamedTuple):
    """What the models expect of some points.

    Attributes:
        mean: Of the warped objectives, (n_obj, points).
        scale: Of their logistic distributions, (n_obj, points).
        log_chance: That a point is new and feasible, and does not fail, (points,).
    """

    mean: Array
    scale: Array
    log_chance: Array


class Acquisition(NamedTuple):
    """The expected gain in hypervolume, and its subproblems. Objectives are in warped units.

    Attributes:
        models: One for each row of `evidence.values`, stacked.
        directions: The ray of each subproblem, (n_obj, directions).
        corners: The corner of the front's gap in which that ray ends, (n_obj, directions).
        probes: Points beyond the front, (n_obj, probes).
        volumes: What each probe stands for, less where it lies below a likely floor.
        parents: The trials, of which the `n_parents` best come first.
        noise: For a noisy problem, the standard deviation of a warped value in each model.
    """

    space: Space
    evidence: Evidence
    models: gp.Posterior
    directions: Array
    corners: Array
    probes: Array
    volumes: Array
    parents: Array
    n_parents: Array
    fence: Fence | None
    noise: Array | None = None

    @classmethod
    def of(
        cls,
        space: Space,
        evidence: Evidence,
        models: gp.Posterior,
        n_directions: int,
        draws: Draws,
        focus: Focus | None,
        progress: Array,
        fence: Fence | None = None,
    ) -> "Acquisition":
        rows, n_obj = evidence.rows, evidence.rows.f.shape[1]
        bends = jnp.exp(models.logs[:n_obj, -1:])
        # A pending point is taken at its predicted values.
        believed = evidence.pending & (models.means[n_obj:] <= 0).all(0)
        predicted = gp.unwarped(models.means[:n_obj], bends)
        f = jnp.where(believed[None], predicted, evidence.values[:n_obj]).T
        # What a trial achieved where the search may not go is no measure for the search.
        counts = rows.feasible & ((rows.born >= 0) | _is_inside(rows.x, space, fence))
        front = non_dominated(f, counts | believed)

        points = rows.replace(f=f, violation=jnp.where(believed, 0, rows.violation))
        low, high = points.extent(front | ~front.any())
        span = jnp.where(high - low > 1e-6, high - low, 1)
        worst = points.extent()[1]
        widest = jnp.maximum((worst + _PAST_WORST * (worst - low) - high) / span, 1) / _MARGIN
        widening = jnp.sqrt(jnp.maximum(1 - draws.uniform("widening") / _WIDE_CHANCE, 0))
        reference = high + _MARGIN * span * widest**widening
        if focus is not None:
            reference = focus.reference(reference, rows, f, span, progress, draws)
        sides = reference - low
        boxes = jnp.where(front[:, None], (reference[None] - f) / sides[None], 0)

        n_rays = max(min(_MOST_RAYS, _RAYS_PER_ROW * rows.size), n_directions)
        rays = improvement.rays(n_rays, n_obj, draws)
        covered = improvement.reaches(boxes, rays)
        corners = improvement.corners(boxes, (rays * covered[None])[:, :n_directions])
        probes, volumes = improvement.probes(rays, covered, _DEPTHS, draws)
        corners, probes = (
            gp.warped(reference[:, None] - offsets * sides[:, None], bends)
            for offsets in (corners, probes)
        )
        volumes *= jnp.where(probes < 0, evidence.chances_below_least[:, None], 1).prod(0)

        best = front & rows.valid
        cost = jnp.where(rows.feasible, -1 / (2 + jnp.abs(f).sum(1)), rows.violation)
        parents = take(rows.x, jnp.argsort(jnp.where(best, -1, cost)))
        n_parents = jnp.clip(count(best), _LEAST_PARENTS, evidence.n_back)
        directions = rays[:, :n_directions]
        return cls(
            space, evidence, models, directions, corners, probes, volumes, parents, n_parents, fence
        )

    def predict(self, x: Array) -> Prediction:
        points, evidence, n_obj = (
            features_of(x, self.evidence.frame),
            self.evidence,
            len(self.corners),
        )

        def predict(k: Array, found: Array) -> Array:
            model = jax.tree.map(lambda leaf: take(leaf, k), self.models)
            return put(found, k, jnp.stack(gp.predict(model, evidence.features, points)))

        # Until something has failed, that model is skipped, and success is certain.
        certain = jnp.array([[-1], [1e-3]], x.dtype)
        found = jnp.broadcast_to(certain, (len(evidence.values), 2, len(x)))
        found = lax.fori_loop(jnp.int32(0), evidence.n_models, predict, found)
        mean, scale = found[:, 0], improvement.LOGISTIC_SCALE * found[:, 1]
        if self.noise is not None:
            unknown, noise = found[n_obj:-1, 1], self.noise[n_obj:-1, None]
            mean = mean.at[n_obj:-1].add(_SAFETY * unknown * noise / jnp.hypot(unknown, noise))
        log_chances = jax.nn.log_sigmoid(-mean[n_obj:] / scale[n_obj:])
        log_chance = log_chances[:-1].sum(0) + _FAILURE_WEIGHT * log_chances[-1]
        if self.fence is not None:
            excess = self.fence.excess(self.space.coordinates(x))
            log_chance += jax.nn.log_sigmoid(2 - excess / _FENCE_WIDTH)
        log_chance = jnp.where(self._is_tried(points), _USELESS, log_chance)
        return Prediction(mean[:n_obj], scale[:n_obj], log_chance)

    def new_first(self, x: Array, others: Array) -> Array:
        """The points `x`, with those last that were tried already or are among `others`."""
        points, others = (features_of(rows, self.evidence.frame) for rows in (x, others))
        old = self._is_tried(points) | (feature_distances(points, others) < _SAME).any(1)
        return take(x, jnp.argsort(old))

    def _is_tried(self, points: Array) -> Array:
        placed = lax.iota(jnp.int32, self.evidence.rows.size) < self.evidence.n_placed
        return ((feature_distances(points, self.evidence.features) < _SAME) & placed[None]).any(1)

    def scores(self, prediction: Prediction) -> Array:
        """The log expected volume that each point takes of each gap, (directions, points)."""
        total, chances = prediction.log_chance[None], self.evidence.chances_below_least
        for objective in zip(self.corners, prediction.mean, prediction.scale, chances, strict=True):
            total += improvement.log_gain(*objective)
        return stored_on_cpu(total)

    def choose(self, x: Array, prediction: Prediction, wanted: Array, size: int) -> Array:
        """Greedily, the `wanted` points that together are expected to add the most hypervolume.

        Returns:
            Their rows, (size,), and -1 where no new point was left.
        """

        def chances(point: tuple[Array, Array]) -> Array:
            odds = jnp.exp((point[0][:, None] - self.probes) * point[1][:, None])
            return jnp.asarray(1 / math.prod(1 + odds))

        dominates = lax.map(chances, (prediction.mean.T, 1 / prediction.scale.T))
        features = features_of(x, self.evidence.frame)
        distances = feature_distances(features, features)
        nearness = jnp.log(-jnp.expm1(-jnp.maximum(distances, _SAME) / _APART**2))
        nearness = jnp.where(distances < _SAME, _USELESS, nearness)

        def pick(turn: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            chosen, taken, log_chance = carry
            left = larger(dominates - taken[None], 0.01 * dominates)
            gains = product(left, self.volumes)
            best = lax.argmax(jnp.log(gains + 1e-30) + log_chance, 0, jnp.int32)
            own = take(dominates, best) * jnp.exp(take(prediction.log_chance, best))
            chosen = put(chosen, turn, jnp.where(take(log_chance, best) > _USELESS, best, -1))
            return chosen, larger(taken, own), log_chance + take(nearness, best)

        start = jnp.full(size, -1, jnp.int32), jnp.zeros_like(self.volumes), prediction.log_chance
        return lax.fori_loop(jnp.int32(0), wanted, pick, start)[0]


def _is_inside(x: Array, space: Space, fence: Fence | None) -> Array:
    slack = _SLACK * (space.upper - space.lower)
    is_inside = ((x >= (space.lower - slack)[None]) & (x <= (space.upper + slack)[None])).all(1)
    if fence is None:
        return is_inside
    return is_inside & (fence.excess(space.coordinates(x)) <= _SLACK)


def fit_models(evidence: Evidence, logs: Array, steps: Array, capacity: int) -> gp.Posterior:
    """The models after `steps` from the hyperparameters `logs`. They share one compiled loop."""
    features, values = evidence.features, evidence.values

    def fit(k: Array, models: gp.Posterior) -> gp.Posterior:
        known = jnp.where(k == len(values) - 1, evidence.n_back, evidence.n_valid)
        own = take(values, k)
        fitted = gp.fitted(take(logs, k), features[:, :capacity], own[:capacity], known, steps)
        model = gp.posterior(fitted, features, own, known, evidence.n_placed)
        return jax.tree.map(lambda stack, leaf: put(stack, k, leaf), models, model)

    zeros = jnp.zeros_like(values)
    squares = jnp.zeros((*values.shape, values.shape[1]), values.dtype)
    blank = gp.Posterior(logs, squares, zeros, zeros[:, 0], zeros[:, 0], zeros)
    return lax.fori_loop(jnp.int32(0), evidence.n_models, fit, blank)
