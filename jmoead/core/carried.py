"""The leaves of a point that are no variables, such as a model's activation functions."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax

from jmoead.core.kinds import Held


@dataclasses.dataclass(frozen=True)
class Carried:
    """What makes a whole point of its variables, which have None in these leaves' places.

    Attributes:
        structure: The pytree structure of a whole point.
        held: For each of its leaves, what is carried there, or None for a variable.
    """

    structure: Any
    held: tuple[Held | None, ...]

    @property
    def leaves(self) -> list[Any]:
        return [one.option for one in self.held if one is not None]

    @property
    def variables_structure(self) -> Any:
        places = (0 if one is None else None for one in self.held)
        return jax.tree.structure(self.structure.unflatten(places))

    def variables_of(self, x: Any) -> list[Any]:
        """The variables' leaves of a point, whatever it has in the other places."""
        leaves = zip(self.structure.flatten_up_to(x), self.held, strict=True)
        return [leaf for leaf, one in leaves if one is None]

    def point_of(self, variables: Sequence[Any]) -> Any:
        """The whole point with these leaves for its variables."""
        given = iter(variables)
        return self.structure.unflatten(
            next(given) if one is None else one.option for one in self.held
        )
