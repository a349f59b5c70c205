"""How often each built-in engine, part and problem has changed its results since its release."""

import contextlib
import functools
import sys
from collections.abc import Iterable, Iterator
from typing import Any

import jax

from jmoead.core.pytree import is_defined_here
from jmoead.core.version import __version__

REVISIONS = {
    "AnnealedCrossover": 2,
    "AnnealedMutation": 2,
    "Auto": 5,
    "EpsilonLevel": 2,
    "FrontRange": 3,
    "GradientDecomposition": 2,
    "HypervolumeArchive": 4,
    "MultiscaleMutation": 2,
    "Surrogate": 3,
    "noise": 2,
}
"""By a problem's id, the class name of a part or an engine, or "noise". All else is at 1.

Raise one with any change that alters its runs, and studies run its stored cells again.
"""


def revisions_of(algorithm: Any, problem_ids: Iterable[str]) -> dict[str, int]:
    """Those above 1 that runs of this algorithm, which may be None, on these problems depend on."""
    names = {name.removeprefix("normalized-") for name in problem_ids}
    if algorithm is not None:
        names |= set(_class_names(jax.tree.structure(algorithm)))
    return {name: revision for name, revision in REVISIONS.items() if name in names}


def versions_of(packages: Iterable[str | None]) -> dict[str, str]:
    """Installed packages' versions, which stand for their revisions. NumPy and JAX do not count."""
    names = {*filter(None, packages)} - {"numpy", "jax", "jaxlib", *sys.stdlib_module_names}
    return {name: version for name in sorted(names) if (version := _version(name))}


@functools.cache
def _version(package: str) -> str | None:
    from importlib import metadata

    if package == "jmoead":
        return __version__
    with contextlib.suppress(metadata.PackageNotFoundError):
        return metadata.version(package)
    # This is slow, but finds a distribution of another name.
    names = metadata.packages_distributions().get(package)
    return metadata.version(names[0]) if names else None


def _class_names(tree: Any) -> Iterator[str]:
    if node := tree.node_data():
        yield from (cls.__name__ for cls in node[0].__mro__ if is_defined_here(cls))
    for child in tree.children():
        yield from _class_names(child)
