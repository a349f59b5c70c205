"""Derivatives that do not exist: a probe for one, and a search that can run inside `jax.grad`.

JAX differentiates a call before it can know of a `stop_gradient` further on. So the call gives
tangents that cost nothing, and the refusal waits until a cotangent comes back through them.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero, zero_from_primal
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jmoead.errors import InputError
from jmoead.xla.fusion import staged

T = TypeVar("T")


def _as_nan(tangent: Any) -> Any:
    """Forward mode has no way back on which to refuse, and a zero would pass for an answer."""
    return tangent * jnp.nan


def _refuse(cotangent: Any, _: Any) -> list[None]:
    if isinstance(cotangent, ad.Zero):
        return [None]
    raise InputError(
        "a search has no derivative, but a gradient is taken through what it found; put that "
        "behind jax.lax.stop_gradient, and evaluate your function at those points again"
    )


_undefined = Primitive("undefined_derivative")
_undefined.def_impl(_as_nan)
_undefined.def_abstract_eval(lambda aval: aval)
mlir.register_lowering(_undefined, mlir.lower_fun(_as_nan, multiple_results=False))
batching.defvectorized(_undefined)
ad.deflinear2(_undefined, _refuse)


def without_derivative(fn: Callable[..., T], *args: Any) -> T:
    """`fn(*args)`, whose derivative by its arguments, or by what it closes over, is an error."""
    program = staged(fn, *args)
    call = jax.custom_jvp(program.call)

    def with_tangents(inputs: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
        moved = [one.sum().astype(float) for one in tangents if _can_move(one)]
        undefined = _undefined.bind(sum(moved)) if moved else None

        def tangent_of(output: Any) -> Any:
            if undefined is None or not jnp.issubdtype(output.dtype, jnp.floating):
                return zero_from_primal(output, symbolic_zeros=True)
            return undefined.astype(output.dtype) * jnp.ones_like(output)

        outputs = call(*inputs)
        return outputs, list(map(tangent_of, outputs))

    call.defjvp(with_tangents, symbolic_zeros=True)
    return program.structure.unflatten(call(*program.inputs))


def can_trace(derivative: Callable[[Any], Any], x: Any) -> bool:
    """Whether JAX has this derivative of a function at a point like `x`."""
    try:
        jax.eval_shape(derivative, x)
    except (TypeError, ValueError, NotImplementedError):
        # A `custom_vjp` has no forward mode, and a `while_loop` no backward mode.
        return False
    return True


def _can_move(tangent: Any) -> bool:
    return not isinstance(tangent, SymbolicZero) and tangent.dtype != jax.dtypes.float0
