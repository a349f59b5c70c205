"""Calls the user's functions, and checks what they return."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jmoead.core.values import Evaluation
from jmoead.errors import InputError
from jmoead.problem.auxiliary import Aux, aux_rows, checked_aux, split_aux
from jmoead.problem.labels import Label, Labels, Names, Naming, Rescaled, as_first_seen, split
from jmoead.xla.products import all_digits


class Limits(NamedTuple):
    """The `g` of a function that gives equalities too, as one of pymoo's does."""

    inequalities: Any
    equalities: Any


class Signed(NamedTuple):
    """One point's values in JAX. `c` is its `g`, but with each equality's own signed value."""

    f: Any
    c: Any
    is_equality: Any
    tolerances: Any

    @property
    def has_failed(self) -> Any:
        return ~(jnp.isfinite(self.f).all() & jnp.isfinite(self.c).all())

    @property
    def is_feasible(self) -> Any:
        return (jnp.where(self.is_equality, abs(self.c), self.c) <= self.tolerances).all()


class Returned(NamedTuple):
    """What the functions gave on the host, with a row for each point.

    Attributes:
        equalities: The columns of `g` that are equalities.
        loose: For "objective" and "constraint", any labels that are none of the problem's names.
    """

    values: Evaluation
    aux: Aux
    equalities: list[int]
    loose: dict[str, Labels]


class _Piece(NamedTuple):
    """One function's numbers, along the last axis, and a label or None for each."""

    numbers: Any
    labels: Labels


@dataclasses.dataclass(frozen=True)
class Functions:
    """A problem's functions and their data: all that a worker process needs."""

    fn: Callable[..., Any]
    constraints: Callable[..., Any] | None
    equalities: Callable[..., Any] | None
    args: Any
    tolerance: Any
    has_aux: bool
    # A choice's option may be a container itself, and stays the very object that was declared.
    leaf_paths: frozenset[str] = frozenset()
    objective_names: Names | None = None
    constraint_names: Names | None = None
    first_labels: dict[str, Labels] = dataclasses.field(default_factory=dict)

    def traced(self, x: Any, key: Any, dtype: Any) -> tuple[Evaluation, Aux]:
        """The values and aux of one point, in JAX."""
        read = functools.partial(_read, dtype=dtype, xp=jnp)
        with all_digits():
            f, then, limits, misses, aux = self._in_jax._call(x, lambda x: x, key, read)
        limits += [one._replace(numbers=abs(one.numbers) - self.tolerance) for one in misses]
        g = jnp.concatenate([jnp.zeros(0, dtype), *(one.numbers.astype(dtype) for one in limits)])
        orders = self._orders(f, limits)[0]
        return _ordered(f.numbers, g, orders, then), checked_aux(aux, jnp)

    def signed(self, x: Any, dtype: Any) -> Signed:
        """`traced` for a step that needs to know on which side of an equality it is."""
        read = functools.partial(_read, dtype=dtype, xp=jnp)
        with all_digits():
            f, then, limits, misses, _ = self._in_jax._call(x, lambda x: x, None, read)
        columns = [(one.numbers, 0, 0) for one in limits]
        columns += [(one.numbers, 1, self.tolerance) for one in misses]
        table = [jnp.stack(jnp.broadcast_arrays(*one), dtype=dtype) for one in columns]
        orders = self._orders(f, limits + misses)[0]
        f, (c, marks, tolerances) = _ordered(f.numbers, jnp.hstack(table), orders, then)
        return Signed(f, c, marks > 0, tolerances)

    def returns_labels(self, x: Any, key: Any, dtype: Any) -> bool:
        """Whether the values of one point, in JAX, come with labels, which the names then order."""
        read = functools.partial(_read, dtype=dtype, xp=jnp)
        f, _, limits, misses, _ = self._in_jax._call(x, lambda x: x, key, read)
        return any(any(piece.labels) for piece in (f, *limits, *misses))

    def misses(self, x: Any, key: Any, dtype: Any) -> Any:
        """What `equalities` gives for one point, in JAX."""
        assert self.equalities is not None
        with all_digits():
            returned = self.equalities(x, *self._in_jax._others(key))
        return _read("equalities", returned, dtype, jnp).numbers

    def on_host(self, x: Any, noise: Any, count: int | None) -> Returned:
        """The values and aux, as rows, of one point or of `count` stacked points, in NumPy."""
        # Each function gets its own copy, as plain Python may write to it.
        copy = np.ndarray.copy if type(x) is np.ndarray else self._own_copy
        read = _floats if count is None else functools.partial(_rows, count=count)
        f, then, limits, misses, aux = self._call(x, copy, noise, read)
        limits += [one._replace(numbers=np.abs(one.numbers) - self.tolerance) for one in misses]
        if count is None:
            rows = np.array([f.numbers])
            g = np.array([[value for one in limits for value in one.numbers]])
        else:
            rows = f.numbers
            g = np.concatenate([np.zeros((count, 0)), *(one.numbers for one in limits)], axis=1)
        columns = list(range(g.shape[1] - sum(len(one.labels) for one in misses), g.shape[1]))
        values = Evaluation(rows, g)
        loose: dict[str, Labels] = {}
        if then or any(f.labels) or any(any(one.labels) for one in limits):
            # A failure's NaN may come without fn's own constraints.
            is_whole = np.isfinite(rows).any() or g.shape[1] == len(self.constraint_names or ())
            orders, loose = self._orders(f, limits if is_whole else [])
            values = _ordered(rows, g, orders, then)
            columns = [orders[1].index(column) for column in columns] if orders[1] else columns
        return Returned(values, aux_rows(aux, count), columns, loose)

    def steadied(self, values: Evaluation, loose: dict[str, Labels]) -> Evaluation:
        """With `loose` columns in the order that they first had. Only one process can know it."""
        orders = [
            as_first_seen(loose[noun], self.first_labels, noun) if noun in loose else None
            for noun in ("objective", "constraint")
        ]
        return _ordered(values.f, values.g, orders)

    @property
    def _in_jax(self) -> "Functions":
        return dataclasses.replace(self, args=indexable(self.args))

    def _own_copy(self, x: Any) -> Any:
        def is_leaf(path: Any, _: Any) -> bool:
            return jax.tree_util.keystr(path) in self.leaf_paths

        structure: Any
        leaves, structure = jax.tree.flatten_with_path(x, is_leaf, is_leaf_takes_path=True)
        return structure.unflatten(a.copy() if isinstance(a, np.ndarray) else a for _, a in leaves)

    def _others(self, noise: Any) -> tuple[Any, ...]:
        others = () if self.args is None else (self.args,)
        return others if noise is None else (*others, noise)

    def _call(
        self, x: Any, copy: Callable[[Any], Any], noise: Any, read: Callable[[str, Any], _Piece]
    ) -> tuple[_Piece, Any, list[_Piece], list[_Piece], Any]:
        """The objectives, any step that they still need, inequalities, equalities and aux."""
        others = self._others(noise)
        f, g, h, then, aux = self.fn(copy(x), *others), None, None, None, None
        if self.has_aux:
            f, aux = split_aux(f)
        if isinstance(f, Evaluation):
            f, g = f
        if isinstance(f, Rescaled):
            f, then = f
        if isinstance(g, Limits):
            g, h = g
        f, limits = read("fn", f), [] if g is None else [read("fn's g", g)]
        misses = [] if h is None else [read("fn's g", h)]
        if self.constraints is not None:
            limits.append(read("constraints", self.constraints(copy(x), *others)))
        if self.equalities is not None:
            misses.append(read("equalities", self.equalities(copy(x), *others)))
        return f, then, limits, misses, aux

    def _orders(self, f: _Piece, limits: list[_Piece]) -> tuple[list[Any], dict[str, Labels]]:
        """The columns of `f` and of `g` in the order of the names, and any loose labels."""
        orders, loose = [], {}
        for naming, source, labels in (
            (Naming("objective", self.objective_names), "what fn returned", f.labels),
            (
                Naming("constraint", self.constraint_names),
                "the constraints' values",
                [label for one in limits for label in one.labels],
            ),
        ):
            orders.append(naming.order(labels, source) if any(labels) else None)
            if any(labels) and orders[-1] is None:
                loose[naming.noun] = labels
        return orders, loose


def _ordered(f: Any, g: Any, orders: list[Any], then: Any = None) -> Evaluation:
    f, g = (
        values if not order or order == sorted(order) else values[..., np.array(order)]
        for values, order in zip((f, g), orders, strict=True)
    )
    return Evaluation(then(f) if then else f, g)


def limits_on_host(
    role: str, function: Callable[..., Any], args: Any, x: Any, count: int | None
) -> np.ndarray:
    """What a function of constraints alone gives for one point or `count` stacked, as rows."""
    returned = function(x) if args is None else function(x, args)
    if count is None:
        return np.array([_floats(role, returned).numbers], float)
    return np.asarray(_rows(role, returned, count).numbers)


def traced_limits(role: str, function: Callable[..., Any], args: Any, x: Any, dtype: Any) -> Any:
    """The same for one point in JAX, as a vector."""
    with all_digits():
        returned = function(x) if args is None else function(x, indexable(args))
    return _read(role, returned, dtype, jnp).numbers


def indexable(args: Any) -> Any:
    """`args` in JAX. Without `jit` they would stay in NumPy, which a traced value cannot index."""
    return jax.tree.map(lambda a: jnp.asarray(a) if isinstance(a, np.ndarray) else a, args)


def _floats(role: str, returned: Any) -> _Piece:
    """`_read` on the host. Its checks would cost a cheap function more than its own work."""
    if isinstance(returned, float):
        return _Piece((returned,), (None,))
    if type(returned) in (tuple, list):
        for piece in returned:
            if not isinstance(piece, float):
                break
        else:
            return _Piece(returned, (None,) * len(returned))
    elif type(returned) is np.ndarray and returned.ndim == 1 and returned.dtype == float:
        return _Piece(returned.tolist(), (None,) * len(returned))
    return _read(role, returned, float, np)


def _read(role: str, returned: Any, dtype: Any, xp: Any) -> _Piece:
    labels, values = split(returned)
    return _piece(role, _vector(role, values, dtype, xp), labels)


def _piece(role: str, numbers: Any, labels: list[Label] | None) -> _Piece:
    width = numbers.shape[-1]
    if labels and len(labels) != width and any(label.force for label in labels):
        raise InputError(
            f"{role} returned {width} values under {len(labels)} names; give one number for each"
        )
    return _Piece(numbers, labels if labels and len(labels) == width else (None,) * width)


def refuse_booleans(source: str, g: Any) -> None:
    """True would count as 1, and so turn a constraint that is met into one that is not."""
    if g.dtype.kind == "b" and g.size:
        raise InputError(f"{source} a boolean; give a difference, such as a - b for a <= b")


def _vector(role: str, returned: Any, dtype: Any, xp: Any) -> Any:
    """What a user's function returned for one point, as a vector."""
    pieces = returned if isinstance(returned, tuple | list) else [returned]
    if role == "fn" and len(pieces) == 2 and isinstance(pieces[1], dict):
        raise InputError("fn returned a dict beside its values; pass has_aux=True")
    vectors = []
    for piece in pieces:
        array = _numbers(role, piece, xp)
        if len(pieces) == 1 and array.shape[1:] == (1,):
            array = array[:, 0]
        # Several objectives from one entry would hide a forgotten sum.
        most = 0 if role == "fn" and len(pieces) > 1 and array.size != 1 else 1
        if array.ndim > most or xp.iscomplexobj(array):
            raise InputError(
                f"{role} returned {array.dtype} values of shape {array.shape} for one point; "
                f"return one real number for each {'objective' if role == 'fn' else 'constraint'}"
            )
        vectors.append(array.astype(dtype).reshape(-1))
    return xp.concatenate(vectors) if vectors else xp.zeros(0, dtype)


def _rows(role: str, returned: Any, count: int) -> _Piece:
    """What a batched function returned, as (count, values). A tuple holds columns."""
    blocks, (labels, returned) = [np.zeros((count, 0))], split(returned, stacked=True)
    for piece in returned if isinstance(returned, tuple) else [returned]:
        array = _numbers(role, piece, np)
        if array.ndim not in (1, 2) or len(array) != count or np.iscomplexobj(array):
            raise InputError(
                f"{role} returned {array.dtype} values of shape {array.shape} for {count} points; "
                "return one row of real numbers for each point, or a tuple of columns"
            )
        blocks.append(array[:, None] if array.ndim == 1 else array)
    return _piece(role, np.concatenate(blocks, axis=1, dtype=float), labels)


def _numbers(role: str, piece: Any, xp: Any) -> Any:
    if hasattr(piece, "__array__") or isinstance(piece, int | float | tuple | list):
        try:
            array = xp.asarray(piece)
        except ValueError:
            pass
        else:
            if role != "fn":
                refuse_booleans(f"{role} returned", array)
            if array.dtype.kind not in "OUS":
                return array
    raise InputError(
        f"{role} returned {type(piece).__name__}; return numbers, as an array, tuple, list or dict"
    )
