"""The evaluated points in a compiled run's arrays, whatever the engine that stored them."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

Arrays = dict[str, np.ndarray]

_COLUMNS = "x", "f", "g", "violation", "born"


class Points(NamedTuple):
    """Flat points of one seed, a row each.

    Attributes:
        f: In the user's sign, and NaN where the evaluation failed.
        born: How many evaluations came before each; below -1 if it came with its values.
    """

    x: np.ndarray
    f: np.ndarray
    g: np.ndarray
    born: np.ndarray

    @property
    def valid(self) -> np.ndarray:
        return np.isfinite(self.f).all(1) & np.isfinite(self.g).all(1)

    def take(self, rows: np.ndarray) -> "Points":
        return Points(*(column[rows] for column in self))


def under(arrays: Mapping[str, np.ndarray], prefix: str) -> Arrays:
    """Returns the arrays whose names begin so, by the rest of their names."""
    start = f"{prefix}."
    return {name[len(start) :]: array for name, array in arrays.items() if name.startswith(start)}


def prefixed(prefix: str, arrays: Mapping[str, np.ndarray]) -> Arrays:
    """The inverse of `under`."""
    return {f"{prefix}.{name}": array for name, array in arrays.items()}


def group_of(arrays: Arrays, name: str, lane: int, maximize: Sequence[bool]) -> Points:
    """Returns every row of the stored population with this path."""
    x, f, g, violation, born = (arrays[f"{name}.{column}"][lane] for column in _COLUMNS)
    f = np.where(np.array(maximize)[None], -f, f)
    return Points(x, np.where(violation[:, None] < np.inf, f, np.nan), g, born)


def all_points(arrays: Arrays, lane: int, maximize: Sequence[bool]) -> Points:
    """Returns the distinct points of a state and its answer, and a surrogate's failed ones."""
    groups = []
    for name in arrays:
        if not (match := re.fullmatch(r"(state\..*|answer)\.violation", name)):
            continue
        points = group_of(arrays, match[1], lane, maximize)
        is_used = points.valid
        if match[1] == "state.trials.points":
            is_used = np.arange(len(is_used)) < arrays["state.trials.stored"][lane]
        # A handover's population holds zeros at first, and children may lack their variables.
        is_blank = name.startswith("state.later.") and not arrays["state.handed_over"][lane]
        if points.x.size and not is_blank:
            groups.append(points.take(is_used))
    points = Points(*map(np.concatenate, zip(*groups, strict=True)))
    keys = np.hstack([points.x, np.nan_to_num(points.f)])
    return points.take(np.sort(np.unique(keys, axis=0, return_index=True)[1]))


def as_trials(arrays: Arrays, seeds: int, outline: Mapping[str, Any]) -> Arrays:
    """Returns a compiled run's arrays in the form of a host run's, whose known points they are."""
    lower, upper, maximize = arrays["lower"].copy(), arrays["upper"].copy(), outline["maximize"]
    for start, stop in outline["layout"].get("unbounded", ()):
        lower[start:stop], upper[start:stop] = -np.inf, np.inf
    found = {name: a for name, a in arrays.items() if not name.startswith(("state.", "answer."))}
    found["given"] = np.zeros((0, len(lower)))
    for lane in range(seeds):
        spent = failures = 0
        x, f, g = found["given"], np.zeros((0, len(maximize))), np.zeros((0, 0))
        if "state.evaluations" in arrays:
            x, f, g, _ = all_points(arrays, lane, maximize)
            spent, failures = (arrays[f"state.{n}"][lane] for n in ("evaluations", "failures"))
            found[f"search.{lane}.untold"] = np.zeros(0, int)
        table = trial_columns(np.arange(-len(x), 0), np.clip(x, lower[None], upper[None]), f, g)
        table |= {"counts": np.array([spent, spent, failures]), "errors": np.array([""])}
        found |= prefixed(f"trials.{lane}", table)
    return found


def trial_columns(ids: np.ndarray, x: np.ndarray, f: np.ndarray, g: np.ndarray) -> Arrays:
    """Returns the stored columns of trials of which only the points and the values are known."""
    unknown = np.full(len(ids), np.nan)
    columns = {"x": x.astype(float), "f": f.astype(float), "g": g.astype(float), "id": ids}
    columns |= {"status": np.ones(len(ids), np.int8), "error": np.zeros(len(ids), np.int32)}
    return columns | {"started": unknown, "seconds": unknown}
