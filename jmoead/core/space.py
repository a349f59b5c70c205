"""Decision variables: their bounds, and the map between the user's structure and flat rows."""

import dataclasses
import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jmoead.core.draws import Draws
from jmoead.core.pytree import Module, static
from jmoead.errors import InputError, is_traced
from jmoead.xla.broadcasting import aligned

_LEAF: Any = jax.tree.structure(0)


@dataclasses.dataclass(frozen=True)
class Layout:
    """How a flat row of variables maps to what the user's function receives.

    Attributes:
        structure: The pytree structure of one point; a single leaf for a plain vector.
        shapes: The shape of each leaf.
        integer: One byte per variable, non-zero where it takes whole values only.
        binary: Whether every variable is an integer with at most two values.
    """

    structure: Any
    shapes: tuple[tuple[int, ...], ...]
    integer: bytes
    binary: bool = False

    @property
    def n_var(self) -> int:
        return len(self.integer)

    @property
    def is_vector(self) -> bool:
        return self.shapes == ((self.n_var,),) and self.structure == _LEAF

    @property
    def integer_mask(self) -> np.ndarray:
        return np.frombuffer(self.integer, bool)

    @functools.cached_property
    def has_integers(self) -> bool:
        return any(self.integer)

    def names(self) -> list[str]:
        """A name for each flat variable: x1, x2, ... or its path, such as `layer.bias[0]`."""
        if self.is_vector:
            return [f"x{index + 1}" for index in range(self.n_var)]
        paths = jax.tree.leaves_with_path(self.structure.unflatten(range(len(self.shapes))))
        return [
            (jax.tree_util.keystr(path, simple=True, separator=".") or "x")
            + (f"[{','.join(map(str, index))}]" if shape else "")
            for (path, _), shape in zip(paths, self.shapes, strict=True)
            for index in np.ndindex(shape)
        ]

    def unflatten(self, rows: Any) -> Any:
        """Rows (..., n_var), in NumPy or JAX, as the user's structure; integer leaves are int32."""
        leaves, start = [], 0
        for shape in self.shapes:
            stop = start + math.prod(shape)
            leaf = rows[..., start:stop].reshape((*rows.shape[:-1], *shape))
            # Plain Python can neither hash nor serialise an array without axes.
            leaf = leaf[()] if isinstance(leaf, np.ndarray) else leaf
            whole = stop > start and all(self.integer[start:stop])
            leaves.append(leaf.round().astype(np.int32) if whole else leaf)
            start = stop
        return self.structure.unflatten(leaves)

    def flatten(self, x: Any, xp: Any = jnp) -> Any:
        """The user's structure with any leading axes, or flat rows, as float rows (..., n_var)."""
        is_dict = issubclass((self.structure.node_data() or [object])[0], dict)
        if is_dict and isinstance(x, list):
            return (
                xp.stack([self.flatten(point, xp) for point in x])
                if x
                else xp.zeros((0, self.n_var))
            )
        if hasattr(x, "columns") and self.structure != _LEAF:
            for name in self.names():
                if name not in x.columns:
                    raise InputError(f"x has no column {name!r}; give one for each variable")
            x = x[self.names()]
        if self.is_vector or (hasattr(x, "shape") and self.structure != _LEAF):
            try:
                rows = xp.asarray(x, float)
            except (ValueError, TypeError):
                raise InputError(f"x must hold numbers, in shape (..., {self.n_var})") from None
            if rows.ndim == 0 or rows.shape[-1] != self.n_var:
                raise InputError(f"x has shape {rows.shape}; give shape (..., {self.n_var})")
            return rows
        try:
            leaves = [xp.asarray(leaf, float) for leaf in self.structure.flatten_up_to(x)]
        except (ValueError, TypeError):
            raise InputError(f"x must have the structure of the bounds, {self.structure}") from None
        leading = leaves[0].shape[: leaves[0].ndim - len(self.shapes[0])]
        for leaf, shape in zip(leaves, self.shapes, strict=True):
            if leaf.shape != (*leading, *shape):
                raise InputError(f"a leaf of x has shape {leaf.shape}; give {(*leading, *shape)}")
        return xp.concatenate(
            [
                leaf.reshape(*leading, math.prod(shape))
                for leaf, shape in zip(leaves, self.shapes, strict=True)
            ],
            axis=-1,
        )


class Space(Module):
    """The box that is searched. `lower` and `upper` are flat, of shape (n_var,)."""

    lower: Any
    upper: Any
    layout: Layout = static()

    @property
    def n_var(self) -> int:
        return self.layout.n_var

    def from_unit(self, unit: Array) -> Array:
        """Maps uniform draws in [0, 1) to uniform points, with every whole value equally likely."""
        unit, lower, width = aligned(unit, self.lower, self.upper - self.lower)
        x = lower + unit * width
        if self.layout.has_integers:
            x = jnp.where(self.layout.integer_mask, lower + jnp.floor(unit * (width + 1)), x)
        return self.clip(x)

    def clip(self, x: Array) -> Array:
        x, lower, upper = aligned(x, self.lower, self.upper)
        return jnp.minimum(jnp.maximum(x, lower), upper)

    def repair(self, x: Array, draws: Draws) -> Array:
        """`x` inside the bounds, with integer variables rounded up or down without bias."""
        if self.layout.has_integers:
            below = jnp.floor(x)
            whole = below + draws.chance("rounding", x - below, x.shape).astype(x.dtype)
            x = jnp.where(self.layout.integer_mask, whole, x)
        return self.clip(x)


def make_space(lower: Any, upper: Any, integer: Any = None) -> Space:
    """Checks the user's bounds and flattens them."""
    xp: Any = jnp if is_traced((lower, upper)) else np
    structure: Any
    lows, structure = jax.tree.flatten(lower, is_leaf=_is_vector)
    highs, upper_structure = jax.tree.flatten(upper, is_leaf=_is_vector)
    if structure != upper_structure:
        raise InputError(
            f"lower and upper must have the same structure, not {structure} and {upper_structure}"
        )
    pairs = [_matched(low, high, xp) for low, high in zip(lows, highs, strict=True)]
    if structure == _LEAF:
        pairs = [(xp.atleast_1d(low), xp.atleast_1d(high)) for low, high in pairs]
    shapes = tuple(low.shape for low, _ in pairs)
    if not sum(map(math.prod, shapes)):
        raise InputError("the bounds are empty; give lower and upper for at least one variable")
    low, high = (xp.concatenate([pair[side].ravel() for pair in pairs]) for side in (0, 1))
    mask = _integer_mask(integer, structure, shapes)
    layout = Layout(structure, shapes, mask.tobytes())
    if xp is np:
        _check_bounds(low, high, layout)
    low, high = xp.where(mask, xp.ceil(low), low), xp.where(mask, xp.floor(high), high)
    if xp is np and mask.all() and (high - low <= 1).all():
        layout = dataclasses.replace(layout, binary=True)
    return Space(lower=low, upper=high, layout=layout)


def is_in_written_order(bounds: Any) -> bool:
    """Whether the flat variables are in the order they were written in. JAX sorts a dict's keys."""
    nodes = jax.tree.leaves(bounds, is_leaf=lambda node: type(node) is dict)
    return all(
        list(node) == sorted(node) and is_in_written_order(list(node.values()))
        for node in nodes
        if type(node) is dict
    )


def _is_vector(node: Any) -> bool:
    """A list of numbers, however nested, is one array and not a tree of scalars."""
    if type(node) not in (list, tuple, range):
        return False
    return all(
        (type(item) in (list, tuple) and _is_vector(item) and len(item) == np.size(node[0]))
        or np.isscalar(item)
        or getattr(item, "ndim", None) == 0
        or item is None
        for item in node
    )


def _matched(low: Any, high: Any, xp: Any) -> tuple[Any, Any]:
    try:
        low, high = xp.asarray(low, float), xp.asarray(high, float)
    except (ValueError, TypeError):
        raise InputError("lower and upper must hold numbers, or a pytree of them") from None
    if low.shape != high.shape and low.ndim and high.ndim:
        raise InputError(
            f"lower has shape {low.shape} but upper has {high.shape}; give both for every variable"
        )
    return tuple(xp.broadcast_arrays(low, high))


def _integer_mask(integer: Any, structure: Any, shapes: tuple[tuple[int, ...], ...]) -> np.ndarray:
    if integer is None or isinstance(integer, bool):
        return np.full(sum(map(math.prod, shapes)), bool(integer))
    try:
        flags = [np.asarray(flag) for flag in structure.flatten_up_to(integer)]
        if all(np.isin(flag, (0, 1)).all() for flag in flags) and all(
            flag.shape in ((), shape) for flag, shape in zip(flags, shapes, strict=True)
        ):
            return np.concatenate(
                [np.broadcast_to(f, shape).ravel() for f, shape in zip(flags, shapes, strict=True)]
            ).astype(bool)
    except (ValueError, TypeError):
        pass
    raise InputError("integer must hold one boolean for each variable, shaped like the bounds")


def _check_bounds(low: np.ndarray, high: np.ndarray, layout: Layout) -> None:
    with np.errstate(invalid="ignore", over="ignore"):
        faults = [
            (~np.isfinite(low) | ~np.isfinite(high), "every bound must be finite"),
            (low > high, "lower must not exceed upper"),
            (
                layout.integer_mask & (np.ceil(low) > np.floor(high)),
                "an integer variable needs a whole number between them",
            ),
            (
                layout.integer_mask & (np.maximum(-low, high) >= 2**31),
                "an integer variable must fit int32",
            ),
        ]
    for faulty, remedy in faults:
        if faulty.any():
            index = int(faulty.argmax())
            label = f"at index {index}" if layout.is_vector else repr(layout.names()[index])
            raise InputError(
                f"the variable {label} has bounds [{low[index]:g}, {high[index]:g}]; {remedy}"
            )
