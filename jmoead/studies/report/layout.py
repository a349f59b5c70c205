"""Shares panels and columns out evenly among rows, figures and sheets."""

import math
from typing import TypeVar

T = TypeVar("T")


def balanced(count: int, most: int) -> int:
    """The width, at most `most`, that fills the fewest rows most evenly."""
    return math.ceil(count / math.ceil(count / most))


def chunks(items: list[T], most: int) -> list[list[T]]:
    """The items in rows of that width."""
    size = balanced(len(items), most) if items else 1
    return [items[start : start + size] for start in range(0, len(items), size)]
