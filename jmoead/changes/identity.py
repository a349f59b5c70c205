"""What a problem and an algorithm are, as JSON data that checkpoints and studies' cells keep."""

import contextlib
import dataclasses
import hashlib
import json
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np

from jmoead.changes.fingerprint import Fingerprint, fingerprint
from jmoead.core.kinds import Kind, Options, label
from jmoead.core.pytree import Module, fields
from jmoead.core.space import Layout
from jmoead.errors import brief, is_key

DEFAULTS = "defaults"
"""The entry that lists the settings which have their class's default value."""

_DIGESTS = ("variables", "bounds", "args")


def identity(problem: Any, algorithm: Any, precision: str = "float64") -> dict[str, Any]:
    """Returns the settings that decide a run, as JSON data by name. It calls and traces nothing.

    The algorithm's have dotted names, such as "algorithm.crossover.de_scale", and a part stands
    for its class's name. Its `name` is a label, and is left out. So is the user's code, which has
    digests of its own. Callers add their entries, such as the budget, beside these.

    Args:
        problem: A `Problem`, or None.
        algorithm: An `Algorithm` with its sizes resolved, or None.
        precision: The floats in which the bounds and `args` are compared.
    """
    found = {} if problem is None else _of_problem(problem, precision)
    settings = [] if algorithm is None else list(_settings("algorithm", algorithm, False))
    found |= {name: value for name, value, _ in settings}
    found.pop("algorithm.name", None)
    found[DEFAULTS] = [name for name, _, is_default in settings if is_default and name in found]
    return json.loads(json.dumps(found))


def differing(stored: Mapping[str, Any], current: Mapping[str, Any]) -> list[str]:
    """Returns the names of the entries in which two identities differ.

    An entry that one of them lacks is no difference if the other has None or its default there.
    So a class may gain, lose or rename a field, or spell out a default of None, and the runs that
    never set that field are still recognised.
    """
    was_default, is_default = ({*one.get(DEFAULTS, ())} for one in (stored, current))

    def differs(name: str) -> bool:
        was_unset = name not in stored or (stored[name] is None and name in was_default)
        if (was_unset and name in is_default) or (name not in current and name in was_default):
            return False
        then, now = stored.get(name), current.get(name)
        # NaN is not equal to itself.
        return then != now and repr(then) != repr(now)

    return [name for name in {**stored, **current} if name != DEFAULTS and differs(name)]


def difference(stored: Mapping[str, Any], current: Mapping[str, Any]) -> str | None:
    """Returns the first difference in words, such as "de_scale=0.5, not 0.7", or None."""
    for name in differing(stored, current):
        if name in _DIGESTS:
            return f"different {name}"
        then, now = (brief(one.get(name), 120) for one in (stored, current))
        return f"{name.rpartition('.')[2]}={then}, not {now}"
    return None


def _of_problem(problem: Any, precision: str) -> dict[str, Any]:
    space = problem.space
    return {
        "problem": problem.name,
        "n_var": problem.n_var,
        "variables": _variables_digest(space.layout),
        "bounds": _numbers_digest((space.lower, space.upper), precision),
        "args": _numbers_digest(problem.args, precision),
        "n_obj": problem.n_obj,
        "n_constraints": problem.n_constraints,
        "maximize": problem.maximize if any(problem.maximize or ()) else None,
        "objective_names": problem.objective_names,
        "variable_names": problem.variable_names,
        "constraint_names": problem.constraint_names,
        "tolerance": float(problem.tolerance),
        "noisy": problem.noisy,
        "version": problem.version,
    }


def _settings(name: str, value: Any, is_default: bool) -> Iterator[tuple[str, Any, bool]]:
    """Yields each dotted name with its value, and whether a class's default put it there."""
    if isinstance(value, Module):
        yield name, type(value).__name__, is_default
        for field in fields(value):
            inner = getattr(value, field.name)
            is_unset = is_default or _is_default(inner, field.default)
            yield from _settings(f"{name}.{field.name}", inner, is_unset)
    elif isinstance(value, tuple | list) and any(isinstance(item, Module) for item in value):
        yield name, len(value), is_default
        for index, item in enumerate(value):
            yield from _settings(f"{name}.{index}", item, is_default)
    else:
        yield name, _plain(value), is_default


def _is_default(value: Any, default: Any) -> bool:
    if default is dataclasses.MISSING:
        return False
    return value is default or _plain(value) == _plain(default)


def _plain(value: Any) -> Any:
    if value is None or isinstance(value, str | bool | int | float):
        return value
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    if isinstance(value, Module):
        return [type(value).__name__, *(_plain(getattr(value, f.name)) for f in fields(value))]
    is_array = isinstance(value, np.ndarray | np.generic | jax.Array) and not is_key(value)
    if is_array and value.dtype.kind in "biuf":
        return np.asarray(value).tolist()
    return Fingerprint(value, data_only=True).digest[:16]


def _variables_digest(layout: Layout) -> str:
    """Covers the variables' structure, kinds and options, without a name for each of millions."""
    kinds = [_described(kind) for kind, _ in layout.blocks]
    starts = [columns.start for _, columns in layout.blocks]
    point = layout.structure.unflatten(range(len(layout.shapes)))
    paths = [
        jax.tree_util.keystr(path, simple=True) for path, _ in jax.tree.leaves_with_path(point)
    ]
    unbounded = [layout.unbounded_mask] if layout.has_unbounded else []
    return fingerprint(paths, layout.shapes, layout.integer_mask, starts, kinds, *unbounded)


def _described(kind: Kind) -> Any:
    if isinstance(kind, Options):
        return [kind.ordered, *map(label, kind.options)]
    return [kind.name, kind.settings] if kind.settings else kind.name


def _numbers_digest(tree: Any, precision: str) -> str:
    """Covers the numbers and the text in a pytree, and of any other leaf its class."""
    digest = hashlib.sha256()
    for leaf in _leaves(tree):
        if is_key(leaf):
            leaf = jax.random.key_data(leaf)
        if hasattr(leaf, "__array__") or isinstance(leaf, int | float | str | bytes):
            array = np.asarray(leaf)
            if array.dtype.kind in "biuf":
                # The same data in NumPy and in JAX must agree.
                with np.errstate(over="ignore"):
                    array = array.astype(precision if array.dtype.kind == "f" else "i8")
            if not array.dtype.hasobject:
                digest.update(repr(array.shape).encode() + array.tobytes())
        else:
            digest.update(type(leaf).__name__.encode())
    return digest.hexdigest()


def _leaves(tree: Any) -> Iterator[Any]:
    """As `jax.tree.leaves`, but a dict whose keys cannot be sorted keeps its own order."""
    for node in jax.tree.leaves(tree, is_leaf=lambda node: type(node) is dict):
        if type(node) is not dict:
            yield node
            continue
        keys = list(node)
        with contextlib.suppress(TypeError):
            keys = sorted(keys)
        yield from _leaves([node[key] for key in keys])
