"""What is known of a problem apart from its functions and numbers."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jmoead.core.kinds import Options
from jmoead.core.space import Layout
from jmoead.xla.broadcasting import aligned


@dataclasses.dataclass(frozen=True)
class Outline:
    """What an algorithm and a result know of a problem, without its function or numbers."""

    layout: Layout
    n_obj: int
    n_constraints: int
    maximize: tuple[bool, ...]
    objective_names: tuple[str, ...]
    variable_names: tuple[str, ...] | None = None
    name: str | None = None
    constraint_names: tuple[str, ...] | None = None
    noisy: bool = False

    @property
    def n_var(self) -> int:
        return self.layout.n_var

    @property
    def variable_labels(self) -> list[str]:
        """`variable_names`, or else those of the layout."""
        return list(self.variable_names or self.layout.names())

    @property
    def constraint_labels(self) -> tuple[str, ...]:
        """`constraint_names`, or else g1, g2, ..."""
        return self.constraint_names or tuple(f"g{k + 1}" for k in range(self.n_constraints))

    def variable_columns(self, rows: np.ndarray) -> list[tuple[str, np.ndarray]]:
        """Flat rows, (points, n_var), as a table's named columns of the user's values."""
        layout = self.layout
        columns = [
            column.round().astype(np.int64) if whole else column
            for column, whole in zip(rows.T, layout.integer, strict=True)
        ]
        for kind, place in layout.blocks:
            if isinstance(kind, Options):
                columns[place] = kind.chosen(kind.decoded(rows[:, place])).T
        return list(zip(self.variable_labels, columns, strict=True))

    def flip(self, f: Any) -> Any:
        """Negates the maximised objectives: the user's sign to the engine's, and back."""
        if not any(self.maximize):
            return f
        f, signs = aligned(f, np.where(self.maximize, -1, 1))
        return f * signs.astype(f.dtype if isinstance(f, jax.Array) else np.int8)
