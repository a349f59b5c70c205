"""The columns that say whether a row is feasible and finished, and which run it came from."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jmoead.io.reading.cells import is_missing
from jmoead.io.reading.columns import CONSTRAINT, SET
from jmoead.io.reading.table import Table

_STATE = re.compile("state|(trial_)?status", re.I)
_FINISHED = re.compile(r"(\w+\.)?(completed?|ok|success|succeeded|finished|done)", re.I)
_UNFINISHED = re.compile(
    r"(\w+\.)?(fail(ed)?|error|timeout|pruned|running|waiting|pending|abandoned|early_stopped)",
    re.I,
)


class Columns(NamedTuple):
    """The places of those columns.

    Attributes:
        constraints: Numbers that are at most 0 in a feasible row.
        tests: For a column of words, why a row is left out and whether a cell says so.
        run: The column that names each row's set, or none.
    """

    table: Table
    constraints: list[int]
    tests: dict[int, tuple[str, Callable[[str], bool]]]
    run: list[int]

    @property
    def words(self) -> list[int]:
        return [*self.tests, *self.run]

    def faults(self, g: np.ndarray, words: np.ndarray) -> dict[str, np.ndarray]:
        """By reason, the rows to leave out, from the cells of `constraints` and of `words`."""
        found = {}
        for (reason, says_so), column in zip(self.tests.values(), words.T, strict=False):
            verdicts = {cell: says_so(cell.strip()) for cell in set(column)}
            found[reason] = np.array([verdicts[cell] for cell in column])
        if self.constraints:
            names = ", ".join(map(self.table.title, self.constraints))
            found[f"infeasible by {names}"] = ~(g <= 0).all(axis=1)
        return found

    def sets(self, words: np.ndarray) -> np.ndarray | None:
        """Each row's set, in order of appearance, if a column names several."""
        if not self.run:
            return None
        known: dict[str, int] = {}
        sets = np.array([known.setdefault(cell.strip(), len(known)) for cell in words[:, -1]])
        return sets if len(known) > 1 else None


def find(table: Table, objectives: list[int], keep_infeasible: bool) -> Columns:
    """Those of the columns that are not objectives, by their names."""
    found = Columns(table, [], {}, [])
    for place, name in enumerate(table.header or ()):
        cells = [cell for cell in table.column(place) if not is_missing(cell)]
        if place in objectives or (table.rows and not cells):
            continue
        if _STATE.fullmatch(name) and any(map(_is_state, cells)):
            # First, since an unfinished row has no constraint values either.
            state = f"unfinished by {name}", lambda cell: not _FINISHED.fullmatch(cell)
            found = found._replace(tests={place: state, **found.tests})
        elif SET.fullmatch(name) and not found.run:
            found.run.append(place)
        elif keep_infeasible:
            continue
        elif CONSTRAINT.fullmatch(name) and place in table.numeric:
            found.constraints.append(place)
        elif re.fullmatch("(is_)?feasible", name, re.I):
            found.tests[place] = f"infeasible by {name}", _is_false
        elif name == "system_attrs_constraints":
            found.tests[place] = f"infeasible by {name}", _lists_a_violation
    return found


def _is_state(cell: str) -> bool:
    return bool(_FINISHED.fullmatch(cell) or _UNFINISHED.fullmatch(cell))


def _is_false(cell: str) -> bool:
    return cell.lower() in ("false", "no", "n", "f", "0", "0.0")


def _lists_a_violation(cell: str) -> bool:
    """Optuna writes a trial's constraint values as one list, and takes none for a violation."""
    values = re.findall(r"(?<![\w.])-?\d+\.?\d*(?:e[+-]?\d+)?|-?inf|nan", cell)
    return not values or not all(float(value) <= 0 for value in values)
