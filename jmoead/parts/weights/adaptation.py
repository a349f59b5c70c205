"""Changing the weights during a run."""

import abc
from typing import Annotated, NamedTuple

from jax import Array

from jmoead.core.population import Population
from jmoead.core.shapes import PartState, Scalar
from jmoead.parts.base import Part
from jmoead.parts.view import Brood, View


class Adapted(NamedTuple):
    """The part's new state, the new weights (N, n_obj), and the holder of each."""

    state: PartState
    weights: Annotated[Array, "(N, n_obj)"]
    population: Population


class WeightAdaptation(Part, abc.ABC):
    """Moves subproblems. The engine then rebuilds the neighbourhoods."""

    @abc.abstractmethod
    def due(self, state: PartState, view: View) -> Scalar:
        """Whether to adapt after this generation."""

    @abc.abstractmethod
    def adapt(self, state: PartState, view: View, brood: Brood) -> Adapted: ...

    def answer(self, view: View) -> Population | None:
        """The run's result, if the weights decide it; None leaves it to the engine."""
        return None
