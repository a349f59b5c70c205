"""How often each built-in recipe, part and problem has changed its results since its release."""

from collections.abc import Iterator
from typing import Any

import jax

REVISIONS = {"auto": 2, "EpsilonLevel": 2, "FrontRange": 2, "HypervolumeArchive": 2}
"""By a recipe's or a problem's id, or by the class name of a part or an engine. All else is at 1.

Raise one with any change that alters its runs, and studies run its stored cells again.
"""


def revisions_of(algorithm: Any, problem_id: str | None) -> dict[str, int]:
    """Those above 1 that runs of this algorithm on this problem depend on."""
    names = {algorithm.name, (problem_id or "").removeprefix("normalized-")}
    names.update(_class_names(jax.tree.structure(algorithm)))
    return {name: revision for name, revision in REVISIONS.items() if name in names}


def _class_names(tree: Any) -> Iterator[str]:
    if node := tree.node_data():
        yield from (cls.__name__ for cls in node[0].__mro__ if cls.__module__.startswith("jmoead."))
    for child in tree.children():
        yield from _class_names(child)
