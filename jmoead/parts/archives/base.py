"""What is kept beside the population."""

import abc
from typing import Any

from jmoead.core.population import Population
from jmoead.parts.base import Part
from jmoead.parts.view import Brood, View


class Archive(Part, abc.ABC):
    """A set of points at a fixed capacity, updated after each generation."""

    @abc.abstractmethod
    def init(self, view: View) -> Any: ...

    @abc.abstractmethod
    def update(self, state: Any, view: View, brood: Brood) -> Any: ...

    def points(self, state: Any) -> Population:
        """The archive's rows, of which the unused are not `valid`. Other parts see these."""
        return state

    def answer(self, state: Any, view: View) -> Population:
        """The run's result."""
        return self.points(state)
