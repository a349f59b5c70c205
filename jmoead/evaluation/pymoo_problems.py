"""Describes a pymoo problem in the terms of `Problem`, without importing pymoo."""

import dataclasses
from typing import Any

import numpy as np

from jmoead.core.values import Evaluation
from jmoead.errors import InputError


def pymoo_arguments(problem: Any, tolerance: float) -> dict[str, Any]:
    """The arguments of the `Problem` that evaluates this pymoo problem in batches."""
    if isinstance(problem, type) or not hasattr(problem, "n_ieq_constr"):
        raise InputError(f"from_pymoo takes a pymoo Problem instance, not {type(problem).__name__}")
    return _bounds(problem) | {
        "fn": _Batches(problem, tolerance),
        "host": True,
        "batched": True,
        "n_obj": problem.n_obj,
        "n_constraints": problem.n_ieq_constr + problem.n_eq_constr,
        "tolerance": tolerance,
        "name": type(problem).__name__,
    }


def _bounds(problem: Any) -> dict[str, Any]:
    if variables := getattr(problem, "vars", None):
        limits = {name: _limits(variable) for name, variable in variables.items()}
        return {
            setting: {name: limit[place] for name, limit in limits.items()}
            for place, setting in enumerate(("lower", "upper", "integer"))
        }
    kind = np.dtype(problem.vtype or float).kind
    lower, upper = (0, 1) if kind == "b" else (problem.xl, problem.xu)
    if lower is None or upper is None:
        raise InputError("the pymoo problem has no bounds; give it xl and xu")
    return {
        "lower": np.broadcast_to(lower, problem.n_var),
        "upper": np.broadcast_to(upper, problem.n_var),
        "integer": kind in "biu",
    }


def _limits(variable: Any) -> tuple[Any, Any, bool]:
    if options := _options(variable):
        return 0, len(options) - 1, True
    return variable.bounds[0], variable.bounds[1], variable.vtype is int


def _options(variable: Any) -> list[Any]:
    """The values of a choice, which is searched by its index."""
    return [False, True] if variable.vtype is bool else list(getattr(variable, "options", ()))


@dataclasses.dataclass(frozen=True, eq=False)
class _Batches:
    """A class and not a closure, so that a process pool can pickle it."""

    problem: Any
    tolerance: float

    def __call__(self, x: Any) -> Evaluation:
        f, g, h = self.problem.evaluate(self._points(x), return_values_of=["F", "G", "H"])
        return Evaluation(f, (g, np.abs(h) - self.tolerance))

    def _points(self, x: Any) -> np.ndarray:
        if not isinstance(x, dict):
            return x.astype(self.problem.vtype or float)
        options = {name: _options(self.problem.vars[name]) for name in x}
        columns = [[options[n][v] if options[n] else v for v in x[n].tolist()] for n in x]
        return np.array([dict(zip(x, point, strict=True)) for point in zip(*columns, strict=True)])
