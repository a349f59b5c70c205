"""A digest of a traced program, which covers all that a JAX function reads, however it reads it."""

import hashlib
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import Literal

from jmoead.changes.machine import SOURCE
from jmoead.errors import is_key
from jmoead.xla.fusion import equations
from jmoead.xla.platform import on_cpu

_HIDES_CODE = re.compile("callback|custom_partitioning|ffi|pallas")
_ADDRESS = re.compile("0x[0-9a-f]+")


class Program(NamedTuple):
    """Comparable only with what the same `tracer` gave.

    Attributes:
        is_whole: Whether the program is all there is, with no call back into Python.
    """

    digest: str
    is_whole: bool


def program_of(*traced: Any, mapped: bool = True) -> Program:
    """From closed jaxprs. It changes with their operations and constants, but not with names.

    Args:
        *traced: The jaxprs.
        mapped: Whether they run under `vmap`, whose custom rules no jaxpr shows.
    """
    names = {equation.primitive.name for one in traced for equation in equations(one.jaxpr)}
    hides = any(_HIDES_CODE.search(name) or (mapped and "custom_vmap" in name) for name in names)
    is_whole = not hides and not any(one.effects for one in traced)
    digest = hashlib.sha256()
    for piece in _setting(traced):
        digest.update(piece if isinstance(piece, bytes) else f"{piece}\0".encode())
    return Program(digest.hexdigest(), is_whole)


def tracer() -> str:
    """All but the user's code that decides which program a function is traced to."""
    loops = "serial" if on_cpu() else "wide"
    return f"jmoead {SOURCE}, jax {jax.__version__}, {jax.default_backend()}, {loops}"


def _pieces(program: Any) -> Iterator[Any]:
    jaxpr = getattr(program, "jaxpr", program)
    numbers: dict[int, tuple[int, Any]] = {}

    def defined(variables: Any) -> str:
        for variable in variables:
            numbers[id(variable)] = len(numbers), variable
        return " ".join(variable.aval.str_short() for variable in variables)

    def read(operands: Any) -> Iterator[Any]:
        for operand in operands:
            if isinstance(operand, Literal):
                yield from _array(operand.val)
            else:
                yield numbers[id(operand)][0]

    for constant in getattr(program, "consts", ()):
        yield from _array(constant)
    yield defined([*jaxpr.constvars, *jaxpr.invars])
    for equation in jaxpr.eqns:
        yield equation.primitive.name
        for name, setting in sorted(equation.params.items()):
            if name != "name" or equation.primitive.name != "jit":
                yield from (name, *_setting(setting))
        yield from read(equation.invars)
        yield defined(equation.outvars)
    yield from read(jaxpr.outvars)


def _setting(value: Any) -> Iterator[Any]:
    yield "("
    if hasattr(value, "eqns"):
        yield from _pieces(value)
    elif isinstance(value, tuple | list):
        for item in value:
            yield from _setting(item)
    elif isinstance(value, set | frozenset):
        yield sorted(map(repr, value))
    elif isinstance(value, np.ndarray | jax.Array):
        yield from _array(value)
    elif isinstance(value, type) or not callable(value):
        yield _ADDRESS.sub("", repr(value))
    yield ")"


def _array(value: Any) -> tuple[str, bytes]:
    array = np.asarray(jax.random.key_data(value) if is_key(value) else value)
    return f"{array.dtype}{array.shape}", array.tobytes()
