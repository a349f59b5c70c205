"""Matrix products that keep float32's digits, which an accelerator's default does not."""

import jax.numpy as jnp
from jax import Array


def product(left: Array, right: Array) -> Array:
    return jnp.matmul(left, right, precision="highest")
