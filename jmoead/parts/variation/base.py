"""Making a child from its parents, in stages."""

import abc
from typing import Any, NamedTuple, Self

from jax import Array

from jmoead.core.draws import Draws
from jmoead.core.space import Space
from jmoead.errors import InputError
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
