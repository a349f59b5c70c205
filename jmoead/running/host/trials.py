"""One seed's table of trials, in float64: the truth from which all else can be built again."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jmoead.core.values import Evaluation
from jmoead.ops.replicates import DistinctPoints, sorted_rows
from jmoead.problem.host import CallOutcome
from jmoead.problem.tolerances import LOOSEST, tolerances_for
from jmoead.results import gaps
from jmoead.results.trials import FAILED, OK, PENDING, TIMEOUT, WITHDRAWN
from jmoead.storage.points import Arrays, under

_BLANKS = {
    "id": np.int64(0),
    "status": np.int8(PENDING),
    "started": np.nan,
    "seconds": np.nan,
    "error": np.int32(0),
    "x": np.nan,
    "f": np.nan,
    "g": np.nan,
}


class Entries(NamedTuple):
    """Whole rows as they are to be, new ones and corrected ones alike."""

    id: np.ndarray
    x: np.ndarray
    f: np.ndarray
    g: np.ndarray
    status: np.ndarray


class TrialTable:
    """A row for each point, as they were entered. One that was not suggested has an id below 0.

    `table[name]` is a column. No row is ever dropped.

    Attributes:
        issued: How many points have been handed out, which is the next id.
        pending: The row of each id that is still out.
        arrivals: The rows that have come back since the table was made or read, in that order.
        notes: By id, what the algorithm wants back with a point that it bred, until it has it.
        n_known: How many rows were not suggested, less those that are withdrawn.
        is_edited: Whether the user has recorded any row, so that a point may have replicates.
        errors: The index of each distinct message.
        unlisted: How many evaluations came before the table was kept, and so have no row.
        unlisted_failures: How many of those failed.
        equalities: The columns of `g` whose tolerances are learnt.
        tolerances: One for each of those, and 0 until `learn_tolerances`.
    """

    def __init__(self, n_var: int) -> None:
        self.issued = self.unlisted = self.unlisted_failures = self._size = 0
        self.n_known = self._withdrawn = self._unplanned_pending = 0
        self.is_edited = False
        self.pending: dict[int, int] = {}
        self.arrivals: list[int] = []
        self.notes: dict[int, np.ndarray] = {}
        self.errors = {"": 0}
        self.equalities, self.tolerances = np.zeros(0, int), np.zeros(0)
        shapes = {"x": (0, n_var), "f": (0, 0), "g": (0, 0)}
        self._columns = {name: np.full(shapes.get(name, 0), _BLANKS[name]) for name in _BLANKS}
        self._aux: dict[str, dict[int, Any]] = {}
        self._seen: set[int] | None = None

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "TrialTable":
        """Returns the table whose `arrays` these are."""
        table = cls(0)
        table._columns = {name: arrays[name].copy() for name in _BLANKS}
        table._size = len(arrays["id"])
        table.issued, table.unlisted, table.unlisted_failures = arrays["counts"].tolist()
        table._count()
        table.is_edited = bool(arrays.get("is_edited", table.n_known))
        table.errors = {text: index for index, text in enumerate(arrays["errors"].tolist())}
        table.equalities = arrays.get("equalities", table.equalities)
        table.tolerances = arrays.get("tolerances", table.tolerances)
        if notes := under(arrays, "notes"):
            table.notes = dict(zip(notes["ids"].tolist(), notes["values"], strict=True))
        for name, array in under(gaps.unpacked(arrays), "aux").items():
            table._aux[name] = dict(zip(table._settled.tolist(), gaps.cells_of(array), strict=True))
        return table

    def arrays(self) -> Arrays:
        """Returns everything, as arrays that need no pickle."""
        aux = {f"aux.{name}": gaps.stacked(c) for name, c in self.aux_of(self._settled).items()}
        return {
            **{name: self[name] for name in _BLANKS},
            "counts": np.array([self.issued, self.unlisted, self.unlisted_failures]),
            "is_edited": np.array(self.is_edited),
            "errors": np.array(list(self.errors)),
            "equalities": self.equalities,
            "tolerances": self.tolerances,
            "notes.ids": np.array(list(self.notes), np.int64),
            "notes.values": gaps.stacked(list(self.notes.values())),
            **gaps.packed(aux),
        }

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, name: str) -> np.ndarray:
        return self._columns[name][: self._size]

    @property
    def spent(self) -> int:
        """How much of the budget the points that were handed out take."""
        return self.issued - self._withdrawn

    @property
    def returned(self) -> int:
        """How many of those have come back."""
        return self.spent - (len(self.pending) - self._unplanned_pending)

    @property
    def n_active(self) -> int:
        """How many rows are not withdrawn."""
        return self.n_known + self.spent - self.unlisted

    @property
    def finished(self) -> np.ndarray:
        """The rows that are neither pending nor withdrawn."""
        return np.flatnonzero((self["status"] != PENDING) & (self["status"] != WITHDRAWN))

    @property
    def shown_status(self) -> np.ndarray:
        """Each row's status, in which values that are not finite are a failure."""
        return np.where(
            (self["status"] == OK) & ~self.is_valid(slice(None)), FAILED, self["status"]
        )

    def values(self, rows: Any) -> Evaluation:
        """Returns the rows' values. A row that is called failed has none, whatever it holds."""
        f, g = self["f"][rows], self["g"][rows]
        if self.is_edited:
            f = np.where(self["status"][rows, None] == OK, f, np.nan)
        return Evaluation(f, g)

    def measured(self, rows: np.ndarray, *, pooled: bool) -> tuple[np.ndarray, Evaluation]:
        """Returns these finished rows and their values, in an order that no user's table decides.

        With `pooled`, one row stands for a point's replicates, and has their mean.
        """
        values = self.values(rows)
        if not self.is_edited or not len(rows):
            return rows, values
        x, both = self["x"][rows], np.hstack(values)
        if pooled:
            order, _, both = DistinctPoints.of(x, both)
        else:
            both = both[order := sorted_rows(x, both)]
        # Suggested trials keep their own order, after the others.
        turns = np.argsort(self["id"][rows[order]].clip(min=-1), kind="stable")
        return rows[order[turns]], Evaluation(*np.split(both[turns], [values.f.shape[1]], axis=1))

    def is_valid(self, rows: Any) -> np.ndarray:
        finite = np.isfinite(self["f"][rows]).all(-1) & np.isfinite(self["g"][rows]).all(-1)
        return finite & (self["status"][rows] == OK)

    def count_failures(self, rows: np.ndarray) -> int:
        """Returns how many evaluations failed, of these finished rows and the unlisted."""
        return self.unlisted_failures + int((~self.is_valid(rows) & (self["id"][rows] >= 0)).sum())

    def seen(self) -> set[int]:
        """Returns `keys_of` every row's point."""
        if self._seen is None:
            self._seen = set(keys_of(self["x"]))
        return self._seen

    def aux_of(self, rows: np.ndarray) -> dict[str, list[Any]]:
        """Returns each auxiliary output's cells for these rows; None where a row has none."""
        return {name: list(map(cells.get, rows.tolist())) for name, cells in self._aux.items()}

    def set_widths(self, n_obj: int, n_constraints: int) -> None:
        """Sizes the columns of values, which hold none until a point has succeeded."""
        for name, width in (("f", n_obj), ("g", n_constraints)):
            if self._columns[name].shape[1] != width:
                self._columns[name] = np.full((len(self._columns["id"]), width), np.nan)

    def new_ids(self, count: int) -> np.ndarray:
        """Returns ids for so many rows that were not suggested."""
        return self["id"].min(initial=0) + np.arange(-count, 0)

    def entries(self, rows: Any) -> Entries:
        """Returns these rows as `record` takes them."""
        return Entries(*(self[name][rows] for name in Entries._fields))

    def record(self, entries: Entries) -> bool:
        """Enters whole rows, and returns whether that outdates what an algorithm has been told."""
        places = dict(zip(self["id"].tolist(), range(self._size), strict=True))
        rows = np.array([places.get(own, -1) for own in entries.id.tolist()], int)
        old, is_old = rows[rows >= 0], rows >= 0
        only_completes = (
            is_old.all() and (entries.id >= 0).all() and WITHDRAWN not in entries.status
        )
        only_completes = only_completes and (self["status"][old] == PENDING).all()
        only_completes = only_completes and (self["x"][old] == entries.x).all()
        self["error"][old[self["status"][old] != entries.status[is_old]]] = 0
        for name, column in entries._asdict().items():
            self[name][old] = column[is_old]
        self._append(**{name: column[~is_old] for name, column in entries._asdict().items()})
        self.arrivals += old[self["status"][old] != PENDING].tolist()
        self.is_edited, self._seen = True, None
        self._count()
        return not only_completes

    def add_pending(self, x: np.ndarray, notes: np.ndarray | None, time: float) -> None:
        """Enters points that are handed out at this time, under the next ids."""
        ids, first = range(self.issued, self.issued + len(x)), self._size
        self._append(id=ids, x=x, started=time)
        self.pending.update(zip(ids, range(first, self._size), strict=True))
        self.issued += len(x)
        if notes is not None:
            self.notes.update(zip(ids, notes, strict=True))
        if self._seen is not None:
            self._seen.update(keys_of(x))

    def add_outcome(self, ids: Sequence[int], outcome: CallOutcome) -> None:
        """Enters what came of pending points. Its values have the table's widths."""
        listed = [self.pending.pop(own) for own in ids]
        if self._unplanned_pending:
            self._unplanned_pending -= sum(own < 0 for own in ids)
        # A plain index is several times as quick, which a cheap function would notice.
        rows, columns = listed[0] if len(ids) == 1 else listed, self._columns
        if outcome.values is not None:
            columns["f"][rows], columns["g"][rows] = outcome.values
            columns["status"][rows] = OK
            if outcome.equalities:
                columns["g"][np.ix_(listed, self.equalities)] -= self.tolerances[None]
        else:
            columns["status"][rows] = TIMEOUT if outcome.timed_out else FAILED
            columns["error"][rows] = self.errors.setdefault(outcome.error, len(self.errors))
        columns["started"][rows] = outcome.started
        columns["seconds"][rows] = outcome.seconds / len(ids)
        for name, array in outcome.aux.items():
            self._aux.setdefault(name, {}).update(zip(listed, array, strict=True))
        self.arrivals += listed

    def reopen(self, ids: Sequence[int]) -> None:
        """Makes those of these trials that ended with an error pending again."""
        rows = np.flatnonzero(np.isin(self["id"], ids) & (self["error"] > 0))
        self["status"][rows], self["error"][rows] = PENDING, 0
        self._count()

    def expect_equalities(self, columns: Sequence[int], *, can_learn: bool) -> None:
        """Notes which columns of `g` come as |h|, the first time that an outcome says so."""
        if not len(self.equalities):
            self.equalities = np.array(columns)
            self.tolerances = np.full(len(columns), 0.0 if can_learn else LOOSEST)

    def learn_tolerances(self, first_random: int) -> None:
        """Sets those that are still 0, from the trials with this id or a later one."""
        if self.tolerances.all():
            return
        rows = np.flatnonzero((self["id"] >= 0) & (self["status"] == OK))
        is_random, cells = self["id"][rows] >= first_random, np.ix_(rows, self.equalities)
        self.tolerances = np.full(len(self.equalities), LOOSEST)
        if is_random.any():
            self.tolerances = tolerances_for(self["g"][cells][is_random])
        self["g"][cells] -= self.tolerances[None]

    @property
    def _settled(self) -> np.ndarray:
        return np.flatnonzero(self["status"] != PENDING)

    def _count(self) -> None:
        ids, is_withdrawn = self["id"], self["status"] == WITHDRAWN
        rows = np.flatnonzero(self["status"] == PENDING)
        self.pending = dict(zip(ids[rows].tolist(), rows.tolist(), strict=True))
        self.n_known = int(np.count_nonzero((ids < 0) & ~is_withdrawn))
        self._withdrawn = int(np.count_nonzero((ids >= 0) & is_withdrawn))
        self._unplanned_pending = int(np.count_nonzero(ids[rows] < 0))

    def _append(self, **new: Any) -> None:
        first, last = self._size, self._size + len(new["id"])
        for name, column in self._columns.items():
            if last > len(column):
                room = np.full((last + last // 2 - len(column), *column.shape[1:]), _BLANKS[name])
                self._columns[name] = column = np.concatenate([column, room])
            if name in new:
                column[first:last] = new[name]
        self._size = last


def keys_of(x: np.ndarray) -> list[int]:
    """Returns a number for each row, equal for equal rows."""
    rows = np.ascontiguousarray(x, float) + 0
    return list(map(hash, rows.view(f"V{rows.itemsize * x.shape[1]}").ravel().tolist()))
