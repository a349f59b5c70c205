"""Checks, scales and batches the point sets that users give to indicators, sorting and plots."""

import contextlib
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jmoead.errors import InputError, is_traced, numpy_unless_traced

# Sets are processed together while their working arrays stay in a CPU's cache.
_WORKING_ELEMENTS = 1 << 15


def numbers(name: str, value: Any) -> Any:
    """`value` as a real array: JAX arrays stay as they are, all else is NumPy float64."""
    try:
        array = value if isinstance(value, jax.Array) else numpy_unless_traced(value).asarray(value)
        if value is None or array.dtype.kind in "cSU":
            raise TypeError
        return array if isinstance(array, jax.Array) else array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a rectangular array of real numbers") from None


def point_sets(f: Any, mask: Any, n_obj: int = 2) -> tuple[Any, Any]:
    """`f` as (..., points, n_obj), and a mask that broadcasts to (..., points).

    A bare `[]` is taken for no points with `n_obj` objectives.
    """
    f = numbers("f", f)
    if f.shape == (0,):
        f = np.zeros((0, n_obj))
    if f.ndim < 2 or f.shape[-1] < 2:
        raise InputError(
            f"f must have shape (..., points, n_obj) with at least 2 objectives, not {f.shape}; "
            "write a single point as [point]"
        )
    return f, np.True_ if mask is None else per_point("mask", mask, f, "b", "booleans")


def per_point(name: str, value: Any, f: Any, kinds: str, noun: str) -> Any:
    """`value` as an array with an entry for each row of `f`; leading axes may be left out."""
    try:
        array = value if isinstance(value, jax.Array) else numpy_unless_traced(value).asarray(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a rectangular array of {noun}") from None
    if array.size and array.dtype.kind not in kinds:
        raise InputError(f"{name} must hold {noun}, one for each point, not {array.dtype}")
    rows = f.shape[:-1]
    pairs = zip(array.shape[::-1], rows[::-1], strict=False)
    if (
        array.ndim > len(rows)
        or array.shape[-1:] != rows[-1:]
        or any(given not in (1, needed) for given, needed in pairs)
    ):
        raise InputError(f"{name} must have shape {rows}, as f has {f.shape}, not {array.shape}")
    return array


def objective_vector(name: str, value: Any, n_obj: int) -> Any:
    """A finite point of shape (n_obj,); one number stands for every objective."""
    vector = on_host(numbers(name, value))
    if vector.shape not in ((), (n_obj,)):
        raise InputError(
            f"{name} must be one number or have shape ({n_obj},), as f has {n_obj} objectives, "
            f"not {vector.shape}"
        )
    if not is_traced(vector) and not np.isfinite(vector).all():
        raise InputError(f"{name} must be finite, not {vector.tolist()}")
    return numpy_unless_traced(vector).broadcast_to(vector, (n_obj,))


def frame(ideal: Any, nadir: Any, n_obj: int) -> tuple[Any, Any]:
    """The origin and scale that take `ideal` to 0 and `nadir` to 1; no range means no scaling."""
    if ideal is None or nadir is None:
        raise InputError("ideal and nadir go together; pass both to normalise, or neither")
    ideal, nadir = objective_vector("ideal", ideal, n_obj), objective_vector("nadir", nadir, n_obj)
    extent = nadir - ideal
    if not is_traced(extent) and (extent < 0).any():
        raise InputError(
            f"nadir is below ideal in objective {extent.argmin()}; objectives are minimised, "
            "so ideal holds the smallest values"
        )
    return ideal, numpy_unless_traced(extent).where(extent > 0, extent, 1.0)


def corners(front: Any) -> tuple[Any, Any]:
    """The least and the greatest of each objective, over the finite points."""
    xp = numpy_unless_traced(front)
    finite = xp.isfinite(front).all(axis=1, keepdims=True)
    return xp.where(finite, front, np.inf).min(axis=0), xp.where(finite, front, -np.inf).max(axis=0)


def on_host(array: Any) -> Any:
    """`array` in NumPy float64, unless it is traced."""
    return array if is_traced(array) else np.asarray(array, np.float64)


def rescale(array: Any, origin: Any, scale: Any = 1.0) -> Any:
    """(array - origin) / scale for each point: in NumPy float64, unless something is traced."""
    if not is_traced((array, origin, scale)):
        with np.errstate(over="ignore"):
            return (on_host(array) - origin) / scale
    array, origin, scale = (jnp.asarray(given, float) for given in (array, origin, scale))
    return (array - jnp.broadcast_to(origin, array.shape)) / jnp.broadcast_to(scale, array.shape)


def in_float64(fn: Callable[..., Any], *arrays: Any) -> Any:
    """A JAX function of untraced arrays, computed in float64 on the CPU and given back in NumPy."""
    device = None
    # JAX may have been told to use an accelerator alone.
    with contextlib.suppress(RuntimeError):
        device = jax.local_devices(backend="cpu")[0]
    with (
        jax.enable_x64(True),
        jax.default_device(device),
        jax.transfer_guard("allow"),
        jax.core.eval_context(),
    ):
        values = fn(*jax.tree.map(np.asarray, arrays))
        return jax.tree.map(lambda value: np.array(value)[()], values)


def map_sets(fn: Callable[..., jax.Array], f: jax.Array, *rows: Any, width: int) -> jax.Array:
    """`fn(f, *rows)` for each set, a few at a time so that memory stays bounded.

    Args:
        fn: Takes one set (points, n_obj) and its slice (points,) of each of `rows`.
        f: Shape (..., points, n_obj).
        rows: Arrays that broadcast to (..., points).
        width: How many elements `fn` works on at once.
    """
    batch, count = f.shape[:-2], math.prod(f.shape[:-2])
    arrays = [f, *(jnp.broadcast_to(row, f.shape[:-1]) for row in rows)]
    if not batch:
        return fn(*arrays)
    flat = [array.reshape(count, *array.shape[len(batch) :]) for array in arrays]
    values = map_blocks(fn, *flat, width=width)
    return values.reshape(*batch, *values.shape[1:])


def map_blocks(fn: Callable[..., jax.Array], *arrays: jax.Array, width: int) -> jax.Array:
    """`vmap(fn)(*arrays)` in blocks of about `_WORKING_ELEMENTS / width` rows."""
    count, most = len(arrays[0]), max(1, _WORKING_ELEMENTS // max(1, width))
    if count <= most:
        return jax.vmap(fn)(*arrays)
    # Equal blocks, padded with repeats: a remainder would compile `fn` a second time.
    blocks = math.ceil(count / most)
    index = jnp.minimum(jnp.arange(blocks * math.ceil(count / blocks)), count - 1)
    values = jax.lax.map(
        lambda block: jax.vmap(fn)(*(array[block] for array in arrays)), index.reshape(blocks, -1)
    )
    return values.reshape(index.size, *values.shape[2:])[:count]
