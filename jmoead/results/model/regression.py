"""One objective or constraint as a Gaussian process, with errors set by cross-validation."""

import functools
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jmoead.ops.regression import gaussian_process as gp
from jmoead.results.model.region import blocks_of
from jmoead.results.model.sample import MOST_TRIALS, squared_distances

# Each size compiles once. The hyperparameters see fewer trials, since every step is cubic in those.
_CAPACITIES, _MOST_FITTED, _STEPS = (128, MOST_TRIALS), 256, 60
# The prior's share of noise. With the search's, which expects exact values, noise gets fitted.
_NOISE = 0.3
_FOLDS, _ENOUGH_HELD_OUT = 5, 150
# Values whose largest is this many times their least may be modelled by their logarithm.
_DECADES = 100.0
_WITHIN_TWO_ERRORS = 0.95


class Scale(NamedTuple):
    """Maps values to a size about 1, from 0 up, with any long tail at the top as the warp needs.

    Attributes:
        sign: That of all the values if their logarithm is taken first, and else 0.
    """

    sign: float
    origin: float
    unit: float

    @classmethod
    def of(cls, values: np.ndarray, *, is_logarithmic: bool) -> Self:
        sign = float(np.sign(values[0])) if is_logarithmic else 0.0
        levels = cls(sign, 0, 1).levels(values)
        low, middle, high = np.quantile(levels, [0, 0.5, 1])
        origin, side = (low, 1) if high - middle >= middle - low else (high, -1)
        sizes = abs(levels - origin)
        return cls(sign, origin, side * np.quantile(sizes[sizes > 0], 0.75) if high > low else 1)

    def levels(self, values: np.ndarray) -> np.ndarray:
        """The values, or their logarithms: what variation is measured in."""
        return np.log(abs(values)) if self.sign else values

    def scaled(self, values: np.ndarray) -> np.ndarray:
        return (self.levels(values) - self.origin) / self.unit

    def values(self, scaled: np.ndarray) -> np.ndarray:
        levels = self.origin + self.unit * scaled
        return self.sign * np.exp(levels.clip(-700, 700)) if self.sign else levels


class Process(NamedTuple):
    """A fitted process, which takes features as rows, and gives warped values."""

    features: np.ndarray
    posterior: gp.Posterior

    @classmethod
    def of(cls, features: np.ndarray, scaled: np.ndarray, capacity: int) -> Self:
        room = capacity - len(scaled)
        columns = np.pad(features.T, ((0, 0), (0, room)))
        return cls(columns, _fit(columns, np.pad(scaled, (0, room)), np.int32(len(scaled))))

    def means(self, features: np.ndarray) -> np.ndarray:
        found = [_means(self.posterior, self.features, block.T) for block in blocks_of(features)]
        return np.concatenate(found)[: len(features)]

    def means_and_deviations(self, features: np.ndarray) -> np.ndarray:
        found = [_predict(self.posterior, self.features, block.T) for block in blocks_of(features)]
        return np.concatenate(found, axis=1)[:, : len(features)]

    def warped(self, scaled: np.ndarray) -> np.ndarray:
        return np.log1p(self.bend * scaled) / self.bend

    def unwarped(self, warped: np.ndarray) -> np.ndarray:
        return np.minimum(warped, 0) + np.expm1(np.clip(self.bend * warped, 0, 60)) / self.bend

    @property
    def bend(self) -> float:
        return float(np.exp(np.asarray(self.posterior.logs)[-1]))


class Regression(NamedTuple):
    """A process with what cross-validation found.

    Attributes:
        explained: The share of the variation of `scale.levels` that was predicted: R².
        error: The root mean square error, in the values' own units.
        widening: The factor that makes the process's deviations hold.
    """

    scale: Scale
    process: Process
    explained: float
    error: float
    widening: float


def regression_of(features: np.ndarray, values: np.ndarray) -> Regression:
    """Fits values that are not all equal, at three points or more and in a random order."""
    return _remembered(features.tobytes(), values.tobytes())


# By content, since `predict` is called again and again, also on copies of a result.
@functools.lru_cache(maxsize=64)
def _remembered(feature_bytes: bytes, value_bytes: bytes) -> Regression:
    values = np.frombuffer(value_bytes)
    features = np.frombuffer(feature_bytes).reshape(len(values), -1)
    capacity = next(size for size in _CAPACITIES if size >= len(values))
    scales, sizes = [Scale.of(values, is_logarithmic=False)], abs(values)
    if abs(np.sign(values).sum()) == len(values) and sizes.max() / _DECADES > sizes.min():
        scales.append(Scale.of(values, is_logarithmic=True))
    fits = [(scale, Process.of(features, scale.scaled(values), capacity)) for scale in scales]
    scale, process = max(fits, key=lambda fit: _fitness(fit[0], fit[1], values))
    return _validated(scale, process, features, values)


def _fitness(scale: Scale, process: Process, values: np.ndarray) -> float:
    """The median log density of a value, given all the others."""
    count, model = len(values), jax.device_get(process.posterior)
    precisions = np.maximum((model.whitening[:count] ** 2).sum(1), 1e-300)
    densities = (np.log(precisions) - model.weights[:count] ** 2 / precisions) / 2
    stretch = np.log(model.spread * abs(scale.unit) * (1 + process.bend * scale.scaled(values)))
    return float(np.median(densities - stretch - (scale.levels(values) if scale.sign else 0)))


def _validated(
    scale: Scale, process: Process, features: np.ndarray, values: np.ndarray
) -> Regression:
    """Each fold is fitted from the start, since shared hyperparameters make noise seem learnt."""
    _, first, points = np.unique(features, axis=0, return_index=True, return_inverse=True)
    # A point's replicates stay together, or they would give each other away.
    folds, scaled = first.argsort().argsort()[points.ravel()] % _FOLDS, scale.scaled(values)
    predicted, misses, gaps = np.zeros((3, len(values)))
    is_tested = np.zeros(len(values), bool)
    for fold in np.unique(folds):
        is_held = folds == fold
        known = features[~is_held]
        own = Process.of(known, scaled[~is_held], process.features.shape[1])
        means, deviations = own.means_and_deviations(features[is_held])
        predicted[is_held] = own.unwarped(means)
        misses[is_held] = abs(own.warped(scaled[is_held]) - means) / deviations
        gaps[is_held] = [squared_distances(known, row).min() ** 0.5 for row in features[is_held]]
        is_tested |= is_held
        if is_tested.sum() >= _ENOUGH_HELD_OUT:
            break
    truth, predicted, weights = scaled[is_tested], predicted[is_tested], _weights(gaps[is_tested])
    variance = np.average((truth - np.average(truth, weights=weights)) ** 2, weights=weights)
    missed = np.average((predicted - truth) ** 2, weights=weights)
    size = abs(values).max()
    squares = ((scale.values(predicted) - values[is_tested]) / size) ** 2
    return Regression(
        scale,
        process,
        explained=float(max(1 - missed / variance, 0)) if variance > 0 else 0.0,
        error=float(size * np.sqrt(np.average(squares, weights=weights))),
        widening=_widening(misses[is_tested], weights),
    )


def _weights(gaps: np.ndarray) -> np.ndarray:
    """Less for a trial in a crowd, which is easy to predict, but no more for a lonely one."""
    return np.asarray(
        np.minimum(gaps, np.quantile(gaps, 0.25, weights=gaps, method="inverted_cdf"))
    )


def _widening(misses: np.ndarray, weights: np.ndarray) -> float:
    """The factor with which most `misses`, in deviations, are within two; more if they are few."""
    most = np.quantile(misses, _WITHIN_TWO_ERRORS, weights=weights, method="inverted_cdf")
    return float(most / 2 * (1 + 3 / len(misses)))


@jax.jit
def _fit(features: Array, values: Array, count: Array) -> gp.Posterior:
    mode = gp.prior_mode(len(features)).at[-2].set(np.log(_NOISE))
    seen = features[:, :_MOST_FITTED], values[:_MOST_FITTED], count.clip(max=_MOST_FITTED)

    def slope(logs: Array) -> Array:
        return gp.gradient(logs, *seen) + gp.prior_slope(logs - mode)

    logs = gp.descended(mode, slope, jnp.int32(_STEPS), *gp.limits(len(features), mode.dtype))
    return gp.posterior(logs, features, values, count, count)


_predict = jax.jit(gp.predict)


@jax.jit
def _means(model: gp.Posterior, features: Array, points: Array) -> Array:
    return gp.predict(model, features, points)[0]
