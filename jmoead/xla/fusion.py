"""Gets XLA to compile a whole loop into one CPU kernel.

Otherwise each small operation is dispatched on its own, which costs several times the work of
breeding one child. From jax 0.12 XLA does this unasked wherever it can. Older versions do it on
request, but then fail on an operation that such a kernel cannot hold, so the loop is checked first.
"""

import functools
import math
import operator
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import jax
from jax import lax
from jax.custom_batching import sequential_vmap
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import jaxprs_in_params

from jmoead.xla.platform import forms

T = TypeVar("T")

_NEEDS_REQUEST = jax.__version_info__ < (0, 12)
# XLA hands larger reductions and products to a library, which a fused loop cannot call.
_LARGEST_REDUCTION = 2048
_REDUCTIONS = frozenset(
    "cummax cummin cumprod cumsum reduce_and reduce_max reduce_min reduce_or reduce_prod "  # noqa: SIM905
    "reduce_sum".split()
)
_FUSIBLE = frozenset(
    "abs acos add add_any and argmax argmin asin atan atan2 bitcast_convert_type "  # noqa: SIM905
    "broadcast_in_dim cbrt ceil clamp closed_call clz concatenate cond convert_element_type copy "
    "cos cosh custom_jvp_call custom_vjp_call custom_vmap_call div dynamic_slice "
    "dynamic_update_slice eq erf erf_inv exp exp2 expm1 floor gather ge gt integer_pow iota "
    "is_finite jit le log log1p logistic lt max min mul ne neg not optimization_barrier or pad "
    "population_count pow random_bits random_fold_in random_split random_unwrap random_wrap "
    "reduce rem reshape rev round rsqrt scan select_n shift_left shift_right_arithmetic "
    "shift_right_logical sign sin sinh slice split sqrt square squeeze stack stop_gradient sub "
    "tan tanh transpose unstack while xla_metadata_value xor".split()
)


class Staged(NamedTuple):
    """A traced function: `structure.unflatten(call(*inputs))` is its value."""

    jaxpr: Any
    call: Callable[..., list[Any]]
    inputs: list[Any]
    structure: Any


def staged(fn: Callable[..., Any], *args: Any) -> Staged:
    """Traces `fn(*args)` once. The program's inputs include everything `fn` closes over."""
    # A new function of arrays alone, or JAX's caches would keep problems alive, and a part's trace
    # past an edit.
    structure: Any
    leaves, structure = jax.tree.flatten(args)
    trace = jax.make_jaxpr(lambda *inputs: fn(*structure.unflatten(inputs)), return_shape=True)
    traced, shapes = trace(*leaves)
    closed_over = len(traced.consts)

    def call(*inputs: Any) -> list[Any]:
        return jax.core.eval_jaxpr(traced.jaxpr, inputs[:closed_over], *inputs[closed_over:])

    inputs = [*traced.consts, *leaves]
    return Staged(traced.jaxpr, call, inputs, jax.tree.structure(shapes))


def fused(loop: Callable[..., T], *args: Any) -> T:
    """`loop(*args)`, as one kernel where that is possible."""
    return forms(cpu=_with_request, accelerator=operator.call)(loop, *args)


def _with_request(loop: Callable[..., T], *args: Any) -> T:
    if not _NEEDS_REQUEST:
        return loop(*args)
    program = staged(loop, *args)
    call = program.call
    if all(map(_is_fusible, equations(program.jaxpr))):
        # A `vmap` around the kernel would turn its writes into scatters, which it cannot hold.
        call = sequential_vmap(functools.partial(_as_one_kernel, call))
    return program.structure.unflatten(call(*program.inputs))


def fused_while(condition: Callable[[T], Any], body: Callable[[T], T], start: T) -> T:
    """`lax.while_loop` as one kernel where that is possible."""
    return fused(lambda carry: lax.while_loop(condition, body, carry), start)


def stored(values: T) -> T:
    """Has `values` computed once, into memory, and not again inside each of their uses."""
    return lax.optimization_barrier(values)


def stored_on_cpu(values: T) -> T:
    """Makes a CPU compute `values` once, into memory. An accelerator is better off fusing them."""
    return forms(cpu=stored, accelerator=lambda same: same)(values)


def stored_on_accelerator(values: T) -> T:
    """Makes an accelerator compute `values` once, into memory. A CPU is better off fusing them."""
    return forms(cpu=lambda same: same, accelerator=stored)(values)


def _as_one_kernel(call: Callable[..., list[Any]], *inputs: Any) -> list[Any]:
    # XLA aborts on a kernel that leaves an input unused, so every input is also returned. The
    # barriers keep those from being pruned, or replaced by constants.
    def kernel(*inputs: Any) -> Any:
        return lax.optimization_barrier((call(*inputs), inputs))

    (first, *others), inputs = jax.jit(kernel)(*lax.optimization_barrier(inputs))
    # The request goes on the operation that produced this output: the whole call.
    first = set_xla_metadata(first, xla_cpu_small_call="true", inlineable="false")
    return lax.optimization_barrier(([first, *others], inputs))[0]


def equations(jaxpr: Any) -> Iterator[Any]:
    """The equations of a jaxpr, open or closed, and of all those inside it."""
    for equation in jaxpr.eqns:
        yield equation
        for inner in jaxprs_in_params(equation.params):
            yield from equations(inner)


def _is_fusible(equation: Any) -> bool:
    name = equation.primitive.name
    if name not in _REDUCTIONS and name != "dot_general":
        return name in _FUSIBLE
    shapes = [operand.aval.shape for operand in equation.invars]
    if name == "dot_general" and min(sum(n > 1 for n in shape) for shape in shapes) > 1:
        return False
    return max(map(math.prod, shapes)) <= _LARGEST_REDUCTION
