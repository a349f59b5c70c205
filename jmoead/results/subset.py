"""Chooses an answer from all the points that a host function was paid for."""

import heapq

import numpy as np

from jmoead.ops.subsets import _slopes as ray_slopes
from jmoead.results.choice import front_rows

_REFERENCE = 1.1
_LEAST_TRADE = 1e-3
_SWEEPS = 3
_CELLS_AT_ONCE = 2**22


def best_rows(f: np.ndarray, violation: np.ndarray, size: int) -> np.ndarray:
    """At most `size` rows of minimised `f`, in rising order: the feasible front, or the best of it.

    Where no point is feasible they are the least violating. A failed point's violation is infinite.
    """
    if not (violation <= 0).any():
        rows = np.argsort(violation, kind="stable")[:size]
        return np.sort(rows[violation[rows] < np.inf])
    rows = front_rows(f, violation <= 0)
    if len(rows) > size:
        # A point that gains next to nothing for a large loss would stretch the ranges.
        unit = _unit(f[rows])
        rows = rows[
            front_rows(unit + _LEAST_TRADE * unit.sum(1)[:, None], np.ones(len(rows), bool))
        ]
    if len(rows) > size:
        rows = rows[_largest_hypervolume(_unit(f[rows]), size)]
    return np.sort(rows)


def _unit(f: np.ndarray) -> np.ndarray:
    halves = f / 2 - f.min(0) / 2
    return halves / np.where(halves.max(0) > 0, halves.max(0), 1)


def _largest_hypervolume(unit: np.ndarray, size: int) -> np.ndarray:
    """Each objective's best point, then others by their gain along rays, as in `ops.subsets`."""
    n_obj = unit.shape[1]
    slopes = ray_slopes(min(size, 300), n_obj).astype(np.float32)
    boxes = (1 - unit / _REFERENCE).astype(np.float32)

    def volumes(rows: np.ndarray) -> np.ndarray:
        reach = boxes[rows, :1] * slopes[0]
        for side, slope in zip(boxes[rows].T[1:], slopes[1:], strict=True):
            np.minimum(reach, side[:, None] * slope, out=reach)
        return np.power(reach, n_obj, out=reach)

    rows = np.arange(len(unit))
    ends = np.unique((unit + 1e-4 * unit.sum(1)[:, None]).argmin(0))[:size]
    rows, step = np.concatenate([ends, np.setdiff1d(rows, ends)]), _CELLS_AT_ONCE // slopes.shape[1]
    chosen = rows[:size]
    for first in range(size, len(rows), step):
        offered = np.concatenate([chosen, rows[first : first + step]])
        table = volumes(offered)
        chosen = offered[_swapped(table, _greedy(table, size, len(ends)), len(ends))]
    return chosen


def _greedy(table: np.ndarray, size: int, pinned: int) -> list[int]:
    """A point's gain only falls as others are chosen, so few need pricing again."""
    chosen, covered = list(range(pinned)), table[:pinned].max(0)
    waiting = [(-np.inf, row) for row in range(pinned, len(table))]
    while len(chosen) < size:
        row = heapq.heappop(waiting)[1]
        gain = float(np.maximum(table[row] - covered, 0).sum())
        if waiting and -gain > waiting[0][0]:
            heapq.heappush(waiting, (-gain, row))
        else:
            chosen.append(row)
            np.maximum(covered, table[row], out=covered)
    return chosen


def _swapped(table: np.ndarray, chosen: list[int], pinned: int) -> list[int]:
    """Each member in turn gives way to the point that best covers the rays about it."""
    members = table[chosen]
    for _ in range(_SWEEPS):
        for place in range(pinned, len(chosen)):
            own, members[place] = members[place].copy(), 0
            others = members.max(0)
            near = np.argpartition(others - own, 4 * len(own) // len(chosen) % len(own))
            near = near[: 4 * len(own) // len(chosen)]
            rival = int(np.maximum(table[:, near], others[near]).sum(1).argmax())
            if np.maximum(table[rival] - others, 0).sum() > np.maximum(own - others, 0).sum():
                chosen[place] = rival
            members[place] = table[chosen[place]]
    return chosen
