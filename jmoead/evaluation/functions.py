"""Calls the user's functions, and checks what they return."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jmoead.core.values import Evaluation
from jmoead.errors import InputError
from jmoead.evaluation.auxiliary import Aux, aux_rows, checked_aux, split_aux


@dataclasses.dataclass(frozen=True)
class Functions:
    """A problem's functions and their data: all that a worker process needs."""

    fn: Callable[..., Any]
    constraints: Callable[..., Any] | None
    equalities: Callable[..., Any] | None
    args: Any
    tolerance: Any
    has_aux: bool | None
    # A choice's option may be a container itself, and stays the very object that was declared.
    leaf_paths: frozenset[str] = frozenset()

    def traced(self, x: Any, key: Any, dtype: Any) -> tuple[Evaluation, Aux]:
        """The values and aux of one point, in JAX."""
        f, limits, aux = dataclasses.replace(self, args=indexable(self.args))._call(
            x, lambda x: x, key, lambda role, out: _vector(role, out, dtype, jnp)
        )
        g = jnp.concatenate([jnp.zeros(0, dtype), *(one.astype(dtype) for one in limits)])
        return Evaluation(f, g), checked_aux(aux, jnp)

    def on_host(self, x: Any, noise: Any, count: int | None) -> tuple[Evaluation, Aux]:
        """The values and aux, as rows, of one point or of `count` stacked points, in NumPy."""
        # Each function gets its own copy, as plain Python may write to it.
        copy = np.ndarray.copy if type(x) is np.ndarray else self._own_copy
        if count is None:
            f, limits, aux = self._call(x, copy, noise, _floats)
            f, g = np.array([f]), np.array([[value for one in limits for value in one]])
        else:
            f, limits, aux = self._call(x, copy, noise, lambda role, out: _rows(role, out, count))
            g = np.concatenate([np.zeros((count, 0)), *limits], axis=1)
        return Evaluation(f, g), aux_rows(aux, count)

    def _own_copy(self, x: Any) -> Any:
        def is_leaf(path: Any, _: Any) -> bool:
            return jax.tree_util.keystr(path) in self.leaf_paths

        structure: Any
        leaves, structure = jax.tree.flatten_with_path(x, is_leaf, is_leaf_takes_path=True)
        return structure.unflatten(a.copy() if isinstance(a, np.ndarray) else a for _, a in leaves)

    def _call(
        self, x: Any, copy: Callable[[Any], Any], noise: Any, checked: Callable[[str, Any], Any]
    ) -> tuple[Any, list[Any], Any]:
        """The objectives, the constraints' values from each source, and the aux."""
        others = () if self.args is None else (self.args,)
        others += () if noise is None else (noise,)  # type: ignore[assignment]
        f, g, aux = self.fn(copy(x), *others), None, None
        if self.has_aux:
            f, aux = split_aux(f)
        if isinstance(f, Evaluation):
            f, g = f
        f, limits = checked("fn", f), [] if g is None else [checked("fn's g", g)]
        if self.constraints is not None:
            limits.append(checked("constraints", self.constraints(copy(x), *others)))
        if self.equalities is not None:
            misses = checked("equalities", self.equalities(copy(x), *others))
            misses = misses if hasattr(misses, "shape") else np.array(misses)
            limits.append(abs(misses) - self.tolerance)
        return f, limits, aux


def indexable(args: Any) -> Any:
    """`args` in JAX. Outside `jit` they would stay in NumPy, which a traced value cannot index."""
    return jax.tree.map(lambda a: jnp.asarray(a) if isinstance(a, np.ndarray) else a, args)


def _floats(role: str, returned: Any) -> Any:
    """`_vector` on the host. Its checks would cost a cheap function more than its own work."""
    if isinstance(returned, float):
        return (returned,)
    if type(returned) in (tuple, list):
        for piece in returned:
            if not isinstance(piece, float):
                break
        else:
            return returned
    elif type(returned) is np.ndarray and returned.ndim == 1 and returned.dtype == float:
        return returned.tolist()
    return _vector(role, returned, float, np).tolist()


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


def _rows(role: str, returned: Any, count: int) -> np.ndarray:
    """What a batched function returned, as (count, values). A tuple holds columns."""
    blocks = [np.zeros((count, 0))]
    for piece in returned if isinstance(returned, tuple) else [returned]:
        array = _numbers(role, piece, np)
        if array.ndim not in (1, 2) or len(array) != count or np.iscomplexobj(array):
            raise InputError(
                f"{role} returned {array.dtype} values of shape {array.shape} for {count} points; "
                "return one row of real numbers for each point, or a tuple of columns"
            )
        blocks.append(array[:, None] if array.ndim == 1 else array)
    return np.concatenate(blocks, axis=1, dtype=float)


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
        f"{role} returned {type(piece).__name__}; return numbers, as an array, tuple or list"
    )
