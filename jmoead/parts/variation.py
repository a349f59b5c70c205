"""Crossover: making a child from its parents."""

import abc
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jax import Array, lax

from jmoead.core.draws import Draws, uniform_from
from jmoead.core.errors import InputError
from jmoead.core.platform import on_cpu
from jmoead.core.pytree import flag, number
from jmoead.core.space import Space
from jmoead.ops.powers import powers
from jmoead.parts.base import Part, Sizes
from jmoead.parts.view import Brood, View


class Parents(NamedTuple):
    """Flat points, each (n_var,): the subproblem's own, and two distinct mates."""

    current: Array
    first: Array
    second: Array


class Variation(Part, abc.ABC):
    """One stage in making a child: a crossover or a mutation."""

    @abc.abstractmethod
    def vary(self, state: Any, child: Array, parents: Parents, space: Space, draws: Draws) -> Array:
        """The child after this stage. The first stage gets `parents.current` as `child`.

        The result must be a valid point, which `space.repair` makes of any other.
        """


class Chain(Variation):
    """Applies several stages in turn, as `optax.chain` does."""

    stages: tuple[Variation, ...]

    def __init__(self, *stages: Variation) -> None:
        if not all(isinstance(stage, Variation) for stage in stages):
            raise InputError("Chain takes Variation instances, as in Chain(SBX(), MyMutation())")
        self.__dict__["stages"] = stages

    def resolve(self, sizes: Sizes) -> Self:
        return self.replace(stages=tuple(stage.resolve(sizes) for stage in self.stages))

    def init(self, view: View) -> tuple[Any, ...]:
        return tuple(stage.init(view) for stage in self.stages)

    def update(self, state: Any, view: View, brood: Brood) -> tuple[Any, ...]:
        return tuple(stage.update(state[i], view, brood) for i, stage in enumerate(self.stages))

    def vary(self, state: Any, child: Array, parents: Parents, space: Space, draws: Draws) -> Array:
        for i, stage in enumerate(self.stages):
            own = None if state is None else state[i]
            child = stage.vary(own, child, parents, space, draws.fork(f"stage {i}"))
        return child


class DE(Variation):
    """Differential evolution: child + F (first - second), with binomial crossover, clipped.

    Attributes:
        de_scale: The step F.
        crossover_rate: The chance CR that a variable takes the step. One variable always does.
    """

    de_scale: float = number(default=0.5)
    crossover_rate: float = number(default=1.0, high=1)

    def vary(self, state: Any, child: Array, parents: Parents, space: Space, draws: Draws) -> Array:
        moved = space.repair(child + self.de_scale * (parents.first - parents.second), draws)

        def cross() -> Array:
            forced = lax.iota(jnp.int32, space.n_var) == draws.integer("forced", space.n_var)
            crossed = draws.chance("crossed", self.crossover_rate, child.shape)
            return jnp.where(crossed | forced, moved, child)

        return lax.cond(self.crossover_rate < 1, cross, lambda: moved) if on_cpu() else cross()


class SBX(Variation):
    """Simulated binary crossover (Deb and Agrawal, 1995), which keeps one child.

    Each variable is crossed with probability 1/2, and then lands near either parent. With the
    parents swapped, the same draws give the sibling. All-binary points get uniform crossover.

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

    def vary(self, state: Any, child: Array, parents: Parents, space: Space, draws: Draws) -> Array:
        own, other = (child, parents.first) if self.with_current else parents[1:]
        bits = draws.bits("variables", own.shape)
        crossed = ((bits & 1) == 1) & draws.chance("crossed", self.crossover_rate)
        if space.layout.binary:
            return jnp.where(crossed, other, own)
        upward = (own > other) ^ ((bits & 2) == 2)
        middle, half_gap = 0.5 * (own + other), 0.5 * jnp.abs(own - other)
        exponent = self.crossover_eta + 1
        mass: Array | float = 2.0
        if self.bounded:
            room = jnp.where(upward, space.upper - middle, middle - space.lower)
            mass = 2 - powers(jnp.where(room > half_gap, half_gap / room, 1), exponent)
        share = uniform_from(bits) * mass
        spread = powers(jnp.where(share <= 1, share, 1 / (2 - share)), 1 / exponent)
        blended = middle + jnp.where(upward, half_gap, -half_gap) * spread
        return space.repair(jnp.where(crossed, blended, own), draws)


class Averaging(Variation):
    """Moves a point part of the way to the mean of its mates, which cancels independent errors."""

    def vary(self, state: Any, child: Array, parents: Parents, space: Space, draws: Draws) -> Array:
        mean = 0.5 * (parents.first + parents.second)
        return space.repair(child + draws.uniform("way") * (mean - child), draws)
