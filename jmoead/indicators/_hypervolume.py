"""The hypervolume indicator and its choice of method."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jmoead.errors import InputError, is_traced, unknown_name, whole_number
from jmoead.indicators._volumes import estimated_volumes, exact_volumes
from jmoead.ops.dominance import usable
from jmoead.ops.inputs import (
    frame,
    numbers,
    objective_vector,
    on_host,
    point_sets,
    rescale,
)
from jmoead.xla.sharding import within_device

_METHODS = ("auto", "exact", "estimate", "moocore")
_MOST_EXACT_OBJECTIVES = 4


def hypervolume(
    f: Any,
    ref: Any,
    *,
    mask: Any = None,
    method: str = "auto",
    ideal: Any = None,
    nadir: Any = None,
) -> Any:
    """The volume that `f` dominates, up to the reference point.

    Args:
        f: Objective vectors to minimise, shape (..., points, n_obj).
        ref: The reference point, shape (n_obj,), or one number for every objective. A point adds
            nothing unless it is below `ref` in every objective.
        mask: Which rows count, shape (..., points). A row with a NaN or an infinity never counts.
        method: "exact" runs on the device, for up to 4 objectives. "estimate" is a deterministic
            approximation on the device, for any number. "auto" is exact where it can be. "moocore"
            is exact for any number, in float64 on the host, so it cannot be traced.
        ideal: With `nadir`, scales `f` so that this point becomes 0. `ref` and the result are then
            in the scaled units. Shape (n_obj,).
        nadir: The point that becomes 1.

    Returns:
        Shape (...): a JAX array, or a NumPy one from "moocore". Higher is better, and a set with
        no usable row scores 0.
    """
    ref = numbers("ref", ref)
    scale_size = 0 if ideal is None else numbers("ideal", ideal).size
    f, mask = point_sets(f, mask, n_obj=max(2, ref.size, scale_size))
    n_obj = f.shape[-1]
    method = hypervolume_method(n_obj, method)
    ref, scale = objective_vector("ref", ref, n_obj), 1.0
    if ideal is not None or nadir is not None:
        origin, scale = frame(ideal, nadir, n_obj)
        ref = origin + scale * ref
    if method == "moocore":
        return _by_moocore(f, mask, ref, scale)
    return within_device(functools.partial(_on_device, method), *rescale((f,), ref, scale), mask)


def hypervolume_method(n_obj: int, method: str = "auto") -> str:
    """The method that `hypervolume` uses for `n_obj` objectives: "exact", "estimate" or "moocore".

    Only "estimate" is approximate.
    """
    small = whole_number("n_obj", n_obj, 2) <= _MOST_EXACT_OBJECTIVES
    if method not in _METHODS:
        raise unknown_name("hypervolume method", method, _METHODS)
    if method == "exact" and not small:
        raise InputError(
            f"method='exact' handles up to {_MOST_EXACT_OBJECTIVES} objectives, not {n_obj}; "
            "use 'moocore' for an exact value on the host, or 'estimate'"
        )
    if method == "auto":
        return "exact" if small else "estimate"
    return method


@functools.partial(jax.jit, static_argnums=0)
def _on_device(method: str, offsets: jax.Array, mask: jax.Array) -> jax.Array:
    if offsets.size == 0:
        return jnp.zeros(offsets.shape[:-2], offsets.dtype)
    counts = usable(offsets, mask) & (offsets < 0).all(axis=-1)
    boxes = jnp.where(counts[..., None], -offsets, 0)
    return exact_volumes(boxes) if method == "exact" else estimated_volumes(boxes)


def _by_moocore(f: Any, mask: Any, ref: Any, scale: Any) -> Any:
    if is_traced((f, mask, ref, scale)):
        raise InputError(
            "method='moocore' runs on the host, so it cannot be used under jit or vmap; "
            "call it outside, or use method='auto'"
        )
    import moocore

    offsets = (on_host(f) - ref) / scale
    counts = (np.isfinite(offsets) & (offsets < 0)).all(axis=-1) & np.asarray(mask, bool)
    volumes = np.zeros(f.shape[:-2])
    for index in np.ndindex(volumes.shape):
        if counts[index].any():
            volumes[index] = moocore.hypervolume(offsets[index][counts[index]], ref=0.0)
    return volumes[()]
