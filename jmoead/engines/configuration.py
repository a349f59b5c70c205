"""Finds and changes settings by name, wherever among an algorithm's parts they live."""

from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

from jmoead.core.pytree import Module, fields
from jmoead.errors import InputError, is_traced, unknown_name
from jmoead.parts.base import Part, part_named

M = TypeVar("M", bound=Module)


def settings_of(module: Module) -> dict[str, Any]:
    """The settings of a module and of all its parts, by name. The outermost of a name wins."""
    own = {field.name: getattr(module, field.name) for field in fields(module)}
    found = dict(own)
    for value in own.values():
        for part in _parts_in(value):
            for name, setting in settings_of(part).items():
                found.setdefault(name, setting)
    return found


def configured(module: M, settings: Mapping[str, Any]) -> M:
    """`module` with its own fields changed first, and the other settings passed to its parts."""
    own = {field.name: field for field in fields(module)}
    changes = {
        name: _as_part(name, getattr(module, name), value, own[name].metadata["role"])
        if "role" in own[name].metadata
        else value
        for name, value in settings.items()
        if name in own
    }
    module = module.replace(**changes)
    inner = {name: value for name, value in settings.items() if name not in own}
    known = settings_of(module)
    for name in inner:
        if name not in known:
            owner = getattr(module, "name", type(module).__name__)
            raise unknown_name(f"{owner} setting", name, known)

    def pass_on(value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(map(pass_on, value))
        if not isinstance(value, Part):
            return value
        return configured(value, {n: v for n, v in inner.items() if n in settings_of(value)})

    holders = [name for name in own if inner and _parts_in(getattr(module, name))]
    return module.replace(**{name: pass_on(getattr(module, name)) for name in holders})


def described(value: Any) -> Any:
    """A module or a setting as plain JSON data; a part becomes a dict with its `kind`."""
    if isinstance(value, Module):
        inner = {field.name: described(getattr(value, field.name)) for field in fields(value)}
        return {"kind": type(value).__name__, **inner}
    if isinstance(value, Mapping):
        return {str(name): described(item) for name, item in value.items()}
    if isinstance(value, tuple | list):
        return [described(item) for item in value]
    if value is None or isinstance(value, str | bool | int | float):
        return value
    if hasattr(value, "dtype") and not is_traced(value):
        return np.asarray(value).tolist()
    return getattr(value, "__qualname__", type(value).__name__)


def _parts_in(value: Any) -> list[Part]:
    return [
        item for item in (value if isinstance(value, tuple) else [value]) if isinstance(item, Part)
    ]


def _as_part(setting: str, current: Part | None, value: Any, role: type[Part]) -> Any:
    if isinstance(value, str):
        return part_named(setting, value, role)()
    if not isinstance(value, Mapping):
        return value
    changes = dict(value)
    if "kind" in changes:
        current = part_named(setting, changes.pop("kind"), role)()
    if current is None:
        raise InputError(f"{setting} is not set; name its kind, as in {{'kind': ...}}")
    return configured(current, changes)
