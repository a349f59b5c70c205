"""Where the first weights come from."""

import abc

import numpy as np

from jmoead.core.pytree import flag, slot
from jmoead.ops.weights import farthest_point_weights, spread_weights
from jmoead.parts.base import Part


class Weights(Part, abc.ABC):
    """Makes the weights on the host, while the run is being traced."""

    @abc.abstractmethod
    def generate(self, pop_size: int, n_obj: int) -> np.ndarray:
        """(pop_size, n_obj) non-negative weights, each row summing to 1."""


class EvenWeights(Weights):
    """A simplex lattice, or two layers of it, where the size fits; else an evenly spread set."""

    def generate(self, pop_size: int, n_obj: int) -> np.ndarray:
        return spread_weights(pop_size, n_obj)


class FarthestPointWeights(Weights):
    """The axes, then again and again the random candidate farthest from those chosen.

    Attributes:
        from_center: Whether the centroid is chosen at the start too.
        even_for_two: Whether two objectives get evenly spaced weights instead.
    """

    from_center: bool = flag(default=False)
    even_for_two: bool = flag(default=True)

    def generate(self, pop_size: int, n_obj: int) -> np.ndarray:
        if n_obj == 2 and self.even_for_two:
            return spread_weights(pop_size, n_obj)
        return farthest_point_weights(pop_size, n_obj, center=self.from_center)


class InvertedWeights(Weights):
    """Weights proportional to 1 / w, on which `Tchebycheff` converges along w (Qi et al., 2014).

    Attributes:
        directions: Makes the w.
    """

    directions: Weights = slot(Weights, default=EvenWeights())

    def generate(self, pop_size: int, n_obj: int) -> np.ndarray:
        inverse = 1 / np.maximum(self.directions.generate(pop_size, n_obj), 1e-6)
        return inverse / inverse.sum(axis=1, keepdims=True)
