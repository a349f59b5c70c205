"""How many runs, or many children, are mapped onto a device.

An accelerator wants them side by side. A CPU is several times faster taking them one after
another, each in a single kernel (see `fusion`): branches are then real, one run's arrays stay in
cache, and a seed's result does not depend on the seeds beside it.
"""

import contextvars
import functools
import operator
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap, sequential_vmap

from jmoead.xla.fusion import fused, fused_while, staged
from jmoead.xla.looping import loop_over
from jmoead.xla.platform import forms, per_device
from jmoead.xla.sharding import within_device

T = TypeVar("T")

_ROUNDS_PER_TEST, _STEPS_PER_TEST = 3, 4
_is_one_run = contextvars.ContextVar("is_one_run", default=False)


@custom_vmap
def anywhere(condition: Array) -> Array:
    """`condition`, or under `vmap` whether it holds in any lane, as an unbatched value."""
    return condition


@anywhere.def_vmap
def _any_lane(axis_size: int, in_batched: list[bool], condition: Array) -> tuple[Array, bool]:
    return anywhere(jnp.any(condition)), False


@custom_vmap
def in_own_lanes(condition: Array, changed: Any, unchanged: Any) -> Any:
    """`changed`; only under `vmap` is there a lane that must keep `unchanged`."""
    return changed


@in_own_lanes.def_vmap
def _select_lanes(axis_size: int, in_batched: list[Any], *operands: Any) -> tuple[Any, Any]:
    axes = tuple(jax.tree.map(lambda batched: 0 if batched else None, in_batched))
    merged = jax.vmap(select, in_axes=axes, axis_size=axis_size)(*operands)
    return merged, jax.tree.map(lambda _: True, merged)


def select(condition: Array, if_true: T, if_false: T) -> T:
    """`jnp.where` on every leaf, for a scalar condition."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def when(condition: Array, fn: Callable[[T], T], operand: T, *, is_cheap: bool = False) -> T:
    """`fn(operand)` if `condition`, else `operand`. It stays a real branch under `vmap`.

    A branch makes an accelerator wait for the host. So if `fn` `is_cheap`, or nearly always due, an
    accelerator applies it in any case and then selects.
    """
    always_applies = per_device(cpu=False, accelerator=is_cheap)
    merge = select if always_applies else in_own_lanes

    def apply(value: T) -> T:
        structure: Any
        before, structure = jax.tree.flatten(value)
        after = structure.flatten_up_to(fn(value))
        # Leaves that `fn` passed through need no selection, and so stay unbatched if they are.
        new = [index for index, leaf in enumerate(after) if leaf is not before[index]]
        merged = merge(condition, [after[i] for i in new], [before[i] for i in new])
        for index, leaf in zip(new, merged, strict=True):
            after[index] = leaf
        return structure.unflatten(after)

    if always_applies:
        return apply(operand)
    return lax.cond(anywhere(condition), apply, lambda value: value, operand)


def in_rounds(unfinished: Callable[[T], Array], one_round: Callable[[Array, T], T], start: T) -> T:
    """Applies `one_round(turn, state)` until no lane is `unfinished`.

    An accelerator waits for the host at each test, so a test is made only every few rounds. A round
    must therefore leave a finished state as it is.
    """

    def counted_round(carry: tuple[Array, T], _: None) -> tuple[tuple[Array, T], None]:
        return (carry[0] + 1, one_round(*carry)), None

    return lax.while_loop(
        lambda carry: anywhere(unfinished(carry[1])),
        lambda carry: lax.scan(counted_round, carry, length=_ROUNDS_PER_TEST)[0],
        (jnp.int32(0), start),
    )[1]


def while_loop(condition: Callable[[T], Array], body: Callable[[T], T], start: T) -> T:
    """`lax.while_loop`: one kernel on a CPU, and with few waits for the host on an accelerator."""
    return forms(cpu=fused_while, accelerator=_while_in_rounds)(condition, body, start)


def _while_in_rounds(condition: Callable[[T], Array], body: Callable[[T], T], start: T) -> T:
    return in_rounds(condition, lambda _, old: select(condition(old), body(old), old), start)


def for_steps(count: Array, step: Callable[[Array, T], T], start: T) -> T:
    """`lax.fori_loop` from 0, for a small `step` that leaves the state as it is from `count` on.

    An accelerator then takes a few steps for each test, and need not hold finished lanes back.
    """
    return forms(cpu=_step_by_step, accelerator=_steps_in_blocks)(count, step, start)


def _step_by_step(count: Array, step: Callable[[Array, T], T], start: T) -> T:
    return lax.fori_loop(jnp.int32(0), count, step, start)


def _steps_in_blocks(count: Array, step: Callable[[Array, T], T], start: T) -> T:
    def block(carry: tuple[Array, T]) -> tuple[Array, T]:
        done, state = carry
        for offset in range(_STEPS_PER_TEST):
            state = step(done + offset, state)
        return done + _STEPS_PER_TEST, state

    return lax.while_loop(lambda c: anywhere(c[0] < count), block, (jnp.int32(0), start))[1]


def each(fn: Callable[[Any], T], rows: Any, *, side_by_side: bool = False) -> T:
    """Maps `fn` over the leading axis of `rows`, like `vmap`, in the way that suits the device.

    `side_by_side` says that `vmap` itself suits a CPU too.
    """
    if jax.tree.leaves(rows)[0].shape[0] == 1:
        return jax.tree.map(lambda leaf: leaf[None], fn(jax.tree.map(lambda leaf: leaf[0], rows)))
    on_cpu = _side_by_side if side_by_side else _row_by_row
    return forms(cpu=on_cpu, accelerator=_side_by_side)(fn, rows)


def _row_by_row(fn: Callable[[Any], T], rows: Any) -> T:
    return fused(lambda stacked: lax.map(fn, stacked), rows)


def _side_by_side(fn: Callable[[Any], T], rows: Any) -> T:
    return jax.vmap(fn)(rows)


def run_by_run(fn: Callable[..., T], *args: Any) -> T:
    """`fn(*args)`, which a `vmap` around it takes one lane at a time on a CPU."""
    run = forms(cpu=_lane_by_lane, accelerator=operator.call)
    return within_device(functools.partial(run, fn), *args)


def _lane_by_lane(fn: Callable[..., T], *args: Any) -> T:
    if _is_one_run.get():
        return _call_as(False, fn, *args)
    # Staging turns what `fn` closes over into arguments, which may then be batched too.
    program = staged(fn, *args)
    return program.structure.unflatten(sequential_vmap(program.call)(*program.inputs))


def each_run(fn: Callable[[Any], T], runs: Any) -> T:
    """`vmap(fn)(runs)` as `run_by_run` arranges it, with far less to trace and compile."""
    return forms(cpu=_one_run_at_a_time, accelerator=_side_by_side)(fn, runs)


def _one_run_at_a_time(fn: Callable[[Any], T], runs: Any) -> T:
    return loop_over(functools.partial(_call_as, True, fn), runs)


def _call_as(is_one_run: bool, fn: Callable[..., T], *args: Any) -> T:
    token = _is_one_run.set(is_one_run)
    try:
        return fn(*args)
    finally:
        _is_one_run.reset(token)


def skip_unless(
    condition: Callable[[], Any], work: Callable[[], T], otherwise: Callable[[], T]
) -> T:
    """`work()`, which a CPU skips for `otherwise()` unless `condition()` holds.

    The two must agree where it does not. An accelerator does the work sooner than it could branch.
    """

    def branch() -> T:
        return lax.cond(condition(), work, otherwise)

    return forms(cpu=branch, accelerator=work)()
