"""Simulated binary crossover."""

import functools
from typing import Any

import jax.numpy as jnp
from jax import Array

from jmoead.core.draws import Draws, uniform_from
from jmoead.core.pytree import flag, number
from jmoead.core.space import Space
from jmoead.parts.guarantees import knows_every_kind
from jmoead.parts.variation.base import Parents, Variation
from jmoead.parts.variation.numbers import on_numbers
from jmoead.parts.variation.permutations import OrderCrossover, movable
from jmoead.xla.powers import powers


class SBX(Variation):
    """Simulated binary crossover (Deb and Agrawal, 1995), which keeps one child.

    Each variable is crossed with probability 1/2, and then lands near either parent. With the
    parents swapped, the same draws give the sibling. All-binary points and choices without an
    order get uniform crossover, and a permutation gets `OrderCrossover`.

    Attributes:
        crossover_eta: The distribution index: the larger, the nearer to a parent.
        crossover_rate: The chance that the parents are crossed at all.
        bounded: Whether the distribution is cut to the bounds, as in Deb's code, or clipped.
        with_current: Whether the subproblem's own point is a parent, in place of one mate.
    """

    crossover_eta: float = number(default=20.0)
    crossover_rate: float = number(default=1.0, high=1)
    bounded: bool = flag(default=True)
    with_current: bool = flag(default=False)

    @knows_every_kind
    def vary(self, state: Any, child: Array, parents: Parents, space: Space, draws: Draws) -> Array:
        own, other = (child, parents.first) if self.with_current else parents[1:]

        def choose(_: Array, box: Space, own: Array, other: Array) -> Array:
            return jnp.where(self._crossing_mask(own, draws)[0], other, own)

        x = on_numbers(functools.partial(self._blend, draws), space, own, other, choose=choose)
        if not movable(space.layout):
            return x
        ordered = OrderCrossover().vary(None, x, Parents(x, other, other), space, draws)
        return jnp.where(draws.chance("crossed", self.crossover_rate), ordered, x)

    def _crossing_mask(self, own: Array, draws: Draws) -> tuple[Array, Array]:
        bits = draws.bits("variables", own.shape)
        return ((bits & 1) == 1) & draws.chance("crossed", self.crossover_rate), bits

    def _blend(self, draws: Draws, space: Space, own: Array, other: Array) -> Array:
        crossed, bits = self._crossing_mask(own, draws)
        if space.layout.binary:
            return jnp.where(crossed, other, own)
        upward = (own > other) ^ ((bits & 2) == 2)
        middle, half_gap = 0.5 * (own + other), 0.5 * jnp.abs(own - other)
        exponent = self.crossover_eta + 1
        mass: Array | float = 2.0
        if self.bounded:
            lower, upper = space.limits
            room = jnp.where(upward, upper - middle, middle - lower)
            mass = 2 - powers(jnp.where(room > half_gap, half_gap / room, 1), exponent)
        share = uniform_from(bits) * mass
        spread = powers(jnp.where(share <= 1, share, 1 / (2 - share)), 1 / exponent)
        blended = middle + jnp.where(upward, half_gap, -half_gap) * spread
        return space.repair(jnp.where(crossed, blended, own), draws)
