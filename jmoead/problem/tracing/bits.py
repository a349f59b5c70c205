"""What can be told of a problem's need for 64 bits, and of its fitness for them, unevaluated."""

import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from jmoead.core.space import Space
from jmoead.errors import is_traced
from jmoead.xla.fusion import equations
from jmoead.xla.settings import Settings, in_64_bits, is_x64

FEWEST_STEPS = 2**11
"""A range that holds fewer float32 values than this is too coarse to search."""

_FLOAT32, _INT32 = np.finfo(np.float32), np.iinfo(np.int32)
# They run under JAX's global settings, and may be too costly to call beyond the budget.
_CALLS_OUT = re.compile("(pure|io|buffer)_callback|ffi")


def beyond_32_bits(space: Space, args: Any, names: Sequence[str] | None) -> str | None:
    """The bounds or data that 32 bits cannot hold, in words. What is traced is passed over."""
    for leaf in jax.tree.leaves(args):
        if isinstance(leaf, np.ndarray | np.generic | int | float):
            values = np.ravel(leaf)
            if (unfit := _is_too_large(values)).any():
                return f"32 bits cannot hold the {values[unfit][0]:.12g} in args"
    if is_traced(space):
        return None
    lower, upper, layout = np.asarray(space.lower), np.asarray(space.upper), space.layout
    with np.errstate(over="ignore"):
        width, reach = upper - lower, np.maximum(-lower, upper)
    kinds = layout.column_kinds
    coarse = np.where(
        layout.integer_mask, reach > 2**24, float32_steps(lower, upper) < FEWEST_STEPS
    )
    coarse |= (kinds == "log") & (lower < _FLOAT32.tiny)
    coarse &= (width > 0) & np.isin(kinds, ("real", "log", "integer", "step", "log step"))
    if not (coarse := coarse | (np.maximum(width, reach) > _FLOAT32.max)).any():
        return None
    index = int(coarse.argmax())
    what = "the start ± scale" if layout.unbounded_mask[index] else "the bounds"
    return (
        f"float32 cannot resolve {what} [{lower[index]:.12g}, {upper[index]:.12g}] of "
        f"{(names or layout.names())[index]}"
    )


def float32_steps(low: Any, high: Any) -> Any:
    """About how many float32 values lie from `low` to `high`. XLA takes the least for zero."""
    spacing = np.maximum(np.abs(low), np.abs(high)) * float(_FLOAT32.eps) / 2
    with np.errstate(over="ignore"):
        return (high - low) / np.maximum(spacing, float(_FLOAT32.tiny))


def runs_in_64_bits(trace: Callable[[], Sequence[Any]], noisy: bool) -> bool:
    """Whether the functions whose jaxprs `trace` gives are the same ones in 64 bits, but finer."""
    try:
        with in_64_bits(), warnings.catch_warnings(action="ignore"):
            traced = trace()
    except Exception:
        return False
    wide = [equation for jaxpr in traced for equation in equations(jaxpr)]
    if is_traced([jaxpr.consts for jaxpr in traced]):
        return False
    if any(_CALLS_OUT.search(equation.primitive.name) for equation in wide):
        return False
    if noisy or not (draws := _draws(wide)):
        return True
    # Data that a function draws from a key of its own would be other data.
    with Settings(x64=False).applied():
        return draws == _draws([equation for jaxpr in trace() for equation in equations(jaxpr)])


def with_wide_integers(args: Any) -> Any:
    """JAX would refuse to trace with a Python integer beyond int32, even to learn the shapes."""

    def is_wide(leaf: Any) -> bool:
        return type(leaf) is int and _INT32.max < abs(leaf) < 2**63

    if is_x64() or not any(map(is_wide, jax.tree.leaves(args))):
        return args
    return jax.tree.map(lambda leaf: np.array(leaf) if is_wide(leaf) else leaf, args)


def _draws(found: Sequence[Any]) -> list[Any]:
    is_draw = re.compile("random_(bits|gamma)").match
    return [one.outvars[0].aval.dtype for one in found if is_draw(one.primitive.name)]


def _is_too_large(values: np.ndarray) -> np.ndarray:
    if values.dtype.itemsize < 8 or values.dtype.kind not in "fiu":
        return np.zeros(values.shape, bool)
    if values.dtype.kind == "f":
        return np.isfinite(values) & (np.abs(values) > _FLOAT32.max)
    limits = _INT32 if values.dtype.kind == "i" else np.iinfo(np.uint32)
    return (values < limits.min) | (values > limits.max)
