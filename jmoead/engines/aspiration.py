"""Turns a decomposition towards aspiration points."""

from typing import Any

import numpy as np

from jmoead.core.outline import Outline
from jmoead.engines.algorithm import Algorithm
from jmoead.engines.decomposition import Decomposition
from jmoead.errors import InputError
from jmoead.parts.scalarizing import ModifiedWeightedSum, WeightedSum
from jmoead.parts.weights.aspiration import AspirationWeights


def around(algorithm: Algorithm[Any], aspiration: np.ndarray, outline: Outline) -> Algorithm[Any]:
    """`algorithm`, resolved, with its search and its answer near some points.

    The points take the place of any weight adaptation. They are data, so others of the same shape
    reuse the compiled program.

    Args:
        algorithm: A decomposition.
        aspiration: In the user's signs, (regions, n_obj), as from `choice.aspiration_rows`.
        outline: The problem's outline.
    """
    if not isinstance(algorithm, Decomposition):
        raise InputError(
            f"{algorithm.name} has no subproblems to aim at an aspiration; "
            "use auto or a MOEA/D recipe, or choose afterwards with result.pick(aspiration=...)"
        )
    if isinstance(algorithm.scalarizing, WeightedSum | ModifiedWeightedSum):
        raise InputError(
            f"{algorithm.name} uses a weighted sum, which cannot aim at an aspiration; "
            "give it scalarizing='modified-tchebycheff', or use auto"
        )
    largest = float(np.finfo(np.float32).max)
    points = np.clip(outline.flip(aspiration), -largest, largest)
    return algorithm.replace(adaptation=AspirationWeights(aspirations=points)).resolve(outline)
