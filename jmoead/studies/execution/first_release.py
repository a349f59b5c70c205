"""The names that the first release gave the folders of users' problems and parts. Never edit it.

It misses many edits, so it serves only to find such a folder once.
"""

import contextlib
import dataclasses
import functools
import hashlib
import inspect
import site
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jmoead.errors import is_key
from jmoead.studies.plan.model import Cell

_DEEPEST = 24


def digests_of(cell: Cell) -> list[str]:
    """The cell's, had its problem been an id or an object."""
    problem, algorithm = cell.instance.problem, cell.algorithm.replace(name="")
    with contextlib.suppress(Exception):
        # A field that was added since is None unless it is used.
        given = {field.name: getattr(problem, field.name) for field in dataclasses.fields(problem)}
        given |= {"front": None, "map_points": jax.vmap}
        as_object = _digest([type(problem), {k: v for k, v in given.items() if v is not None}])
        return [_digest(algorithm, one, cell.run) for one in (cell.instance.digest, as_object)]
    return []


def _digest(*values: Any) -> str:
    digest = hashlib.sha256()
    for piece in _pieces(values, ()):
        digest.update(piece if isinstance(piece, bytes) else piece.encode(errors="replace"))
        digest.update(b"\0")
    return digest.hexdigest()[:16]


def _pieces(value: Any, parents: tuple[int, ...]) -> Iterator[str | bytes]:
    if value is None or isinstance(value, str | bytes | int | float | complex | Path | np.generic):
        yield repr(value)
    elif isinstance(value, np.ndarray | jax.Array) and value.dtype != object:
        array = np.asarray(jax.random.key_data(value) if is_key(value) else value)  # type: ignore[arg-type]
        yield from (f"{array.dtype}{array.shape}", array.tobytes())
    elif id(value) not in parents and len(parents) < _DEEPEST:
        yield "("
        for content in _contents(value):
            yield from _pieces(content, (*parents, id(value)))
        yield ")"


def _contents(value: Any) -> list[Any]:
    if isinstance(value, Mapping):
        return [part for key in sorted(value, key=str) for part in (key, value[key])]
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, types.ModuleType):
        file = getattr(value, "__file__", None)
        return [value.__name__] if not file or _is_installed(file) else [Path(file).read_bytes()]
    if isinstance(value, type):
        return _class_contents(value)
    if isinstance(value, types.FunctionType):
        return _function_contents(value)
    if hasattr(value, "__wrapped__"):
        return [value.__wrapped__]
    if hasattr(value, "to_numpy") or isinstance(value, np.ndarray):
        return np.asarray(value).tolist()
    if dataclasses.is_dataclass(value):
        given = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return [type(value), {name: item for name, item in given.items() if item is not None}]
    return [type(value), getattr(value, "__name__", None), getattr(value, "__dict__", None)]


def _class_contents(cls: type) -> list[Any]:
    if _is_library(cls.__module__):
        return [cls.__qualname__]
    members = {
        name: member
        for name, member in vars(cls).items()
        if not name.startswith(("__", "_abc")) or name == "__call__"
    }
    return [cls.__qualname__, members, cls.__bases__]


def _function_contents(function: types.FunctionType) -> list[Any]:
    closure = [cell.cell_contents for cell in function.__closure__ or () if _is_filled(cell)]
    if _is_installed(function.__code__.co_filename):
        # A library's wrapper, such as `vmap`, holds the user's function in its closure.
        return [function.__qualname__, [item for item in closure if callable(item)]]
    names = _names_in(function.__code__)
    used = {name: value for name, value in function.__globals__.items() if name in names}
    return [function.__code__, function.__defaults__, function.__kwdefaults__, closure, used]


def _names_in(code: types.CodeType) -> set[str]:
    return set(code.co_names).union(*map(_names_in, filter(inspect.iscode, code.co_consts)))


def _is_filled(cell: types.CellType) -> bool:
    return cell != types.CellType()


def _is_library(module: str) -> bool:
    file = getattr(sys.modules.get(module), "__file__", None)
    return module in sys.builtin_module_names or bool(file and _is_installed(file))


@functools.cache
def _is_installed(file: str) -> bool:
    roots = [sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages()]
    package = str(Path(__file__).parents[2])
    return any(Path(file).is_relative_to(root) for root in [*roots, package])
