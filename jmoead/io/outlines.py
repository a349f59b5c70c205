"""A problem's outline as JSON data, for the headers of stored files."""

import collections
import dataclasses
import functools
import json
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jmoead.core import kinds
from jmoead.core.carried import Carried
from jmoead.core.outline import Outline
from jmoead.core.space import Layout, leaf_names
from jmoead.errors import InputError
from jmoead.problem.problem import Problem


def outline_to_json(outline: Outline) -> dict[str, Any]:
    """An outline as plain JSON data. Equal outlines give equal data, in any process."""
    layout = outline.layout
    point = layout.structure.unflatten(range(len(layout.shapes)))
    data = {field.name: getattr(outline, field.name) for field in dataclasses.fields(outline)}
    data["layout"] = {
        "structure": _node_to_json(point),
        "shapes": layout.shapes,
        "integer": np.flatnonzero(layout.integer_mask).tolist(),
        "n_var": layout.n_var,
        "binary": layout.binary,
    }
    # The stored formats have these only where they are used.
    if layout.kinds is not None:
        data["layout"]["kinds"] = list(map(_kind_to_json, layout.kinds))
    if layout.has_unbounded:
        # Where each run of such columns begins and ends, as there may be millions.
        edges = np.diff(layout.unbounded_mask, prepend=False, append=False)
        data["layout"]["unbounded"] = np.flatnonzero(edges).reshape(-1, 2).tolist()
    if outline.constraint_names is None:
        del data["constraint_names"]
    if not outline.noisy:
        del data["noisy"]
    return json.loads(json.dumps(data, default=str))


def outline_from_json(data: Mapping[str, Any]) -> Outline:
    """The inverse of `outline_to_json`. The user's own pytree classes become named tuples.

    No file holds the leaves that were carried along, so None stays in their places.
    """
    stored = data["layout"]
    integer, unbounded = np.zeros((2, stored["n_var"]), bool)
    integer[stored["integer"]] = True
    for start, stop in stored.get("unbounded", ()):
        unbounded[start:stop] = True
    layout = Layout(
        structure=jax.tree.structure(_node_from_json(stored["structure"])),
        shapes=tuple(map(tuple, stored["shapes"])),
        integer=integer.tobytes(),
        binary=stored["binary"],
        kinds=tuple(map(_kind_from_json, stored["kinds"])) if "kinds" in stored else None,
        unbounded=unbounded.tobytes() if unbounded.any() else None,
    )
    rest: dict[str, Any] = {name: _frozen(data[name]) for name in data if name != "layout"}
    return Outline(layout=layout, **rest)


def outline_like(outline: Outline, like: Any) -> Outline:
    """A stored outline with the user's own classes, from a problem or from one point."""
    stored = outline.layout
    layout = like.space.layout if isinstance(like, Problem) else _layout_of_point(like, stored)

    def described(layout: Layout) -> Any:
        kinds = json.dumps(list(map(_kind_to_json, layout.kinds or ())), default=str)
        return leaf_names(layout.structure), layout.shapes, layout.integer, kinds

    if described(layout) != described(stored):
        leaves = list(zip(*described(stored)[:2], strict=True))
        listed = ", ".join(f"{name} {shape}" for name, shape in leaves[:4])
        if len(leaves) > 4:
            listed += ", ..."
        raise InputError(
            f"like does not fit the stored variables ({listed}); "
            "give the problem that was solved, or one of its points"
        )
    return dataclasses.replace(outline, layout=layout)


def _layout_of_point(point: Any, stored: Layout) -> Layout:
    """`stored` in a point's structure. Beside unbounded variables, other leaves are carried."""
    structure: Any
    (leaves, structure), carried = jax.tree.flatten(point), None
    if stored.has_unbounded and len(leaves) > len(stored.shapes):
        known = set(leaf_names(stored.structure))
        named = zip(leaf_names(structure), leaves, strict=True)
        held = tuple(None if name in known else kinds.Held(leaf) for name, leaf in named)
        carried = Carried(structure, held)
        leaves, structure = carried.variables_of(point), carried.variables_structure
    shapes = tuple(map(np.shape, leaves))
    return dataclasses.replace(stored, structure=structure, shapes=shapes, carried=carried)


def _kind_to_json(kind: kinds.Kind | None) -> Any:
    if not isinstance(kind, kinds.Options):
        return kind and {"name": kind.name} | kind.settings
    options = list(map(_option_to_json, kind.options))
    return {"name": kind.name, "options": options, "ordered": kind.ordered}


def _kind_from_json(data: Any) -> kinds.Kind | None:
    if data is None:
        return None
    if data["name"] == kinds.Options.name:
        return kinds.Options.of(map(_option_from_json, data["options"]), data["ordered"])
    settings = {key: tuple(value) for key, value in data.items() if key != "name"}
    plain = kinds.Logarithmic, kinds.Ordering, kinds.Shares
    with_settings = kinds.Grid, kinds.LogarithmicGrid, kinds.LimitedShares
    known: dict[str, Any] = {kind.name: kind for kind in (with_settings if settings else plain)}
    return known[data["name"]](**settings)


def _option_to_json(option: Any) -> Any:
    """Plain data as itself. Any other object becomes its label, since nothing is pickled."""
    option = option.item() if isinstance(option, np.generic) else option
    if type(option) in (str, int, float, bool, type(None)):
        return option
    if type(option) in (tuple, list, dict):
        items = option.items() if type(option) is dict else option
        return {type(option).__name__: list(map(_option_to_json, items))}
    if isinstance(option, np.ndarray | jax.Array) and option.dtype.kind in "biuf":
        return {"array": option.tolist()}
    return kinds.label(option)


def _option_from_json(data: Any) -> Any:
    if not isinstance(data, dict):
        return data
    ((name, items),) = data.items()
    build: Any = {"tuple": tuple, "list": list, "dict": dict, "array": np.array}[name]
    return build(list(map(_option_from_json, items)))


def _node_to_json(node: Any) -> Any:
    if node is None:
        return None
    if jax.tree_util.all_leaves([node]):
        return "leaf"
    entries = jax.tree.leaves_with_path(node, is_leaf=lambda child: child is not node)
    steps = [path[0] for path, _ in entries]
    if type(node) in (list, tuple, dict):
        kind = type(node).__name__
    elif all(isinstance(step, jax.tree_util.GetAttrKey) for step in steps):
        kind = "record"
    else:
        kind = "ordered"
    return {
        "kind": kind,
        "keys": [
            getattr(step, "key", jax.tree_util.keystr((step,), simple=True)) for step in steps
        ],
        "children": [_node_to_json(child) for _, child in entries],
    }


def _node_from_json(data: Any) -> Any:
    if not isinstance(data, dict):
        return data
    kind, keys = data["kind"], _frozen(data["keys"])
    children = [_node_from_json(child) for child in data["children"]]
    if kind in ("list", "tuple"):
        return children if kind == "list" else tuple(children)
    if kind == "record" and (record := _record(keys)):
        return record(*children)
    entries = collections.OrderedDict(zip(keys, children, strict=True))
    # JAX sorts a plain dict's keys, which must not reorder the leaves.
    return dict(entries) if kind == "dict" and list(keys) == sorted(keys) else entries


@functools.cache
def _record(names: tuple[str, ...]) -> Any:
    try:
        return collections.namedtuple("Variables", names)
    except ValueError:
        return None


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
