"""Every evaluation of a function outside JAX."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jmoead.core.outline import Outline
from jmoead.io import tables

STATUSES = "pending", "ok", "failed", "timeout", "withdrawn"
PENDING, OK, FAILED, TIMEOUT, WITHDRAWN = range(5)
OWN_COLUMNS = "id", "status", "started", "seconds", "error"
_AUX = "aux."


@dataclasses.dataclass(frozen=True)
class Trials:
    """Trials, a row each. One with a negative id came with its values, and cost no evaluation.

    Attributes:
        arrays: `run`, `id`, flat `x`, `f`, `g`, `status`, `started`, `seconds`, `error` as an index
            into `errors`, and each auxiliary output as `aux.NAME`.
        errors: The distinct messages; the first is empty.
        dropped: How many evaluations have no row.
    """

    arrays: Mapping[str, np.ndarray]
    errors: Sequence[str]
    dropped: int

    @property
    def last_error(self) -> str:
        """The latest message of a call that gave no values at all; empty if there was none."""
        codes = self.arrays["error"]
        return self.errors[codes[codes > 0][-1]].partition("\n")[0] if codes.any() else ""

    def columns(self, outline: Outline, runs: np.ndarray, seeds: Any) -> dict[str, np.ndarray]:
        """The table of these runs. `seeds` names each run's, or is None for a single run."""
        rows = np.isin(self.arrays["run"], runs)
        own = {name: array[rows] for name, array in self.arrays.items()}
        aux = {name[len(_AUX) :]: own[name] for name in own if name.startswith(_AUX)}
        objectives, variables, rest = point_columns(outline, own["x"], own["f"], own["g"], aux)
        known = np.isfinite(own["started"])
        started = np.where(known, own["started"] * 1e3, 0).astype(np.int64).astype("datetime64[ms]")
        started[~known] = np.datetime64("NaT", "ms")
        head = [] if seeds is None else [("seed", np.array(seeds)[own["run"]])]
        head.append(("id", own["id"]))
        tail = [
            ("status", np.array(STATUSES)[own["status"]]),
            ("started", started),
            ("seconds", own["seconds"]),
            ("error", np.array(self.errors, object)[own["error"]]),
        ]
        # Programs look ours up by name, so it is a user's column of the same name that gives way.
        table = list(
            tables.distinct_columns([*head, *tail, *variables, *objectives, *rest]).items()
        )
        ours = len(head) + len(tail)
        return dict([*table[: len(head)], *table[ours:], *table[len(head) : ours]])


Columns = list[tuple[str, np.ndarray]]


def point_columns(
    outline: Outline, x: np.ndarray, f: np.ndarray, g: np.ndarray, aux: Mapping[str, np.ndarray]
) -> tuple[Columns, Columns, Columns]:
    """Named columns of flat points: the objectives, the variables, and constraints then aux."""
    labels = dataclasses.replace(outline, n_constraints=g.shape[1]).constraint_labels
    rest = list(zip(labels, g.T, strict=True))
    for name, array in aux.items():
        for index in np.ndindex(array.shape[1:]):
            place = f"[{','.join(map(str, index))}]" if index else ""
            rest.append((name + place, array[:, *index]))
    return list(zip(outline.objective_names, f.T, strict=True)), outline.variable_columns(x), rest
