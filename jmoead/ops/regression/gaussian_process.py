"""Gaussian process regression at a fixed capacity, sound in float32.

Points are columns of features, (n_features, points), as `features_of` makes them. The first
`count` points are the data, and the cubic work follows that traced count.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmoead.ops.regression.features import squared_gaps
from jmoead.xla.batching import for_steps
from jmoead.xla.fusion import stored
from jmoead.xla.products import product

TIE = 1e-5
"""Values of a size about 1 count as 0 up to here."""

# As a share of the prior variance. Below it, float32 cannot tell a pivot from its rounding.
_JITTER = 2e-6
_MOST_UNROLLED = 10
_LEARNING_RATE = 0.25

# The priors are log-normal, with these medians and these deviations of the logarithm.
_JOINT_LENGTH, _OWN_LENGTH, _NOISE, _BEND = 0.5, 0.5, 1e-4, 0.1
_LENGTH_DEVIATION, _VARIANCE_DEVIATION, _NOISE_DEVIATION, _BEND_DEVIATION = 1.25, 2.0, 3.0, 1.0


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
        values, n = jnp.exp(logs), (len(logs) - 4) // 2
        return cls(values[:n], values[n:-4], values[-4], values[-3], values[-2], values[-1])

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
        logs: The hyperparameters.
        whitening: The inverse of the covariance's upper Cholesky factor, with zeros where unused.
        weights: Of each point's covariance in the mean.
        centre: The mean of the warped values.
        spread: Their standard deviation.
        means: The predicted warped value at each point.
    """

    logs: Array
    whitening: Array
    weights: Array
    centre: Array
    spread: Array
    means: Array


def prior_mode(n_features: int) -> Array:
    """The hyperparameters' logarithms before any data."""
    lengths = [_JOINT_LENGTH * math.sqrt(n_features)] * n_features + [_OWN_LENGTH] * n_features
    return jnp.log(jnp.array([*lengths, 1, 1, _NOISE, _BEND], float))


def warped(values: Array, bend: Array) -> Array:
    """Linear below 0, and above it logarithmic from about 1 / `bend` on."""
    return jnp.minimum(values, 0) + jnp.log1p(bend * jnp.maximum(values, 0)) / bend


def unwarped(values: Array, bend: Array) -> Array:
    return jnp.minimum(values, 0) + jnp.expm1(jnp.clip(bend * values, 0, 60)) / bend


def fitted(logs: Array, features: Array, values: Array, count: Array, steps: Array) -> Array:
    """The hyperparameters after `steps` of Adam from `logs` towards their posterior's mode."""
    mode = prior_mode(len(features))

    def slope(logs: Array) -> Array:
        return gradient(logs, features, values, count) + prior_slope(logs - mode)

    return descended(logs, slope, steps, *limits(len(features), logs.dtype))


def limits(n_features: int, dtype: Any) -> tuple[np.ndarray, ...]:
    """The least and the greatest logarithms of the hyperparameters."""
    return tuple(
        np.log([length] * 2 * n_features + others).astype(dtype)
        for length, others in ((0.01, [1e-3, 1e-3, 1e-7, 0.01]), (100, [100, 100, 2, 50]))
    )


def prior_slope(offsets: Array) -> Array:
    """The gradient of the prior's negative logarithm, so far from its mode."""
    return jnp.asarray(jax.grad(_prior_cost)(offsets))


def descended(
    logs: Array, slope_at: Callable[[Array], Array], steps: Array, least: Any, most: Any
) -> Array:
    """`logs` after `steps` of Adam, at a falling rate and within bounds."""
    import optax

    adam = optax.scale_by_adam(b1=0.5, b2=0.9)

    def step(turn: Array, carry: tuple[Array, Any]) -> tuple[Array, Any]:
        logs, moments = carry
        slope = slope_at(logs)
        # optax raises its decay rates to an integer power.
        with jax.numpy_dtype_promotion("standard"):
            change, moments = adam.update(jnp.clip(slope, -1e3, 1e3), moments)
        rate = _LEARNING_RATE * (1 - turn.astype(float) / (steps.astype(float) + 1))
        return jnp.clip(logs - rate * change, least, most), moments

    return lax.fori_loop(jnp.int32(0), steps, step, (logs, adam.init(logs)))[0]


def posterior(
    logs: Array,
    features: Array,
    values: Array,
    count: Array,
    placed: Array,
    blur: Array | None = None,
) -> Posterior:
    """The model that has seen the first `count` values.

    The points from `count` up to `placed` have no value, and only narrow the variance. `blur` is a
    further variance of each standardised value, which a new one does not have.
    """
    own, used = Hyperparameters.of(logs), lax.iota(jnp.int32, len(values)) < count
    targets, centre, spread = standardised(values, own.bend, used)
    matrix = _covariance(own, *_kernel_sums(own, features, features))
    factor = whitening(_blurred(matrix, blur), own.nugget, placed)
    weights = product(jnp.where(used, product(factor, targets), 0), factor)
    means = centre + spread * product(matrix, weights)
    return Posterior(logs, factor.T, weights, centre, spread, means)


def predict(model: Posterior, features: Array, points: Array) -> tuple[Array, Array]:
    """The mean and standard deviation of a new warped value at each of `points`."""
    own = Hyperparameters.of(model.logs)
    between = _covariance(own, *_kernel_sums(own, points, features))
    # As a product, since XLA is several times slower at a sum that follows one.
    explained = product(product(between, model.whitening) ** 2, jnp.ones_like(model.weights))
    variance = jnp.maximum(own.variance - explained, _JITTER * own.variance) + own.noise
    mean = model.centre + model.spread * product(between, model.weights)
    return mean, model.spread * jnp.sqrt(variance)


def whitening(matrix: Array, nugget: Array, count: Array) -> Array:
    """The inverse Cholesky factor of the first `count` rows of `matrix` + `nugget` I.

    Gaussian elimination in place, where each cleared column makes room for one of the inverse.
    Unlike LAPACK it stops at `count`, and cannot fail: a point whose pivot has been swamped by
    rounding is left out, as a row of zeros.
    """
    index = lax.iota(jnp.int32, len(matrix))
    used, unit = index < count, index[:, None] == index[None]

    def eliminate(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        rows, pivots = carry
        row = lax.dynamic_index_in_dim(rows, k, keepdims=False, allow_negative_indices=False)
        pivot = row[k] + nugget
        pivot = jnp.where((k < count) & (pivot > 0.5 * nugget), pivot, jnp.inf)
        # Behind the barrier, the rows can be overwritten without a copy.
        factors, row, pivots = stored(
            (jnp.where(index > k, row / pivot, 0), row, jnp.where(index == k, pivot, pivots))
        )
        cleared = jnp.where((index == k)[None], -factors[:, None], rows - jnp.outer(factors, row))
        return cleared, pivots

    start = jnp.where(used[:, None] & used[None], matrix, 0), jnp.full(len(matrix), jnp.inf, float)
    rows, pivots = for_steps(count, eliminate, start)
    return jnp.where(unit, 1, jnp.tril(rows)) * lax.rsqrt(pivots)[:, None]


def gradient(logs: Array, features: Array, values: Array, count: Array) -> Array:
    """Of the negative log marginal likelihood of `values`, the warp's Jacobian included."""
    return gradients(logs, features, values, count, None)[0]


def gradients(
    logs: Array, features: Array, values: Array, count: Array, blur: Array | None
) -> tuple[Array, Array]:
    """`gradient` with a `blur` as in `posterior`, and that by each entry of the covariance.

    They are written out, since the derivative of a loop over features is slow to compile.
    """
    own, used = Hyperparameters.of(logs), lax.iota(jnp.int32, len(values)) < count
    distance, alone = _kernel_sums(own, features, features)
    factor = whitening(_blurred(_covariance(own, distance, alone), blur), own.nugget, count)

    # Ties at 0 would reward any bend that spreads them out, so they take the others' mean stretch.
    bears = (used & (abs(values) > TIE)).astype(values.dtype)
    shares = bears / jnp.maximum(bears.sum(), 1)

    def warp(bend: Array) -> tuple[Array, Array]:
        targets, _, spread = standardised(values, bend, used)
        stretch = jnp.log(spread) + (shares * jnp.log1p(bend * abs(values))).sum(where=used)
        return targets, used.sum(dtype=values.dtype) * stretch

    (targets, _), (by_bend, stretch) = jax.jvp(warp, (own.bend,), (own.bend,))
    weights = product(product(factor, targets), factor)
    by_entry = 0.5 * (product(factor.T, factor) - jnp.outer(weights, weights))
    by_distance = by_entry * (1 + distance) * jnp.exp(-distance)

    def by_lengths(entry: tuple[Array, Array]) -> tuple[Array, Array]:
        squared = squared_gaps(entry[0], entry[0])
        falloff = squared / (1 + entry[1] * squared) ** 2
        return _inner(by_distance, squared), _inner(by_entry, falloff)

    joint_lengths, own_lengths = lax.map(by_lengths, (features, own.rates[1]))
    trace = 0.5 * (_inner(factor, factor) - _inner(weights, weights))
    by_logs = jnp.hstack(
        [
            own.joint / 3 * own.rates[0] * joint_lengths,
            2 * own.additive / len(features) * own.rates[1] * own_lengths,
            own.joint * (_inner(by_entry, _matern(distance)) + _JITTER * trace),
            own.additive * (_inner(by_entry, alone) + _JITTER * trace),
            own.noise * trace,
            _inner(weights, by_bend) + stretch,
        ]
    )
    return by_logs, by_entry


def _prior_cost(offsets: Array) -> Array:
    # The length scales of a kernel vary about a mean of their own, which pools the evidence.
    lengths = offsets[:-4].reshape(2, -1)
    common = lengths.mean(1, keepdims=True)
    deviations = jnp.array([*[_VARIANCE_DEVIATION] * 2, _NOISE_DEVIATION, _BEND_DEVIATION], float)
    terms = (lengths - common) / _LENGTH_DEVIATION, common, offsets[-4:] / deviations
    return 0.5 * jnp.concatenate([term.ravel() ** 2 for term in terms]).sum()


def _kernel_sums(own: Hyperparameters, left: Array, right: Array) -> tuple[Array, Array]:
    """The Matérn kernel's scaled distance, and the additive kernel, each (left, right)."""

    def add_feature(sums: tuple[Array, Array], feature: tuple[Array, ...]) -> tuple[Any, None]:
        a, b, joint_rate, own_rate = feature
        squared = squared_gaps(a, b)
        return (sums[0] + joint_rate * squared, sums[1] + 1 / (1 + own_rate * squared)), None

    zeros = jnp.zeros((left.shape[1], right.shape[1]), left.dtype)
    features, unroll = (left, right, *own.rates), len(left) <= _MOST_UNROLLED or 4
    squared, alone = lax.scan(add_feature, (zeros, zeros), features, unroll=unroll)[0]
    return jnp.sqrt(squared), alone / len(left)


def _covariance(own: Hyperparameters, distance: Array, alone: Array) -> Array:
    """The constant term stands for the unknown mean."""
    return 1 + own.joint * _matern(distance) + own.additive * alone


def _blurred(matrix: Array, blur: Array | None) -> Array:
    return matrix if blur is None else matrix + jnp.diag(blur)


def _matern(distance: Array) -> Array:
    return (1 + distance + distance**2 / 3) * jnp.exp(-distance)


def standardised(values: Array, bend: Array, used: Array) -> tuple[Array, Array, Array]:
    """The warped values with mean 0 and variance 1, their mean, and their standard deviation."""
    bent = jnp.sign(values) * jnp.log1p(bend * jnp.abs(values)) / bend
    total = jnp.maximum(used.sum(dtype=values.dtype), 1)
    centre = bent.sum(where=used) / total
    offsets = jnp.where(used, bent - centre, 0)
    spread = jnp.sqrt((offsets**2).sum() / total + 1e-12)
    return offsets / spread, centre, spread


def _inner(left: Array, right: Array) -> Array:
    return product(left.ravel(), right.ravel())
