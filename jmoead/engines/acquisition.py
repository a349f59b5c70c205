"""What a new point is expected to be worth, given models of the trials so far."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmoead.core.draws import Draws
from jmoead.core.space import Space
from jmoead.engines.trials import features_of, squared_distances
from jmoead.ops import gaussian_process as gp
from jmoead.ops import improvement
from jmoead.ops.dominance import non_dominated
from jmoead.xla.fusion import stored_on_cpu
from jmoead.xla.indexing import put, take
from jmoead.xla.reductions import count, larger

_RAYS, _DEPTHS = 2048, 4
_LEAST_PARENTS = 6
_REPEAT = -1e20


class Forecast(NamedTuple):
    """Warped objectives (n_obj, points), and the log chance that each point is of any use."""

    mean: Array
    scale: Array
    log_chance: Array


class Acquisition(NamedTuple):
    space: Space
    features: Array
    placed: Array
    models: gp.Posterior
    n_models: Array
    directions: Array
    corners: Array
    probes: Array
    volumes: Array
    best_x: Array
    n_best: Array
    K: Any

    @classmethod
    def of(cls, state: Any, logs: Array, steps: Array, n_directions: int, draws: Draws, K):
        trials, n_obj = state.trials, state.outline.n_obj
        points, capacity = trials.points, trials.points.size
        pending = (trials.pending_ids >= 0) & (state.outstanding > 0)
        # Points with values come first, then failed ones, then pending ones.
        kinds = jnp.concatenate(
            [jnp.where(points.valid, 0, jnp.where(trials.failed, 1, 3)), jnp.where(pending, 2, 3)]
        )
        order = jnp.argsort(kinds)
        kinds = take(kinds, order)
        rows = points.join(points.empty(len(pending)).replace(x=trials.pending_x)).take(order)
        n_valid, n_back, placed = (count(kinds <= kind) for kind in range(3))
        features = features_of(rows.x, state.space)
        values = jnp.vstack([_scaled(rows), jnp.where(kinds == 1, 1.0, -1.0)])
        n_models = len(values) - (n_back == n_valid).astype(jnp.int32)

        def model(k: Array) -> tuple[Array, gp.Posterior]:
            known = jnp.where(k == len(values) - 1, n_back, n_valid)
            own = gp.fitted(logs[k], features[:, :capacity], values[k, :capacity], known, steps, K)
            return own, gp.posterior(own, features, values[k], known, placed)

        traced = jax.jit(model)
        blank = jax.tree.map(
            lambda leaf: jnp.zeros((len(values), *leaf.shape), leaf.dtype),
            traced.eval_shape(jnp.int32(0))[1],
        )
        logs, models = lax.fori_loop(
            jnp.int32(0),
            n_models,
            lambda k, all: jax.tree.map(lambda a, b: put(a, k, b), all, traced(k)),
            (logs, blank),
        )

        bends = models.hyperparameters.bend[:n_obj, None]
        believed = (kinds == 2) & (models.means[n_obj:] <= 0).all(0)
        f = jnp.where(believed[None] | (K["denoise"] > 0), gp.unwarped(models.means[:n_obj], bends), values[:n_obj]).T
        front = non_dominated(f, rows.feasible | believed)
        framed = jnp.where(front.any(), front, rows.valid)[:, None]
        low = jnp.where(framed.any(), f.min(0, where=framed, initial=jnp.inf), 0)
        high = jnp.where(framed.any(), f.max(0, where=framed, initial=-jnp.inf), 0)
        span = jnp.where(high - low > 1e-6, high - low, 1)
        worst = f.max(0, where=rows.valid[:, None], initial=0)
        usual = K["margin"] * span
        widening = jnp.where(draws.chance("wide", K["wide"]), draws.uniform("margin") ** K["wpow"], 0)
        reference = high + usual * (jnp.maximum(worst - high, span) / usual) ** widening
        sides = reference - low
        boxes = jnp.where(front[:, None], (reference[None] - f) / sides[None], 0)
        rays = improvement.rays(max(min(_RAYS, 16 * capacity), n_directions), n_obj, draws)
        covered = improvement.reaches(boxes, rays)
        directions = rays[:, :n_directions]
        corners = improvement.corners(boxes, directions * covered[None, :n_directions])
        probes, volumes = improvement.probes(rays, covered, _DEPTHS, draws)

        def in_model(offsets: Array) -> Array:
            return gp.warped(reference[:, None] - offsets * sides[:, None], bends)

        best = front & rows.valid
        ranking = jnp.argsort(
            jnp.where(
                best, -1, jnp.where(rows.feasible, -0.5 / (1 + jnp.abs(f).sum(1)), rows.violation)
            )
        )
        n_best = jnp.clip(count(best), _LEAST_PARENTS, n_back)
        return cls(
            state.space,
            features,
            placed,
            models,
            n_models,
            directions,
            in_model(corners),
            in_model(probes),
            volumes,
            take(rows.x, ranking),
            n_best,
            K,
        ), logs

    def forecast(self, x: Array) -> Forecast:
        points, n_obj = features_of(x, self.space), len(self.corners)

        def predict(k: Array, found: Array) -> Array:
            model = jax.tree.map(lambda leaf: take(leaf, k), self.models)
            return put(found, k, jnp.stack(gp.predict(model, self.features, points, self.K)))

        # A model that is not needed yet says that the limit is surely kept.
        sure = jnp.broadcast_to(
            jnp.array([[-1.0], [1e-3]], x.dtype), (len(self.models.centre), 2, len(x))
        )
        found = lax.fori_loop(jnp.int32(0), self.n_models, predict, sure)
        mean, scale = found[:, 0], improvement.LOGISTIC_SCALE * found[:, 1]
        log_chance = jax.nn.log_sigmoid(-mean[n_obj:] / scale[n_obj:] / self.K["cinfl"]).sum(0)
        used = lax.iota(jnp.int32, self.features.shape[1]) < self.placed
        repeats = ((squared_distances(points, self.features) < 1e-12) & used[None]).any(1)
        return Forecast(
            mean[:n_obj], scale[:n_obj] * self.K["infl"], jnp.where(repeats, _REPEAT, log_chance)
        )

    def scores(self, forecast: Forecast) -> Array:
        """The log expected volume that each point takes of each gap, (directions, points)."""
        total = (forecast.log_chance + jnp.log(forecast.scale).sum(0))[None]
        for corner, mean, scale in zip(self.corners, forecast.mean, forecast.scale, strict=True):
            total += improvement.log_improvement((corner[:, None] - mean[None]) / scale[None])
        return stored_on_cpu(total)

    def choose(self, x: Array, forecast: Forecast, size: int) -> Array:
        """Greedily, the `size` points that together are expected to add the most hypervolume."""

        def chances(point: tuple[Array, Array]) -> Array:
            odds = 1 + jnp.exp((point[0][:, None] - self.probes) * point[1][:, None])
            return 1 / math.prod(odds)

        covers = lax.map(chances, (forecast.mean.T, 1 / forecast.scale.T))
        features = features_of(x, self.space)
        distances = squared_distances(features, features)
        clones = jnp.where(
            distances < 1e-12, _REPEAT, jnp.log(-jnp.expm1(-distances / self.K["clone"] ** 2))
        )

        def pick(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
            taken, penalty = carry
            gains = jnp.matmul(
                larger(covers - taken[None], 0.01 * covers), self.volumes, precision="highest"
            )
            best = jnp.argmax(jnp.log(gains + 1e-30) + forecast.log_chance + penalty)
            own = take(covers, best) * jnp.exp(take(forecast.log_chance, best))
            return (jnp.maximum(taken, own), penalty + take(clones, best)), best.astype(jnp.int32)

        start = jnp.zeros_like(self.volumes), jnp.zeros_like(forecast.log_chance)
        return lax.scan(pick, start, length=size)[1]


def _scaled(rows: Any) -> Array:
    """Objectives from their least and constraints from 0, in units of their median size."""
    valid = rows.valid[None]
    values = jnp.vstack([rows.f.T / 2 - rows.extent()[0][:, None] / 2, rows.g.T])
    values = jnp.where(valid, values, 0)
    sizes = jnp.sort(jnp.abs(values), axis=1, descending=True)
    median = jnp.take_along_axis(sizes, (sizes > 0).sum(1, keepdims=True) // 4, axis=1)
    return jnp.clip(values / jnp.where(median > 0, median, 1), -1e12, 1e12)
