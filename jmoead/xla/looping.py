"""A loop over whole runs that is cheap to compile.

In `lax.map` every array of a run's state costs three kernels, which clear a stack of them, read a
row and write a row. That was a third of the time to compile a plain recipe.
"""

import collections
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Literal

from jmoead.xla.fusion import staged, stored
from jmoead.xla.indexing import put, take

T = TypeVar("T")


def loop_over(fn: Callable[[Any], T], rows: Any) -> T:
    """`lax.map(fn, rows)`. What `fn` passes through, or makes alike for all, skips the loop."""
    if jax.config.jax_disable_jit:  # type: ignore[attr-defined]
        return lax.map(fn, rows)
    stacks = jax.tree.leaves(rows)
    count = len(stacks[0])
    first = jax.tree.map(lambda stack: lax.index_in_dim(stack, 0, keepdims=False), rows)
    program = staged(fn, first)
    jaxpr, closed_over = _without_repeats(program.jaxpr), program.inputs[: -len(stacks)]
    if count == 1:
        values = jax.core.eval_jaxpr(jaxpr, closed_over, *jax.tree.leaves(first))
        return program.structure.unflatten([lax.broadcast(value, (1,)) for value in values])
    # Outputs go by the ids of their names, since a literal has no hash.
    known = dict(zip(map(id, jaxpr.invars), stacks, strict=True))
    alike = _alike_for_all(jaxpr)
    for name, value in zip(alike.outvars, jax.core.eval_jaxpr(alike, closed_over), strict=True):
        known[id(name)] = lax.broadcast(value, (count,))
    own = {id(name): name for name in jaxpr.outvars if id(name) not in known}
    body = jaxpr.replace(outvars=list(own.values()))
    # An output takes the place of the next input of its type, as it does where that is donated.
    queues: dict[Any, collections.deque[int]] = collections.defaultdict(collections.deque)
    for index, stack in enumerate(stacks):
        queues[stack.shape[1:], stack.dtype].append(index)
    places: dict[int, int] = {}
    stacks = list(stacks)
    for name in jaxpr.outvars:
        queue = queues[name.aval.shape, name.aval.dtype]
        place = queue.popleft() if queue else None
        if id(name) in own and id(name) not in places:
            if place is None:
                stacks.append(jnp.zeros((count, *name.aval.shape), name.aval.dtype))
            places[id(name)] = len(stacks) - 1 if place is None else place

    def call(*rows: Array) -> list[Array]:
        return jax.core.eval_jaxpr(body, closed_over, *rows[: len(body.invars)])

    known.update(zip(own, _overwritten(stacks, call, list(places.values())), strict=True))
    return program.structure.unflatten([known[id(name)] for name in jaxpr.outvars])


def _overwritten(stacks: list[Array], call: Callable[..., Any], places: list[int]) -> list[Array]:
    """The stacks at `places`, with each row replaced by what `call` makes of that row of all."""
    # XLA copies a flat row in whole registers, and a table a number at a time. The stacks are
    # flattened out here, or it would copy all of one to write a row.
    flat = [_flat(stack) for stack in stacks]

    def read(stack: Array, source: Array, index: Array) -> Array:
        row = take(source, index)
        return row if source.ndim == stack.ndim else stored(row).reshape(stack.shape[1:])

    def write(target: Array, index: Array, row: Array) -> Array:
        return put(target, index, row if row.ndim < target.ndim else stored(row.ravel()))

    def one_row(index: Array, targets: list[Array]) -> list[Array]:
        sources = dict(enumerate(flat)) | dict(zip(places, targets, strict=True))
        rows = call(*(read(stack, sources[k], index) for k, stack in enumerate(stacks)))
        return [write(target, index, row) for target, row in zip(targets, rows, strict=True)]

    targets = [flat[place] for place in places]
    targets = lax.fori_loop(jnp.uint32(0), jnp.uint32(len(stacks[0])), one_row, targets)
    return [one.reshape(stacks[k].shape) for one, k in zip(targets, places, strict=True)]


def _flat(stack: Array) -> Array:
    return stack.reshape(len(stack), -1) if stack.ndim > 2 and stack.size else stack


def _without_repeats(jaxpr: Any) -> Any:
    """The jaxpr with each repeated equation left out. XLA would compile a repeated loop twice."""
    renamed: dict[int, Any] = {}
    first: dict[Any, Any] = {}

    def names(atoms: list[Any]) -> list[Any]:
        return [renamed.get(id(atom), atom) for atom in atoms]

    for equation in jaxpr.eqns:
        inputs = names(equation.invars)
        is_plain = not equation.effects and not any(isinstance(atom, Literal) for atom in inputs)
        described = equation.primitive, equation.ctx, *inputs, *equation.params.items()
        work = described if is_plain else id(equation)
        if work in first:
            renamed.update(zip(map(id, equation.outvars), first[work].outvars, strict=True))
        else:
            first[work] = equation.replace(invars=inputs)
    return jaxpr.replace(eqns=list(first.values()), outvars=names(jaxpr.outvars))


def _alike_for_all(jaxpr: Any) -> Any:
    """The part of a jaxpr that makes the outputs which depend on no argument."""
    own, common = set(map(id, jaxpr.invars)), []
    for equation in jaxpr.eqns:
        if equation.effects or not own.isdisjoint(map(id, equation.invars)):
            own.update(map(id, equation.outvars))
        else:
            common.append(equation)
    outputs = [name for name in jaxpr.outvars if id(name) not in own]
    return jaxpr.replace(invars=[], eqns=common, outvars=outputs, effects=frozenset())
