"""Finds a JAX function that compares a choice with text, which JAX answers with a silent False."""

import contextlib
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jmoead.core.kinds import Options
from jmoead.core.space import Layout, leaf_names
from jmoead.core.warning import warn


def warn_of_comparisons(call: Callable[[Any], Any], layout: Layout) -> None:
    """Traces `call` on a point whose choices among texts tell what they are compared with.

    It is no error, since a function may be written to take both the option and its index.
    """
    watched = {
        place: kind
        for place, kind in enumerate(layout.kinds or ())
        if isinstance(kind, Options) and any(isinstance(option, str) for option in kind.held)
    }
    if not watched:
        return
    compared: list[tuple[int, str]] = []

    def probe(row: Any) -> Any:
        leaves = layout.structure.flatten_up_to(layout.unflatten(row))
        for place in watched:
            leaves[place] = _watcher(layout.shapes[place], place, compared)
        return call(layout.structure.unflatten(leaves))

    # The function has been traced as it will run, so an error here is the stand-in's fault.
    with contextlib.suppress(Exception):
        jax.eval_shape(probe, jax.ShapeDtypeStruct((layout.n_var,), jnp.result_type(float)))
    if compared:
        place, text = compared[0]
        options = list(watched[place].held)
        remedy = f"compare it with {options.index(text)}" if text in options else "compare indices"
        warn(
            f"the variable {leaf_names(layout.structure)[place]!r} is compared with {text!r}, "
            f"which it never equals, as a JAX function gets an index; {remedy}, or pass host=True"
        )


def _watcher(shape: tuple[int, ...], place: int, compared: list[tuple[int, str]]) -> Any:
    class Indices(np.ndarray):
        def __eq__(self, other: object) -> Any:
            if isinstance(other, str):
                compared.append((place, other))
            return np.asarray(self) == other

        def __ne__(self, other: object) -> Any:
            return ~(self == other)

        def __getitem__(self, index: Any) -> Any:
            return np.asarray(np.asarray(self)[index]).view(Indices)

    return np.zeros(shape, np.int32).view(Indices)
