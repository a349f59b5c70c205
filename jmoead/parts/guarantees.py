"""What a method may guarantee, to spare the engine work.

A guarantee is a decorator. It belongs to the method, so one that overrides it does not inherit it.
"""

from collections.abc import Callable
from typing import Any, TypeVar

F = TypeVar("F", bound=Callable[..., Any])


class Guarantee:
    """Marks methods, and tells whether methods are marked."""

    def __init__(self, name: str) -> None:
        self._attribute = f"guarantees_{name}"

    def __call__(self, method: F) -> F:
        setattr(method, self._attribute, True)
        return method

    def holds_for(self, *methods: Callable[..., Any]) -> bool:
        return all(hasattr(method, self._attribute) for method in methods)


ignores_children = Guarantee("ignores_children")
"""It never reads a generation's children, slots or tags, so the engine need not keep them."""

leaves_no_gaps = Guarantee("leaves_no_gaps")
"""Any `NO_SLOT` in its bids comes after all the slots, so the engine need not move it there."""

has_no_branch = Guarantee("has_no_branch")
"""It holds no branch or loop, so a CPU too is quicker taking a batch's children side by side."""

knows_every_kind = Guarantee("knows_every_kind")
"""Its child is valid for every kind of variable, so the engine need not make it so."""

replaces_by_bids = Guarantee("replaces_by_bids")
"""Only a bid changes a slot's holder, so the engine may keep the holders' costs between bids."""
