"""What the engines that follow slopes share: gradients of a batch, and what they must refuse."""

from collections.abc import Callable
from typing import Any, NoReturn, TypeVar

import jax
from jax import Array, lax

from jmoead.core.space import Layout
from jmoead.core.values import Evaluation
from jmoead.errors import InputError
from jmoead.xla.derivatives import can_trace

T = TypeVar("T")


def with_gradients_if(
    wanted: Array,
    values_at: Callable[[Array], Evaluation],
    x: Array,
    slopes: Callable[[Evaluation, Any], T],
    blank: T,
) -> tuple[Evaluation, T]:
    """Returns the values at `x`, and if `wanted` what `slopes` makes of their pull-back."""

    def with_gradients() -> tuple[Evaluation, T]:
        values, pull_back = jax.vjp(values_at, x)
        return values, slopes(values, pull_back)

    try:
        return lax.cond(wanted, with_gradients, lambda: (values_at(x), blank))
    except (ValueError, NotImplementedError) as error:
        # An error of the function's own is raised again here.
        jax.eval_shape(lambda: values_at(x))
        if can_trace(lambda x: jax.vjp(values_at, x)[1](values_at(x)), x):
            raise
        raise InputError(
            "JAX cannot take the gradient of the problem's function, as with a while_loop or "
            "a callback; use lax.scan, give it a custom_vjp, or choose the algorithm 'auto'"
        ) from error


def check_continuous(layout: Layout, name: str) -> None:
    """Refuses declared variables of which none can move by a small step."""
    if layout.kinds is not None and not layout.continuous_mask.any():
        raise InputError(
            f"{name} follows slopes, and the problem has only discrete variables "
            f"({', '.join(sorted(set(layout.column_kinds)))}); choose the algorithm 'auto'"
        )


def refuse_host_function(name: str) -> NoReturn:
    raise InputError(
        f"{name} needs gradients, which a host function and ask and tell do not give; "
        "write fn with jax.numpy and use jmoead.minimize, or choose the algorithm 'auto'"
    )
