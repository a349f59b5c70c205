"""Points on the host that wait for their values."""

import dataclasses
from typing import Any

import numpy as np

from jmoead.core.values import Evaluation
from jmoead.running.job import Job


@dataclasses.dataclass
class Pending:
    """Points that the algorithm has yet to take in. Every array begins (seeds, rows).

    Attributes:
        f: The objectives in the user's sign; NaN until they are known.
        wanted: The rows that are paid for from the budget.
        told: The wanted rows whose values have arrived.
        given: The rows that are the user's starting points.
    """

    x: np.ndarray
    f: np.ndarray
    g: np.ndarray
    wanted: np.ndarray
    told: np.ndarray
    given: np.ndarray

    @classmethod
    def of(cls, x: np.ndarray, wanted: Any, job: Job) -> "Pending":
        rows, outline = x.shape[:2], job.outline
        widths = outline.n_obj, outline.n_constraints
        f, g = (np.full((*rows, width), np.nan, x.dtype) for width in widths)
        wanted = np.broadcast_to(wanted, rows).copy()
        return cls(x, f, g, wanted, told=np.zeros(rows, bool), given=np.zeros(rows, bool))

    @property
    def due(self) -> np.ndarray:
        return self.wanted & ~self.told

    def join(self, other: "Pending") -> "Pending":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Pending(*(np.concatenate(pair, axis=1) for pair in pairs))

    def put(self, where: Any, values: Evaluation) -> None:
        # A value beyond float32 becomes infinite, and so a failure.
        with np.errstate(over="ignore"):
            self.f[where], self.g[where] = values
