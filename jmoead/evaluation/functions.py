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

    def traced(self, x: Any, key: Any, dtype: Any) -> tuple[Evaluation, Aux]:
        """The values and aux of one point, in JAX."""
        # Outside `jit` they would stay in NumPy, which a traced value cannot index.
        args = jax.tree.map(lambda a: jnp.asarray(a) if isinstance(a, np.ndarray) else a, self.args)
        values, aux = dataclasses.replace(self, args=args)._call(
            lambda: x, key, lambda role, out: _vector(role, out, dtype, jnp), jnp
        )
        return values, checked_aux(aux, jnp)

    def on_host(self, x: Any, noise: Any, count: int | None) -> tuple[Evaluation, Aux]:
        """The values and aux, as rows, of one point or of `count` stacked points, in NumPy."""

        def as_rows(role: str, returned: Any) -> np.ndarray:
            if count is None:
                return _vector(role, returned, float, np)[None]
            return _rows(role, returned, count)

        # Each function gets its own copy, as plain Python may write to it.
        copied = x.copy if isinstance(x, np.ndarray) else lambda: jax.tree.map(_own_copy, x)
        values, aux = self._call(copied, noise, as_rows, np)
        return values, aux_rows(aux, count)

    def _call(
        self, x: Callable[[], Any], noise: Any, checked: Callable[[str, Any], Any], xp: Any
    ) -> tuple[Evaluation, Any]:
        others = [other for other in (self.args, noise) if other is not None]
        returned, aux = self.fn(x(), *others), None
        if self.has_aux:
            returned, aux = split_aux(returned)
        f, g = returned if isinstance(returned, Evaluation) else (returned, None)
        f = checked("fn", f)
        limits = [checked("fn's g", () if g is None else g)]
        if self.constraints is not None:
            limits.append(checked("constraints", self.constraints(x(), *others)))
        if self.equalities is not None:
            misses = xp.abs(checked("equalities", self.equalities(x(), *others)))
            limits.append((misses - self.tolerance).astype(f.dtype))
        return Evaluation(f, xp.concatenate(limits, axis=-1)), aux


def _own_copy(leaf: Any) -> Any:
    """A choice's option stays the very object that was declared."""
    return leaf.copy() if isinstance(leaf, np.ndarray) else leaf


def refuse_booleans(source: str, g: Any) -> None:
    """True would count as 1, and so turn a constraint that is met into one that is not."""
    if g.dtype.kind == "b" and g.size:
        raise InputError(f"{source} a boolean; give a difference, such as a - b for a <= b")


def _vector(role: str, returned: Any, dtype: Any, xp: Any) -> Any:
    """What a user's function returned for one point, as a vector."""
    pieces = returned if isinstance(returned, tuple | list) else [returned]
    # The usual return of a cheap function, for which the checks below would be most of the cost.
    if xp is np and all(isinstance(piece, float) for piece in pieces):
        return np.array(pieces, dtype)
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
