"""Gaussian process regression at a fixed capacity, sound in float32.

Points are columns of features, (n_features, points). Two values of a feature are at most 1 apart,
whatever their difference, so whole numbers serve as unordered labels. The first `count` points are
the data, and the work follows that traced count.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmoead.xla.reductions import lesser

# As a share of the prior variance. Below it, float32 cannot tell a pivot from its rounding.
_JITTER = 2e-6
_MOST_UNROLLED = 10


class Hyperparameters(NamedTuple):
    """They travel as one vector of their logarithms, in this order.

    Attributes:
        joint_lengths: The length scales of a Matérn 5/2 kernel on all features, (n_features,).
        own_lengths: Those of a rational quadratic kernel on each feature alone, (n_features,).
        joint: The variance of the former.
        additive: The variance of the mean of the latter.
        noise: The variance that neither explains.
        bend: How strongly large values are compressed before they are modelled; see `warped`.
    """

    joint_lengths: Array
    own_lengths: Array
    joint: Array
    additive: Array
    noise: Array
    bend: Array

    @classmethod
    def of(cls, logs: Array) -> "Hyperparameters":
        values = jnp.exp(logs)
        return cls(*values[:-4].reshape(2, -1), *values[-4:])

    @property
    def rates(self) -> tuple[Array, Array]:
        return 5 / self.joint_lengths**2, 1 / self.own_lengths**2

    @property
    def variance(self) -> Array:
        return 1 + self.joint + self.additive

    @property
    def nugget(self) -> Array:
        return self.noise + _JITTER * self.variance


class Posterior(NamedTuple):
    """What `predict` needs.

    Attributes:
        whitening: The inverse of the covariance's upper Cholesky factor, with zeros where unused.
        weights: Of each point's covariance in the mean.
        centre: The mean of the warped values.
        spread: Their standard deviation.
        means: The predicted warped value at each point.
    """

    hyperparameters: Hyperparameters
    whitening: Array
    weights: Array
    centre: Array
    spread: Array
    means: Array


def prior_mode(n_features: int, K) -> np.ndarray:
    """The hyperparameters' logarithms before any data."""
    lengths = jnp.repeat(jnp.log(jnp.stack([K["jl"] * math.sqrt(n_features), K["ol"]])), n_features)
    return jnp.concatenate([lengths, jnp.log(jnp.stack([K["jv"], K["av"], K["nv"], K["bend"]]))])


def warped(values: Array, bend: Array) -> Array:
    """Linear below 0, and above it logarithmic from about 1 / `bend` on."""
    return jnp.minimum(values, 0) + jnp.log1p(bend * jnp.maximum(values, 0)) / bend


def unwarped(values: Array, bend: Array) -> Array:
    return jnp.minimum(values, 0) + jnp.expm1(jnp.clip(bend * values, 0, 60)) / bend


def covariance(own: Hyperparameters, left: Array, right: Array) -> Array:
    """Between two sets of points, (left, right). A constant term stands for the unknown mean."""
    return _covariance(own, *_kernel_sums(own, left, right))


def _kernel_sums(own: Hyperparameters, left: Array, right: Array) -> tuple[Array, Array]:
    """The Matérn kernel's scaled distance, and the additive kernel."""

    def add_feature(sums: tuple[Array, Array], feature: tuple[Array, ...]) -> tuple[Any, None]:
        a, b, joint_rate, own_rate = feature
        squared = squared_gaps(a, b)
        return (sums[0] + joint_rate * squared, sums[1] + 1 / (1 + own_rate * squared)), None

    zeros = jnp.zeros((left.shape[1], right.shape[1]), left.dtype)
    features = left, right, *own.rates
    unroll = len(left) <= _MOST_UNROLLED or 4
    squared, alone = lax.scan(add_feature, (zeros, zeros), features, unroll=unroll)[0]
    return jnp.sqrt(squared), alone / len(left)


def _covariance(own: Hyperparameters, distance: Array, alone: Array) -> Array:
    return 1 + own.joint * _matern(distance) + own.additive * alone


def _matern(distance: Array) -> Array:
    return (1 + distance + distance**2 / 3) * jnp.exp(-distance)


def squared_gaps(left: Array, right: Array) -> Array:
    """Between the values of one feature in two sets of points, (left, right)."""
    return lesser((left[:, None] - right[None]) ** 2, jnp.ones((), left.dtype))


def whitening(matrix: Array, nugget: Array, count: Array) -> Array:
    """The inverse Cholesky factor of the first `count` rows of `matrix` + `nugget` I.

    Gaussian elimination in place, where each cleared column makes room for one of the inverse.
    Unlike LAPACK it stops at `count`, and cannot fail: no pivot falls below `nugget`.
    """
    index = lax.iota(jnp.int32, len(matrix))
    used, unit = index < count, index[:, None] == index[None]

    def eliminate(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        rows, pivots = carry
        row = lax.dynamic_index_in_dim(rows, k, keepdims=False, allow_negative_indices=False)
        pivot = row[k] + nugget
        # Rounding has swamped this point's own information, so the later ones do without it.
        pivot = jnp.where(pivot > 0.5 * nugget, pivot, jnp.inf)
        factors = jnp.where(index > k, row / pivot, 0)
        factors, row, pivots = lax.optimization_barrier(
            (factors, row, jnp.where(index == k, pivot, pivots))
        )
        cleared = jnp.where((index == k)[None], -factors[:, None], rows - jnp.outer(factors, row))
        return cleared, pivots

    start = jnp.where(used[:, None] & used[None], matrix, 0), jnp.full(len(matrix), jnp.inf, float)
    rows, pivots = lax.fori_loop(jnp.int32(0), count, eliminate, start)
    return jnp.where(unit, 1, jnp.tril(rows)) * lax.rsqrt(pivots)[:, None]


def gradient(logs: Array, features: Array, values: Array, count: Array, K) -> Array:
    """Of the negative log marginal likelihood of `values`, the warp's Jacobian included."""
    own, used = Hyperparameters.of(logs), lax.iota(jnp.int32, len(values)) < count
    distance, alone = _kernel_sums(own, features, features)
    factor = whitening(_covariance(own, distance, alone), own.nugget, count)

    def warp(log_bend: Array) -> tuple[Array, Array]:
        bend = jnp.exp(log_bend)
        targets, _, spread = _standardised(values, bend, used)
        return targets, (jnp.log(spread) + jnp.log1p(bend * abs(values))).sum(where=used)

    (targets, _), (by_bend, stretch) = jax.jvp(warp, (logs[-1],), (jnp.ones_like(logs[-1]),))
    weights = _product(_product(factor, targets), factor)
    # By hand from here, since the derivative of a loop over features is slow to compile.
    by_entry = 0.5 * (_product(factor.T, factor) - jnp.outer(weights, weights))
    by_distance = by_entry * (1 + distance) * jnp.exp(-distance)

    def by_lengths(entry: tuple[Array, Array]) -> Array:
        squared = squared_gaps(entry[0], entry[0])
        return jnp.stack(
            [
                _inner(by_distance, squared),
                _inner(by_entry, squared / (1 + entry[1] * squared) ** 2),
            ]
        )

    joint, alone_lengths = lax.map(by_lengths, (features, own.rates[1])).T
    trace = 0.5 * (_inner(factor, factor) - _inner(weights, weights))
    others = [
        own.joint * (_inner(by_entry, _matern(distance)) + _JITTER * trace),
        own.additive * (_inner(by_entry, alone) + _JITTER * trace),
        own.noise * trace,
        _inner(weights, by_bend) + stretch,
    ]
    return jnp.concatenate(
        [
            own.joint / 3 * own.rates[0] * joint,
            2 * own.additive / len(features) * own.rates[1] * alone_lengths,
            jnp.stack(others),
        ]
    )


def fitted(logs: Array, features: Array, values: Array, count: Array, steps: Array, K) -> Array:
    """The hyperparameters after `steps` of Adam from `logs` towards their posterior's mode."""
    import optax

    n_features = len(features)
    mode = prior_mode(n_features, K)
    least, most = (
        np.log(np.r_[np.full(2 * n_features, length), others]).astype(logs.dtype)
        for length, others in ((0.01, [1e-3, 1e-3, 1e-7, 0.01]), (100, [100, 100, 2, 50]))
    )
    adam = optax.scale_by_adam(b1=0.5, b2=0.9)

    def negative_log_prior(logs: Array) -> Array:
        # The length scales of a kernel vary about a mean of their own, which pools the evidence.
        lengths, others = (logs - mode)[:-4].reshape(2, -1), (logs - mode)[-4:]
        common = lengths.mean(1, keepdims=True)
        widths = jnp.stack([K["vw"], K["vw"], K["nw"], K["bw"]])
        return 0.5 * (
            (((lengths - common) / K["lw"]) ** 2).sum()
            + ((common / K["cw"]) ** 2).sum()
            + ((others / widths) ** 2).sum()
        )

    def step(turn: Array, carry: tuple[Array, optax.OptState]) -> tuple[Array, optax.OptState]:
        logs, moments = carry
        slope = gradient(logs, features, values, count, K) + jax.grad(negative_log_prior)(logs)
        # optax raises its decay rates to an integer power.
        with jax.numpy_dtype_promotion("standard"):
            change, moments = adam.update(jnp.clip(jnp.nan_to_num(slope), -1e3, 1e3), moments)
        rate = K["lr"] * (1 - turn.astype(float) / (steps.astype(float) + 1))
        return jnp.clip(logs - rate * change, least, most), moments

    return lax.fori_loop(jnp.int32(0), steps, step, (logs, adam.init(logs)))[0]


def posterior(
    logs: Array, features: Array, values: Array, count: Array, placed: Array
) -> Posterior:
    """The points from `count` up to `placed` have no value, and only narrow the variance."""
    own, used = Hyperparameters.of(logs), lax.iota(jnp.int32, len(values)) < count
    targets, centre, spread = _standardised(values, own.bend, used)
    matrix = covariance(own, features, features)
    factor = whitening(matrix, own.nugget, placed)
    weights = _product(jnp.where(used, _product(factor, targets), 0), factor)
    means = centre + spread * _product(matrix, weights)
    return Posterior(own, factor.T, weights, centre, spread, means)


def predict(model: Posterior, features: Array, points: Array, K) -> tuple[Array, Array]:
    """The mean and standard deviation of a new warped value at each of `points`."""
    own = model.hyperparameters
    between = covariance(own, points, features)
    explained = _product(_product(between, model.whitening) ** 2, jnp.ones_like(model.weights))
    variance = (
        jnp.maximum(own.variance - explained, K["floor"] * _JITTER * own.variance)
        + K["noisy"] * own.noise
    )
    mean = model.centre + model.spread * _product(between, model.weights)
    return mean, model.spread * jnp.sqrt(variance)


def _standardised(values: Array, bend: Array, used: Array) -> tuple[Array, Array, Array]:
    bent = jnp.sign(values) * jnp.log1p(bend * jnp.abs(values)) / bend
    total = jnp.maximum(used.sum().astype(values.dtype), 1)
    centre = bent.sum(where=used) / total
    offsets = jnp.where(used, bent - centre, 0)
    spread = jnp.sqrt((offsets**2).sum() / total + 1e-12)
    return offsets / spread, centre, spread


def _product(left: Array, right: Array) -> Array:
    return jnp.matmul(left, right, precision="highest")


def _inner(left: Array, right: Array) -> Array:
    return _product(left.ravel(), right.ravel())
