"""The matrix adaptation evolution strategy (Beyer and Sendhoff, 2017), in the unit cube.

It learns the same shapes as CMA-ES, but updates a factor of the covariance and so needs no
decomposition. Several strategies are held side by side.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jmoead.xla.broadcasting import aligned
from jmoead.xla.products import product

_FIRST_STEP, _LARGEST_STEP = 0.3, 0.5
# A run has few generations, so the shape is learnt faster than is usual.
_HASTE = 1.5
_LEAST_SAMPLES = 4


class Strategies(NamedTuple):
    """A sample is `mean + step * z @ shape`, for standard normal z.

    Attributes:
        mean: (strategies, n).
        shape: (strategies, n, n).
        path: The recent selected z, which is long while the mean moves one way, (strategies, n).
        step: (strategies,).
    """

    mean: Array
    shape: Array
    path: Array
    step: Array

    @classmethod
    def begun(cls, count: int, n: int) -> "Strategies":
        """Each in the middle of the cube, and wide enough to cover it."""
        return cls(
            jnp.full((count, n), 0.5, float),
            jnp.broadcast_to(jnp.eye(n, dtype=float), (count, n, n)),
            jnp.zeros((count, n), float),
            jnp.full(count, _FIRST_STEP, float),
        )

    @property
    def spread(self) -> Array:
        """The typical standard deviation of one variable, (strategies,)."""
        return self.step * jnp.sqrt((self.shape**2).sum((1, 2)) / self.mean.shape[1])


def adapt(
    old: Strategies, z: Array, own: Array, ranks: Array, limits: tuple[Any, Any] = (0, 1)
) -> Strategies:
    """The strategies after one generation. One with too few samples stays as it is.

    Args:
        old: The strategies.
        z: The samples' normal draws, (samples, n).
        own: Which samples are each strategy's, (strategies, samples).
        ranks: Each sample's rank among its strategy's, from 1 for the best, (samples,).
        limits: The least and the greatest mean: numbers, or (n,).
    """
    n, samples = z.shape[1], own.astype(z.dtype).sum(1, keepdims=True)
    weights = jnp.where(own, jnp.maximum(jnp.log((samples + 1) / (2 * ranks[None])), 0), 0)
    weights /= jnp.maximum(weights.sum(1, keepdims=True), 1e-6)
    mass = 1 / jnp.maximum((weights**2).sum(1), 1e-6)
    learns = (samples[:, 0] >= _LEAST_SAMPLES).astype(z.dtype)
    path_rate = learns * (mass + 2) / (n + mass + 5)
    rank_one = learns * _HASTE * 2 / ((n + 1.3) ** 2 + mass)
    rank_mu = learns * _HASTE * 2 * (mass - 2 + 1 / mass) / ((n + 2) ** 2 + mass)
    rank_mu = jnp.minimum(rank_mu, 1 - rank_one)

    selected = product(weights, z)
    pull = jnp.sqrt(mass * path_rate * (2 - path_rate))
    path = (1 - path_rate)[:, None] * old.path + pull[:, None] * selected
    scatter = product(weights[:, None] * z.T[None], z)
    one, mu = (rate[:, None, None] / 2 for rate in (rank_one, rank_mu))
    change = one * path[:, None] * path[..., None] + mu * scatter
    moved = (selected[..., None] * old.shape).sum(1) * (learns * old.step)[:, None]
    growth = path_rate / 2 * jnp.minimum((path**2).mean(1) - 1, 2)
    return Strategies(
        mean=jnp.clip(*aligned(old.mean + moved, *limits)),
        shape=(1 - one - mu) * old.shape + product(change, old.shape),
        path=path,
        step=jnp.minimum(old.step * jnp.exp(growth), _LARGEST_STEP),
    )
