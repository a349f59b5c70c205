"""Turns an algorithm towards aspiration points."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jmoead.core.outline import Outline
from jmoead.engines.algorithm import Algorithm
from jmoead.engines.decomposition.engine import Decomposition
from jmoead.engines.strategy.engine import Strategy
from jmoead.engines.strategy.relay import Relay
from jmoead.engines.surrogate.engine import Surrogate
from jmoead.engines.surrogate.focus import Focus
from jmoead.engines.surrogate.handover import Handover
from jmoead.errors import InputError
from jmoead.parts.scalarizing import ModifiedWeightedSum, WeightedSum
from jmoead.parts.weights.aspiration import NARROW_FROM, AspirationWeights, least_size

# So many initial points are taken for a front, which needs no search of its own.
_KNOWN_FRONT = 10


def aim_at(
    algorithm: Algorithm[Any], aspiration: np.ndarray, outline: Outline, known: int = 0
) -> Algorithm[Any]:
    """`algorithm`, resolved, with its search and its answer near some points.

    The points are data, so others of the same shape reuse the compiled program. The state keeps
    its form, so a run that began without them can go on with them.

    Args:
        algorithm: A decomposition, whose own weight adaptation is replaced, a surrogate or a
            strategy.
        aspiration: In the user's signs, (regions, n_obj), as from `choice.aspiration_rows`.
        outline: The problem's outline.
        known: How many initial points there are.
    """
    largest = float(np.finfo(jnp.result_type(float)).max)
    points = np.clip(outline.flip(aspiration), -largest, largest)
    aim: Any = {"aspirations": points, "narrow_from": 0 if known >= _KNOWN_FRONT else NARROW_FROM}
    if isinstance(algorithm, Handover):
        size = max(algorithm.successor.pop_size, least_size(outline.n_obj, len(points)))
        algorithm = algorithm.replace(
            successor=aim_at(
                algorithm.successor.replace(pop_size=size), aspiration, outline, known
            ),
            model_size=max(algorithm.model_size, size + 1),
        )
    if isinstance(algorithm, Relay):
        successor = algorithm.successor.replace(pop_size=algorithm.pop_size)
        algorithm = algorithm.replace(successor=aim_at(successor, aspiration, outline, known))
    if isinstance(algorithm, Surrogate | Strategy):
        return algorithm.replace(focus=Focus(**aim)).resolve(outline)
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
    adaptation = AspirationWeights(**aim, answer_size=answer_size_of(algorithm))
    return algorithm.replace(adaptation=adaptation).resolve(outline)


def answer_size_of(algorithm: Algorithm[Any]) -> int | None:
    """The most points that its archive answers with, if that is set apart from `pop_size`."""
    return getattr(getattr(algorithm, "archive", None), "answer_size", None)
