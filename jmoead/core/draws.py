"""Random draws from a counter-based hash, an order of magnitude cheaper than `jax.random`."""

import dataclasses
import hashlib
import math
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmoead.xla.broadcasting import aligned

_WEYL = np.uint32(0x9E3779B9)


@jax.jit  # Traced and lowered once for each shape, and not for each draw.
def _hash(first: Array, second: Array, counter: Any) -> Array:
    """A bijection of `counter`, keyed by two words.

    The multipliers and shifts are those found by Chris Wellons's hash-prospector.
    """
    word = first + counter * _WEYL
    word = (word ^ (word >> 16)) * np.uint32(0x21F0AAAD)
    word = (word ^ (word >> 15) ^ second) * np.uint32(0x735A2D97)
    return word ^ (word >> 15)


def uniform_from(bits: Array) -> Array:
    """Floats in (0, 1) from the top 23 bits, which leaves the low 9 free for coin flips."""
    return ((bits >> 9).astype(jnp.int32).astype(float) + 0.5) * 2.0**-23


@dataclasses.dataclass(frozen=True)
class Draws:
    """A source of named random draws.

    It has no state: a name always gives the same values, and different names give independent
    ones. `fork` makes a source whose draws are independent of this one's.
    """

    first: Array
    second: Array
    prefix: str = ""

    @classmethod
    def from_words(cls, words: Array) -> Self:
        """From two uint32 words, as a state stores them."""
        return cls(words[0], words[1])

    @staticmethod
    def words_of(key: Array) -> Array:
        """The two words that stand for a JAX key."""
        return jax.random.bits(key, (2,), jnp.uint32)

    def fork(self, label: str | int | Array) -> "Draws":
        """An independent source for a name (at no cost) or for an index, which may be traced."""
        if isinstance(label, str):
            return Draws(self.first, self.second, f"{self.prefix}{label}/")
        index = jnp.asarray(label).astype(jnp.uint32)
        return Draws(self._at("<first>", index), self._at("<second>", index))

    def bits(self, name: str, shape: tuple[int, ...] = ()) -> Array:
        """Uniform uint32 words."""
        return self._at(name, lax.iota(jnp.uint32, math.prod(shape)).reshape(shape))

    def uniform(self, name: str, shape: tuple[int, ...] = ()) -> Array:
        """Uniform floats in the open interval (0, 1), on a grid of 2²³ values."""
        return uniform_from(self.bits(name, shape))

    def uniform_at(self, name: str, index: Array) -> Array:
        """Entry `index`, which may be traced, of an endless vector of `uniform` draws."""
        return uniform_from(self._at(name, index.astype(jnp.uint32)))

    def normal(self, name: str, shape: tuple[int, ...] = ()) -> Array:
        """Standard normal floats: the quantiles of `uniform`, and so within 5.3 of 0."""
        return math.sqrt(2) * lax.erf_inv(2 * self.uniform(name, shape) - 1)

    def chance(self, name: str, probability: Any, shape: tuple[int, ...] = ()) -> Array:
        """True with this probability."""
        return jnp.less(*aligned(self.uniform(name, shape), probability))

    def integer(self, name: str, count: Any, shape: tuple[int, ...] = ()) -> Array:
        """Uniform int32 values in [0, count)."""
        bound = jnp.asarray(count).astype(jnp.uint32)
        return lax.rem(self.bits(name, shape), jnp.broadcast_to(bound, shape)).astype(jnp.int32)

    def key(self, name: str) -> Array:
        """A JAX key, for any other distribution."""
        return jax.random.wrap_key_data(self.bits(name, (2,)), impl="threefry2x32")

    def _at(self, name: str, counter: Array) -> Array:
        digest = hashlib.blake2s((self.prefix + name).encode(), digest_size=8).digest()
        salt = np.frombuffer(digest, "<u4")
        return _hash(self.first + salt[0], self.second ^ salt[1], counter)
