"""Tells this package's test problems, which cannot change under a run, from a user's."""

from typing import Any

from jmoead.changes.fingerprint import Traced
from jmoead.core.pytree import Module, bound_functions, is_defined_here

ROLES = "fn", "constraints", "equalities", "repair", "known_constraints"
"""The fields of a `Problem` that hold the functions of a run."""


def is_built_in(problem: Any) -> bool:
    """Whether its functions, and those that they wrap, are this package's."""
    functions = (getattr(problem, role) for role in ROLES)
    return all(is_built_in_function(one) for one in functions if one is not None)


def is_built_in_function(function: Any) -> bool:
    """Whether it, and all that it wraps, is this package's."""
    # A user's decorator copies the module's name from what it wraps.
    if isinstance(function, Traced) or hasattr(function, "__wrapped__"):
        return False
    if isinstance(owner := getattr(function, "__self__", None), Module) and hasattr(owner, "fn"):
        return is_defined_here(function) and is_built_in(owner)
    return is_defined_here(function) and all(map(is_built_in_function, bound_functions(function)))
