"""Whether a function's gradients pay: they must foretell how the values of two probes differ.

A gradient that is zero, wrong, chaotic, or about ripples finer than the probes does not.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array

# A verdict needs this many pairs, and remembers about twice as many.
_PAIRS_FOR_VERDICT = 64
# Little is asked at first: kinks spoil the forecast, and even a rough gradient beats the probes.
_LEAST_CORRELATION, _LEAST_AFTER_FAILURE = 0.25, 0.7
# The first rest from gradients, as a share of the budget and in evaluations. Each next doubles.
_FIRST_REST, _SHORTEST_REST = 0.05, 2000


class Trust(NamedTuple):
    """The evidence since gradients were last taken up.

    Attributes:
        sums: Of foretold × found, foretold², found², and the count of pairs.
        resumes_at: The count of evaluations from which gradients are taken.
        rests: How often they have failed.
    """

    sums: Array
    resumes_at: Array
    rests: Array

    @classmethod
    def first(cls) -> Self:
        return cls(jnp.zeros(4, float), jnp.zeros((), float), jnp.zeros((), float))

    @property
    def has_verdict(self) -> Array:
        return self.sums[3] >= _PAIRS_FOR_VERDICT

    @property
    def is_followed(self) -> Array:
        """Whether gradients that are taken decide the step. Once failed, they must pass first."""
        return self.has_verdict | (self.rests == 0)

    def tested(
        self, foretold: Array, found: Array, is_counted: Array, spent: Array, budget: Array
    ) -> Self:
        """Returns the trust after these pairs' differences, of which none is far above the rest."""
        news = jnp.stack([foretold * found, foretold**2, found**2, jnp.ones_like(found)])
        news = jnp.where(is_counted[None], news, 0).sum(1)
        sums = self.sums * jnp.exp(-news[3] / (2 * _PAIRS_FOR_VERDICT)) + news
        least = jnp.where(self.rests == 0, _LEAST_CORRELATION, _LEAST_AFTER_FAILURE)
        holds = sums[0] > least * jnp.sqrt(sums[1] * sums[2])
        fails = (sums[3] >= _PAIRS_FOR_VERDICT) & ~holds
        rest = jnp.maximum(_FIRST_REST * budget.astype(float), _SHORTEST_REST) * 2**self.rests
        return type(self)(
            sums=jnp.where(fails, 0, sums),
            resumes_at=jnp.where(fails, spent.astype(float) + rest, self.resumes_at),
            rests=self.rests + fails.astype(float),
        )
