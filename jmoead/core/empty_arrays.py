"""Keeps arrays without entries out of a pytree's leaves, since Orbax cannot save them."""

from typing import Any

import jax
import numpy as np

from jmoead.core.pytree import Module, static


class _Empty(Module):
    """Stands for such an array in a tree's structure. `shape` leaves out the axes of the runs."""

    shape: tuple[int, ...] = static()
    dtype: Any = static()


def hidden(tree: Any, runs: tuple[int, ...]) -> Any:
    """The tree with a node in place of each empty array. All begin with the axes `runs`."""

    def hide(leaf: Any) -> Any:
        is_empty = 0 in getattr(leaf, "shape", ())[len(runs) :]
        return _Empty(shape=leaf.shape[len(runs) :], dtype=leaf.dtype) if is_empty else leaf

    return jax.tree.map(hide, tree)


def shown(tree: Any, runs: tuple[int, ...]) -> Any:
    """The inverse of `hidden`, for the axes that the runs have now."""

    def show(node: Any) -> Any:
        if not isinstance(node, _Empty):
            return node
        return jax.device_put(np.zeros((*runs, *node.shape), node.dtype))

    return jax.tree.map(show, tree, is_leaf=lambda node: isinstance(node, _Empty))
