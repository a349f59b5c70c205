"""What evaluating points gives."""

from typing import Any, NamedTuple


class Evaluation(NamedTuple):
    """Objectives `f` (..., n_obj) and constraints `g` (..., n_constraints), feasible when ≤ 0."""

    f: Any
    g: Any = None
