"""Lets loops run inside the caller's `shard_map`.

There JAX types each array by the mesh axes along which it varies, and refuses a loop whose carry
starts as a constant and then varies. Nothing here communicates between devices, so the types are
taken off on the way in and put back on the way out.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax import lax
from jax.custom_batching import custom_vmap
from jax.extend.core import Primitive
from jax.interpreters import mlir

T = TypeVar("T")

# The identity, typed as varying along no axis. JAX has only the opposite cast.
_forget = Primitive("forget_varying")
_forget.def_abstract_eval(
    lambda aval: aval.update(manual_axis_type=aval.manual_axis_type.update(varying=frozenset()))
)
mlir.register_lowering(_forget, lambda context, value: [value])


@custom_vmap
def _unvarying(leaf: Any) -> Any:
    return _forget.bind(leaf)


@_unvarying.def_vmap
def _unvarying_lanes(axis_size: int, in_batched: list[bool], leaf: Any) -> tuple[Any, bool]:
    return _unvarying(leaf), in_batched[0]


def within_device(fn: Callable[..., T], *args: Any) -> T:
    """`fn(*args)`, whose every output varies along the axes that any argument varies along."""
    axes = frozenset().union(*map(_varying_axes, jax.tree.leaves(args)))
    if not axes:
        return fn(*args)

    def restored(leaf: Any) -> Any:
        return lax.pcast(leaf, tuple(sorted(axes - _varying_axes(leaf))), to="varying")

    plain = jax.tree.map(lambda leaf: _unvarying(leaf) if _varying_axes(leaf) else leaf, args)
    return jax.tree.map(restored, fn(*plain))


def _varying_axes(leaf: Any) -> frozenset[Any]:
    is_tracer = isinstance(leaf, jax.core.Tracer)
    return jax.typeof(leaf).manual_axis_type.varying if is_tracer else frozenset()
