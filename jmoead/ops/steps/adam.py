"""Adam (Kingma and Ba, 2015) for the unit box, with steps relative to the variables' sizes.

It has optax's interface. Wide bounds say little about how large a network's weights are, so a step
is a share of the distance from the box's centre, and not of the box.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

# Shorter memories than usual, since the loss changes with its multipliers.
_MOMENTUM, _MEMORY = 0.7, 0.95
# A point counts as at least this far from the centre, or it could not leave it.
_LEAST_DISTANCE = 0.1
_LARGEST_SIZE = 0.2


@dataclasses.dataclass(frozen=True)
class RelativeAdam:
    """Each variable moves by up to about `rate` times a blend of its own size and the usual one.

    Attributes:
        inset: No step ends nearer to a bound than this, unless it began so.
        unbounded: Marks the variables that may leave the box, in the position's structure.
    """

    rate: Any
    inset: Any
    unbounded: Any = None

    def init(self, position: Any) -> tuple[Array, Any, Any]:
        zeros = jax.tree.map(jnp.zeros_like, position)
        return jnp.zeros((), float), zeros, zeros

    def update(self, slope: Any, state: tuple[Array, Any, Any], position: Any) -> tuple[Any, Any]:
        count, leaves = state[0] + 1, jax.tree.leaves(position)
        squared = sum(((leaf - 0.5) ** 2).sum() for leaf in leaves)
        usual = jnp.maximum(squared, _LEAST_DISTANCE**2) / sum(leaf.size for leaf in leaves)
        fast, slow = ((1 - kept) / (1 - kept**count) for kept in (_MOMENTUM, _MEMORY))

        def root_mean_square(old: Array, new: Array) -> Array:
            # Without the squares themselves, which leave the range of 32 bits.
            return jnp.hypot(jnp.sqrt(jnp.maximum(1 - slow, 0)) * old, jnp.sqrt(slow) * new)

        def step(mean: Array, root: Array, place: Array, is_free: Any = None) -> Array:
            size = jnp.minimum(jnp.sqrt((usual + (place - 0.5) ** 2) / 2), _LARGEST_SIZE)
            move = -self.rate * size * (mean / jnp.where(root > 0, root, 1))
            down, up = jnp.minimum(self.inset - place, 0), jnp.maximum(1 - self.inset - place, 0)
            held = jnp.clip(move, down, up)
            return held if is_free is None else jnp.where(is_free, move, held)

        means = jax.tree.map(lambda old, new: old + fast * (new - old), state[1], slope)
        roots = jax.tree.map(root_mean_square, state[2], slope)
        marks = () if self.unbounded is None else (self.unbounded,)
        return jax.tree.map(step, means, roots, position, *marks), (count, means, roots)
