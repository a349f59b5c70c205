"""A Gaussian process on the means of repeated evaluations.

The noise is what replicates show, and shrinks with their number. What the kernels miss of the
expected values does not shrink, and stays with the process's own nugget. So where the kernels fit
badly, an estimate falls back on the point's own mean and error.

The hyperparameters have one more logarithm in front: the noise's variance over the replicates'.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmoead.ops.regression import gaussian_process as gp

# Variances are shares of that of the values. This one holds until there is a replicate.
_UNSEEN_NOISE, _NOISE_DEVIATION = 0.1, 2.0
# A penalty that strikes at random must not drown all other points.
_MOST_NOISE = 4.0
# The noise may differ from place to place, so the common one counts as only so many replicates.
_BORROWED_REPEATS = 10
# The kernels are fitted to the same data, so this share of the variance that they remove stays.
_DOUBT = 0.05


class Sample(NamedTuple):
    """One model's data, each (points,). The first `known` are in use.

    Attributes:
        values: The mean of each point's evaluations.
        deviations: Their standard deviation.
        repeats: Their number, at least 1.
    """

    values: Array
    deviations: Array
    repeats: Array
    known: Array


class Belief(NamedTuple):
    """What a model makes of its own points, in the units of `Sample.values`.

    Attributes:
        shifts: From each point's own mean to the estimate of its expected value, (points,).
        errors: That estimate's standard error, (points,).
        noise: The standard deviation of one warped value.
    """

    shifts: Array
    errors: Array
    noise: Array


class _Noise(NamedTuple):
    """The common variance, that of each point's mean, and the replicates' negative log density."""

    common: Array
    of_means: Array
    cost: Array


def prior_mode(n_features: int) -> Array:
    return jnp.hstack([jnp.zeros(1, float), gp.prior_mode(n_features)])


def fitted(logs: Array, features: Array, sample: Sample, steps: Array) -> Array:
    """The hyperparameters after `steps` from `logs` towards their posterior's mode."""
    mode, (least, most) = gp.prior_mode(len(features)), gp.limits(len(features), logs.dtype)

    def slope(logs: Array) -> Array:
        noise, pull_back = jax.vjp(lambda own: _noise(own, sample), logs)
        own, by_entry = gp.gradients(
            logs[1:], features, sample.values, sample.known, noise.of_means
        )
        zero = jnp.zeros_like(noise.cost)
        by_noise = pull_back(_Noise(zero, jnp.diagonal(by_entry), zero + 1))[0]
        return by_noise + jnp.pad(own + gp.prior_slope(logs[1:] - mode), (1, 0))

    return gp.descended(logs, slope, steps, np.insert(least, 0, -6), np.insert(most, 0, 8))


def posterior(
    logs: Array, features: Array, sample: Sample, placed: Array
) -> tuple[gp.Posterior, Belief]:
    """The model of the expected values, and what it makes of the sample's own points."""
    noise, bend = _noise(logs, sample), jnp.exp(logs[-1])
    blur = noise.of_means
    model = gp.posterior(logs[1:], features, sample.values, sample.known, placed, blur)
    # Both are taken from the point's own mean, so that an exact value stays exact.
    shifts = -model.spread * blur * model.weights
    used = lax.iota(jnp.int32, len(blur)) < sample.known
    borrowed = jnp.minimum(blur * jnp.where(used[None], model.whitening**2, 0).sum(1), 1)
    variances = model.spread**2 * blur * (1 - borrowed + _DOUBT * borrowed)

    own = _bent(sample.values, bend)
    warped = own + shifts
    stretch = jnp.exp(jnp.minimum(bend * abs(warped), 60))
    # The mean of a skewed value lies beyond its median. The skew changes sign at 0.
    scatter = model.spread**2 * blur
    side = jnp.tanh(warped / jnp.sqrt(scatter + 1e-30))
    skew = 0.5 * bend * stretch * side * scatter
    shifts = jnp.where(blur > 0, _unbent(warped, bend) - _unbent(own, bend) + skew, 0)
    # A variance from few replicates widens the errors, as in Student's distribution.
    freedom = jnp.where(used, sample.repeats - 1, 0).sum()
    errors = stretch * jnp.sqrt(variances * (1 + 3 / (freedom + 1)))
    return model, Belief(shifts, errors, model.spread * jnp.sqrt(noise.common))


def _noise(logs: Array, sample: Sample) -> _Noise:
    """In the process's standardised units, where it is taken to be alike everywhere."""
    excess, bend = logs[0], jnp.exp(logs[-1])
    used = lax.iota(jnp.int32, len(sample.values)) < sample.known
    units = gp.standardised(sample.values, bend, used)[2] * (1 + bend * abs(sample.values))
    freedom = jnp.where(used, sample.repeats - 1, 0)
    squares = freedom * jnp.minimum((sample.deviations / units) ** 2, _MOST_NOISE)
    total, is_noisy = freedom.sum(), squares.sum() > 1e-20
    pooled = jnp.where(is_noisy, squares.sum() / jnp.maximum(total, 1), _UNSEEN_NOISE)
    common = jnp.where(is_noisy | (total == 0), pooled * jnp.exp(excess), 0)
    variances = (_BORROWED_REPEATS * common + squares) / (_BORROWED_REPEATS + freedom)
    cost = total / 2 * (jnp.log(pooled) + excess + jnp.exp(-excess))
    cost = jnp.where(is_noisy, cost + (freedom * jnp.log(units)).sum(), 0)
    return _Noise(common, variances / sample.repeats, cost + (excess / _NOISE_DEVIATION) ** 2 / 2)


def _bent(values: Array, bend: Array) -> Array:
    return jnp.sign(values) * gp.warped(abs(values), bend)


def _unbent(values: Array, bend: Array) -> Array:
    return jnp.sign(values) * gp.unwarped(abs(values), bend)
