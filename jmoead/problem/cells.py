"""A cell of a user's table as a flat row holds it."""

import numbers
from typing import Any

import numpy as np

from jmoead.core.kinds import Options
from jmoead.core.space import Layout


def options_by_column(layout: Layout) -> dict[int, Options]:
    return {
        column: kind
        for kind, columns in layout.blocks
        if isinstance(kind, Options)
        for column in range(columns.start, columns.stop)
    }


def number_in(cell: Any, choice: Options | None = None) -> float | None:
    """Returns None for what is no number, or none of a choice's options."""
    if choice is not None:
        return choice.code_of(cell)
    try:
        # pandas leaves a whole column as text if one cell is.
        return float(cell) if isinstance(plain_cell(cell), numbers.Number | str) else None
    except (TypeError, ValueError, OverflowError):
        return None


def plain_cell(cell: Any) -> Any:
    return cell.item() if getattr(cell, "shape", None) == () else cell


def is_empty(cell: Any) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    is_nan = isinstance(cell, float | np.floating) and np.isnan(cell)
    return cell is None or is_nan or type(cell).__name__ in ("NAType", "NaTType")
