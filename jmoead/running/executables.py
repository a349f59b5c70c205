"""Compiled programs, kept between calls.

JAX keeps the machine code itself. But measuring its memory and wrapping it for a call take about
20 ms each time, which is a fifth of a quick run.
"""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax

_MOST_KEPT = 9
_kept: dict[Hashable, "Executable"] = {}


class Executable(NamedTuple):
    """A compiled program, and the bytes that the compiler says one copy of it needs."""

    call: Callable[..., Any]
    needed_bytes: int


def compiler_for(program: Any, arguments: Any, devices: list[Any]) -> Callable[[], Executable]:
    """Traces a jitted `program`. Calling the result compiles it, and may be left to a thread."""
    traced = program.trace(*arguments)
    # JAX hands out the same jaxpr for as long as its own trace is valid.
    shardings = tuple(getattr(leaf, "sharding", None) for leaf in jax.tree.leaves(arguments))
    key = program, traced.jaxpr, jax.tree.structure(arguments), shardings, tuple(devices)
    if (known := _kept.get(key)) is not None:
        return lambda: known
    lowered = traced.lower()

    def compile_and_keep() -> Executable:
        compiled = lowered.compile()
        _kept[key] = executable = Executable(compiled, needed_bytes(compiled))
        for oldest in list(_kept)[:-_MOST_KEPT]:
            _kept.pop(oldest, None)
        return executable

    return compile_and_keep


def needed_bytes(compiled: Any) -> int:
    if (sizes := compiled.memory_analysis()) is None:
        return 0
    return sizes.argument_size_in_bytes + sizes.output_size_in_bytes + sizes.temp_size_in_bytes
