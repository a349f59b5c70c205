"""A limited-memory BFGS model of a Hessian."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jmoead.ops.steps.quadratic_program import Hessian
from jmoead.xla.batching import select
from jmoead.xla.products import product

_PAIRS = 8
# A Lagrangian may bend downwards. Its change is then turned until it has this cosine with the move.
_LEAST_COSINE = 0.05
# Rounding may take this share of the first guess away, where the pairs all but cancel it.
_ROUNDING = 1e-4


class Curvature(NamedTuple):
    """The latest moves as unit vectors, oldest first, and the gradient's change along each.

    Both are (pairs, n_var), with zeros in the rows that are not yet filled.
    """

    moves: Array
    changes: Array

    @classmethod
    def unknown(cls, x: Array) -> "Curvature":
        blank = jnp.zeros((_PAIRS, len(x)), x.dtype)
        return cls(blank, blank)

    def after(self, move: Array, change: Array) -> "Curvature":
        """The model that has seen one more pair, unless that tells nothing."""
        length = jnp.linalg.norm(move)
        move, change = move / length, change / length
        size = jnp.linalg.norm(change)
        change += jnp.maximum(_LEAST_COSINE * size - (move * change).sum(), 0) * move
        longer = Curvature(
            jnp.concatenate([self.moves[1:], move[None]]),
            jnp.concatenate([self.changes[1:], change[None]]),
        )
        return select((length > 0) & jnp.isfinite(size), longer, self)

    def hessian(self, factor: Array, least: float) -> Hessian:
        """The model times `factor`, with a curvature of at least `least` in every direction."""
        changes = factor * self.changes
        guess = jnp.linalg.norm(changes[-1])
        signs = jnp.tile(jnp.array([1, -1], changes.dtype), _PAIRS)

        def with_pair(index: Array, vectors: Array) -> Array:
            move, change = self.moves[index], changes[index]
            pair = jnp.stack([change, Hessian(guess, vectors, signs).times(move)])
            bends = product(pair, move)[:, None]
            pair = jnp.where((bends > _ROUNDING * guess).all(), pair * lax.rsqrt(bends), 0)
            return lax.dynamic_update_slice_in_dim(vectors, pair, 2 * index, 0)

        blank = jnp.zeros((2 * _PAIRS, changes.shape[1]), changes.dtype)
        diagonal = jnp.full_like(changes[0], (1 + _ROUNDING) * guess + least)
        return Hessian(diagonal, lax.fori_loop(0, _PAIRS, with_pair, blank), signs)
