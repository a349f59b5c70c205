"""Changing the weights during a run."""

import abc
from typing import Any, NamedTuple

from jax import Array

from jmoead.core.population import Population
from jmoead.parts.base import Part
from jmoead.parts.view import Brood, View


class Adapted(NamedTuple):
    """The part's new state, the new weights (N, n_obj), and the holder of each."""

    state: Any
    weights: Array
    population: Population


class WeightAdaptation(Part, abc.ABC):
    """Moves subproblems. The engine then rebuilds the neighbourhoods."""

    @abc.abstractmethod
    def due(self, state: Any, view: View) -> Array:
        """Whether to adapt after this generation."""

    @abc.abstractmethod
    def adapt(self, state: Any, view: View, brood: Brood) -> Adapted: ...

    def answer(self, view: View) -> Population | None:
        """The run's result, if the weights decide it; None leaves it to the engine."""
        return None
