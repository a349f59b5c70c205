"""The frozen pytree dataclass behind every problem, algorithm, part and state.

Numbers are leaves, so changing one never retraces; sizes and classes are static.
"""

import dataclasses
import math
from collections.abc import Callable, Iterable
from typing import Any, Self, dataclass_transform

import jax
import jax.numpy as jnp

from jmoead.errors import InputError, is_traced, real_number, whole_number


def static(*, default: Any = dataclasses.MISSING) -> Any:
    """A hashable field that belongs to the tree's structure: changing it recompiles."""
    return dataclasses.field(default=default, metadata={"static": True})


def size(*, default: Any = dataclasses.MISSING, low: int = 1, words: tuple[str, ...] = ()) -> Any:
    """A static whole number of at least `low`, or one of `words`.

    A default of None stands for "resolved from the problem".
    """

    def check(name: str, value: Any) -> Any:
        if (value is None and default is None) or (isinstance(value, str) and value in words):
            return value
        return whole_number(name, value, low)

    return dataclasses.field(default=default, metadata={"static": True, "check": check})


def number(*, default: Any = dataclasses.MISSING, low: float = 0.0, high: float = math.inf) -> Any:
    """A float in [low, high] that may be traced or swept with `vmap`."""

    def check(name: str, value: Any) -> Any:
        if value is None and default is None:
            return None
        if is_traced(value):
            return jnp.asarray(value, float)
        return real_number(name, value, low, high)

    return dataclasses.field(default=default, metadata={"check": check})


def whole(*, default: Any = dataclasses.MISSING, low: int = 1) -> Any:
    """A whole number of at least `low` that sets no size, so it may be traced or swept."""

    def check(name: str, value: Any) -> Any:
        if not is_traced(value):
            return whole_number(name, value, low)
        if not jnp.issubdtype(jnp.result_type(value), jnp.integer):
            raise InputError(f"{name} must be whole; sweep it over integers, as from jnp.arange")
        return value

    return dataclasses.field(default=default, metadata={"check": check})


def share(*, default: Any = dataclasses.MISSING, high: float = 1.0) -> Any:
    """A static float in [0, high] that sets a size, as a share of the population's."""

    def check(name: str, value: Any) -> float | None:
        return None if value is None and default is None else real_number(name, value, 0, high)

    return dataclasses.field(default=default, metadata={"static": True, "check": check})


def flag(*, default: Any = dataclasses.MISSING) -> Any:
    """A static boolean."""

    def check(name: str, value: Any) -> bool | None:
        if value is None and default is None:
            return None
        if is_traced(value) or value not in (False, True):
            raise InputError(f"{name} must be True or False, not {value!r}", about=name)
        return bool(value)

    return dataclasses.field(default=default, metadata={"static": True, "check": check})


def slot(role: type, *, default: Any = dataclasses.MISSING) -> Any:
    """A field that holds a part of this role, or None if that is its default."""

    def check(name: str, value: Any) -> Any:
        if hasattr(role, "from_value"):
            value = role.from_value(value)
        if isinstance(value, role) or (value is None and default is None):
            return value
        is_class = isinstance(value, type) and issubclass(value, role)
        remedy = f"write {value.__name__}()" if is_class else f"not {type(value).__name__}"
        raise InputError(f"{name} must be a {role.__name__} instance; {remedy}", about=name)

    return dataclasses.field(default=default, metadata={"role": role, "check": check})


@dataclass_transform(
    frozen_default=True,
    kw_only_default=True,
    field_specifiers=(static, size, number, whole, share, flag, slot),
)
class Module:
    """Subclasses become frozen, keyword-only dataclasses that JAX treats as pytrees.

    Fields are checked at construction only, never when JAX rebuilds the tree. A subclass may show
    JAX other values than it holds, with `_flattened` and `_unflattened`, which map a dict of them.
    """

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        own_init = "__init__" in cls.__dict__
        own_repr = "__repr__" in cls.__dict__
        dataclasses.dataclass(
            frozen=True, kw_only=True, eq=False, init=not own_init, repr=not own_repr
        )(cls)
        _register(cls)

    def __post_init__(self) -> None:
        for field in fields(self):
            if check := field.metadata.get("check"):
                object.__setattr__(self, field.name, check(field.name, getattr(self, field.name)))

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed. Changed fields are checked as at construction."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        checks = {field.name: field.metadata.get("check") for field in fields(self)}
        for name, value in changes.items():
            if name not in values:
                raise TypeError(f"{type(self).__name__} has no field {name!r}")
            check = checks[name]
            values[name] = check(name, value) if check else value
        return assemble(type(self), values.items())


def fields(module: Any) -> tuple[dataclasses.Field[Any], ...]:
    """The fields of a Module or of its class."""
    return dataclasses.fields(module)


def assemble(cls: type[Any], values: Iterable[tuple[str, Any]]) -> Any:
    """An instance with these field values, bypassing the constructor and its checks."""
    module = object.__new__(cls)
    module.__dict__.update(values)
    return module


def named(tree: Any) -> dict[str, Any]:
    """The leaves by their dotted paths."""
    return {
        jax.tree_util.keystr(path, simple=True, separator="."): leaf
        for path, leaf in jax.tree.leaves_with_path(tree)
    }


def strongly_typed(tree: Any) -> Any:
    """The tree with each leaf an array of a fixed dtype.

    A part may return Python numbers; a state needs arrays whose dtypes never change.
    """

    def firm(leaf: Any) -> jax.Array:
        weak = not isinstance(leaf, jax.Array) or jax.typeof(leaf).weak_type
        return jnp.asarray(leaf, jnp.result_type(leaf)) if weak else leaf

    return jax.tree.map(firm, tree)


def _register(cls: type[Any]) -> None:
    # Not `register_dataclass`: on jax 0.10 it lets `jit` confuse classes that have equal fields.
    fixed = [field.name for field in fields(cls) if field.metadata.get("static")]
    leaves = [field.name for field in fields(cls) if field.name not in fixed]
    keys = [jax.tree_util.GetAttrKey(name) for name in leaves]
    to_tree, from_tree = (getattr(cls, name, None) for name in ("_flattened", "_unflattened"))

    def flatten(module: Any) -> tuple[list[Any], tuple[Any, ...]]:
        values = module.__dict__ if to_tree is None else to_tree(module.__dict__)
        return [values[name] for name in leaves], tuple(values[name] for name in fixed)

    def flatten_with_keys(module: Any) -> tuple[list[tuple[Any, Any]], tuple[Any, ...]]:
        children, structure = flatten(module)
        return list(zip(keys, children, strict=True)), structure

    def unflatten(structure: tuple[Any, ...], children: Iterable[Any]) -> Any:
        values = zip([*fixed, *leaves], [*structure, *children], strict=True)
        return assemble(cls, values if from_tree is None else from_tree(dict(values)).items())

    jax.tree_util.register_pytree_with_keys(cls, flatten_with_keys, unflatten, flatten)


@dataclasses.dataclass(frozen=True)
class _Bound:
    fn: Callable[..., Any]
    settings: tuple[tuple[str, Any], ...]

    def __call__(self, *args: Any) -> Any:
        return self.fn(*args, **dict(self.settings))


def bind(fn: Callable[..., Any], /, **settings: Any) -> Callable[..., Any]:
    """Like `functools.partial` with hashable keywords, but equal by value, so `jit` reuses code."""
    return _Bound(fn, tuple(sorted(settings.items())))


def bound_functions(function: Any) -> list[Callable[..., Any]]:
    """The functions that `bind` was given to make this one; none if it did not make it."""
    if not isinstance(function, _Bound):
        return []
    return [function.fn, *(value for _, value in function.settings if callable(value))]


def is_defined_here(definition: Any) -> bool:
    """Whether a class or a function is this package's own."""
    return str(getattr(definition, "__module__", None)).startswith("jmoead.")
