"""What is known of a problem apart from its functions and numbers."""

import dataclasses
from typing import Any

import jax
import numpy as np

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

    @property
    def n_var(self) -> int:
        return self.layout.n_var

    def flip(self, f: Any) -> Any:
        """Negates the maximised objectives: the user's sign to the engine's, and back."""
        if not any(self.maximize):
            return f
        f, signs = aligned(f, np.where(self.maximize, -1, 1))
        return f * signs.astype(f.dtype if isinstance(f, jax.Array) else np.int8)
