"""Ask and tell, for evaluators that jmoead cannot call: a laboratory, a queue, another program."""

import functools
import secrets
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeVar, cast

import numpy as np

from jmoead.core import interrupts
from jmoead.core.values import Evaluation
from jmoead.engines.algorithm import Algorithm
from jmoead.engines.initial import checked_values
from jmoead.errors import InputError, whole_number
from jmoead.io.files import PathLike, as_path, remove_drafts
from jmoead.io.tables import frame_of
from jmoead.problem.auxiliary import Aux, aux_rows
from jmoead.problem.host import CallOutcome, calls_for, limits_of
from jmoead.problem.problem import Problem
from jmoead.results.result import Result
from jmoead.results.trials import WITHDRAWN
from jmoead.running.diagnosis import diagnose
from jmoead.running.host import answers
from jmoead.running.host.records import changes_in
from jmoead.running.host.reopening import stored_algorithm, stored_problem, version_of
from jmoead.running.host.store import Store
from jmoead.running.host.trials import Entries, TrialTable, keys_of
from jmoead.running.identity import check_same_run
from jmoead.running.info import presented
from jmoead.running.job import Job, check_problem, checked_seeds, resolve
from jmoead.running.observers import Autosave, checkpoint_arguments
from jmoead.storage import locks
from jmoead.storage.checkpoint import Checkpoint
from jmoead.xla.settings import Settings, as_the_user

F = TypeVar("F", bound=Callable[..., Any])

_CHECKPOINT_SECONDS = 60


def _on_the_host(method: F) -> F:
    @functools.wraps(method)
    def under_its_settings(*arguments: Any, **options: Any) -> Any:
        with Settings.of_host().applied(), interrupts.on_signals():
            return method(*arguments, **options)

    return cast(F, under_its_settings)


class Trial(NamedTuple):
    """A point that waits for its values.

    Attributes:
        id: What `Optimizer.observe` takes; suggestions count from 0, and other runs below it.
        x: The point, as a host function would get it. If you change it, `observe` of the trial
            itself records it as changed.
    """

    id: int
    x: Any


class Optimizer:
    """One run whose points you evaluate, until `opt.done`.

    By batches: `x = opt.ask()`, then `opt.tell(f)`. The first batch is the first population. The
    others are a generation each, unless the algorithm has a `batch_size`, and the last is cut to
    fit the budget. Or point by point, with any number out: `opt.suggest(n)`, `opt.observe(id, f)`.
    `opt.trials()` is the whole record as a frame, which `opt.record` adds to and corrects.

    Args:
        problem: Its `fn` is never called, and may be None. A checkpoint goes on under other bounds,
            steps, scales and known constraints; beside an `fn`, the last need `same_function`.
        algorithm: An algorithm or its id. None is "auto".
        evaluations: The budget, the first population included.
        seed: From 0 to 2³² - 1.
        initial: Starting points; see `minimize`. With their values, they are past data, as from
            `record`.
        aspiration: Objective values to search near, as for `minimize`. A checkpoint may gain them.
        checkpoint: A file that keeps every point and value at once, resumed from if it exists.
            Any number of optimisers, in any processes, may share it.
        checkpoint_seconds: The longest time for which those wait in a journal beside it.
        same_function: Says that the checkpoint's values still hold, although `fn` was edited.

    Examples:
        >>> problem = jmoead.Problem(None, [0, 0], [1, 1], n_obj=2)
        >>> optimizer = jmoead.Optimizer(problem, "moead-de", evaluations=500)
        >>> first, second = optimizer.suggest(2)
        >>> optimizer.observe(second.id, [0.4, 0.7])
        >>> [trial.id for trial in optimizer.pending] == [first.id]
        True
    """

    @_on_the_host
    def __init__(
        self,
        problem: Problem,
        algorithm: Algorithm[Any] | str | None = None,
        *,
        evaluations: int,
        seed: int = 0,
        initial: Any = None,
        aspiration: Any = None,
        checkpoint: PathLike | None = None,
        checkpoint_seconds: float = 60,
        same_function: bool = False,
    ) -> None:
        check_problem(problem)
        seeds = checked_seeds(seed, None)
        job = resolve(
            problem,
            algorithm,
            evaluations=evaluations,
            seeds=seeds,
            initial=initial,
            on_host=True,
            aspiration=aspiration,
        )
        path, seconds = checkpoint_arguments(checkpoint, checkpoint_seconds)
        stored = Checkpoint.read(path) if path is not None and path.exists() else None
        self._open(job, path, stored, seconds, bool(same_function))

    @classmethod
    @_on_the_host
    def load(
        cls,
        path: PathLike,
        algorithm: Algorithm[Any] | str | None = None,
        *,
        evaluations: int | None = None,
        repair: Callable[[Any], Any] | None = None,
        known_constraints: Callable[[Any], Any] | None = None,
    ) -> Self:
        """The optimiser in a checkpoint or a file of `save`. It needs none of the problem's code.

        The file is its `checkpoint`, so every later point and value is kept there at once.

        Args:
            path: The file.
            algorithm: Needed only if it did not come straight from `jmoead.algorithms`.
            evaluations: A larger budget, to go on with a run.
            repair: Needed if the problem had one. It gets one point, and no `args`.
            known_constraints: Likewise. They may be new, or others than before.

        Returns:
            The optimiser, with the trials that were out still `pending`.

        Raises:
            InputError: If the file is damaged, or holds several seeds or another algorithm's run.
        """
        stored = Checkpoint.read(as_path(path))
        with stored.trusting():
            identity = stored.header["identity"]
            if len(identity["seeds"]) > 1 or identity["history"]:
                raise stored.refusal("several seeds or a history", "resume it with minimize")
            if stored.header["repairs"] != (repair is not None):
                cause = "no repair" if repair else "a repair"
                raise stored.refusal(cause, "leave it out" if repair else "pass it as repair=")
            if stored.header.get("has_known_constraints") and known_constraints is None:
                raise stored.refusal("known constraints", "pass them as known_constraints=")
            job = resolve(
                stored_problem(stored).replace(repair=repair, known_constraints=known_constraints),
                stored_algorithm(stored) if algorithm is None else algorithm,
                evaluations=stored.header["budget"] if evaluations is None else evaluations,
                seeds=identity["seeds"],
                initial=None,
                on_host=True,
                aspiration=stored.header["aspiration"],
                loaded_from=stored,
            )
        optimizer = cls.__new__(cls)
        optimizer._open(job, stored.path, stored, _CHECKPOINT_SECONDS, True)
        return optimizer

    @property
    def evaluations(self) -> int:
        """How many suggestions have come back. Past data and unplanned runs cost none."""
        return self._current_table().returned

    @property
    def done(self) -> bool:
        """Whether the budget is spent."""
        return self.evaluations >= self._store.job.budget

    @property
    def pending(self) -> list[Trial]:
        """The trials that are still out."""
        return self._trials(self._current_table().pending.values())

    @_on_the_host
    def suggest(self, n: int = 1) -> list[Trial]:
        """Hands out new points, however many are still out.

        Args:
            n: How many.

        Returns:
            The trials, each with an `id` and an `x`; fewer than `n` only where the budget ends.
        """
        count, store = whole_number("n", n, 0), self._store
        with store.turn():
            first = len(self._table)
            while handed_out := store.suggest(0, count):
                count -= handed_out
            self._save_if_due()
        return self._trials(range(first, len(self._table)))

    @_on_the_host
    def observe(self, id: int | Trial, f: Any, g: Any = None, aux: Any = None) -> None:
        """Takes the values of one trial, in any order.

        Args:
            id: The trial's, or the trial itself.
            f: Its objectives in your own sign, or an `Evaluation`. NaN marks a failed evaluation.
            g: Its constraint values, feasible when ≤ 0.
            aux: A dict of numbers, arrays or strings, for `to_frame` and `trials`.

        Raises:
            InputError: If the trial is not out, or the values do not fit. Nothing changes then.
            OSError: If the checkpoint cannot be written. Repeat the call once it can.
        """
        own_id = whole_number("id", id.id if isinstance(id, Trial) else id, -(2**30))
        f, g = f if isinstance(f, Evaluation) else (f, g)
        with self._store.turn():
            if own_id not in (table := self._table).pending:
                fault = "is not out any more" if own_id in table["id"] else "does not exist"
                fault = "was observed already" if own_id in table["id"][table.finished] else fault
                raise InputError(
                    f"trial {own_id} {fault}; opt.pending lists those that are out, and opt.record "
                    "corrects any"
                )
            x = table["x"][[table.pending[own_id]]]
            moved = self._moved(id, x) if isinstance(id, Trial) else None
            values, problem = None, self._store.job.problem
            if not _is_nan(f):
                g = self._limits(x if moved is None else moved.x)[0] if self._lacks(g) else g
                values = checked_values(f, g, None, problem, f"trial {own_id}'s ")
            aux = aux_rows(aux, None)
            if moved is not None:
                self._store.record(0, moved)
            self._observe([own_id], values, aux)

    @_on_the_host
    def trials(self) -> Any:
        """Every trial: past data, unplanned runs, and pending and withdrawn ones too.

        Returns:
            A pandas frame with the columns of `Result.trials`, which `record` takes back. `status`
            may also be "pending" or "withdrawn".
        """
        trials = answers.trials_of([self._current_table()], every_row=True)
        return frame_of(trials.columns(self._store.job.outline, np.zeros(1), None))

    @_on_the_host
    def record(self, table: Any) -> list[int]:
        """Adds past data and unplanned runs, completes trials, and corrects them.

        A row with an `id` changes that trial, its variables too, and an empty cell leaves what it
        has. A row without one is a further run, which costs none of the budget, so the same row
        twice is a replicate. Without `noisy`, a point has the mean of its replicates. A run may lie
        outside the bounds or off a step, and counts all the same. One that breaks a known
        constraint stays out of the front.

        A trial is pending until it has every value, unless its `status` is "failed". The status
        "withdrawn" takes it out and gives back its share of the budget, and "ok" or "pending" puts
        it back. A row from before its trial came back changes nothing. Other columns are ignored,
        those of `aux` too.

        Args:
            table: A frame or a list of dicts, with columns named as in `trials`, in any order and
                letter case.

        Returns:
            The id of each row.

        Raises:
            InputError: If any row is bad. It names the row, from 0, and nothing changes.
            OSError: If the checkpoint cannot be written. Repeat the call once it can.

        Examples:
            >>> problem = jmoead.Problem(None, [0, 0], [1, 1], n_obj=2)
            >>> optimizer = jmoead.Optimizer(problem, evaluations=20)
            >>> (id,) = optimizer.record([{"x1": 0.5, "x2": 0.2, "f1": 910}])
            >>> _ = optimizer.record([{"id": id, "f1": 91, "f2": 3}])
            >>> optimizer.trials()[["f1", "f2", "status"]].to_numpy().tolist()
            [[91.0, 3.0, 'ok']]
        """
        store = self._store
        with store.turn():
            with as_the_user():
                entries, ids = changes_in(table, self._table, store.job.problem)
            if len(entries.id):
                store.record(0, entries)
                self._save_if_due()
        return ids

    @_on_the_host
    def ask(self) -> Any:
        """The next batch to evaluate.

        Until `tell`, it gives the same points again. They are those of `pending`, if it has any
        that were suggested and are still allowed.

        Returns:
            The points in NumPy, (points, n_var), or the variables' pytree with that leading axis.

        Raises:
            InputError: Once the budget is spent.
        """
        store = self._store
        with store.turn():
            table, search = self._table, store.searches[0]
            rows = np.fromiter(table.pending.values(), int)
            if not len(rows := rows[search.may_be_run(rows)]):
                first = len(table)
                if not store.suggest(0, search.next_batch_size()):
                    raise InputError("the budget is spent; ask only while not opt.done")
                rows = np.arange(first, len(table))
            self._asked = table["id"][rows].tolist()
            self._save_if_due()
        x = table["x"][rows]
        return store.job.problem.space.layout.users_points(x)

    @_on_the_host
    def tell(self, f: Any, g: Any = None, aux: Any = None) -> None:
        """Takes the values of the points from `ask`, in their order.

        Args:
            f: The objectives in your own sign, (points, n_obj), or an `Evaluation`. NaN marks a
                failed evaluation.
            g: The constraint values, (points, n_constraints), feasible when ≤ 0.
            aux: A dict of arrays with a row for each point.

        Raises:
            InputError: If no batch is out, or the values do not fit. Nothing changes then.
            OSError: If the checkpoint cannot be written. Repeat the call once it can.
        """
        ids, (f, g) = self._asked, f if isinstance(f, Evaluation) else (f, g)
        with self._store.turn():
            observed = [own for own in ids if own not in self._table.pending]
            if len(observed) == len(ids):
                raise InputError("no points are waiting for values; call ask before each tell")
            if observed:
                raise InputError(
                    f"trial {observed[0]} of this batch was observed already or withdrawn; give "
                    "the values of those in opt.pending to observe, or ask again for them alone"
                )
            if self._lacks(g):
                g = self._limits(self._table["x"][[self._table.pending[own] for own in ids]])
            values = checked_values(f, g, len(ids), self._store.job.problem)
            self._observe(ids, values, aux_rows(aux, len(ids)))

    @_on_the_host
    def result(self) -> Result:
        """The answer so far.

        Returns:
            The result, in float64 NumPy, with every trial that has come back.

        Raises:
            InputError: If no values have come back yet.
        """
        store, is_done = self._store, self.done
        if (result := store.result()) is None:
            raise InputError("there is no result yet; ask and tell first")
        if is_done:
            diagnose(result, store.job, store.searches[0].first_extent)
        stopped = "budget" if is_done else None
        return presented(result, store.job, store.placement, single=True, stopped=stopped)

    @_on_the_host
    def save(self, path: PathLike) -> None:
        """Stores everything atomically, without pickle, whatever points are out.

        Args:
            path: The file, which `Optimizer.load` opens. Unless it is this optimiser's
                checkpoint, it becomes a copy that goes its own way.

        Raises:
            InputError: If that would replace an earlier copy to which others have added since.
        """
        store, path = self._store, as_path(path).resolve()
        if store.path is not None and path == store.path.resolve():
            with store.turn():
                self._save()
            return
        store.refresh()
        store.note(asked=self._asked)
        with locks.locked(path):
            token, events = version_of(path)
            if (copy := self._copies.get(path)) and copy[0] == token and copy[1] != events:
                raise InputError(
                    f"{path} has gained trials since this optimiser saved it; go on from "
                    "Optimizer.load of it, or save under another name"
                )
            store.write(path, secrets.token_hex(8))
            self._copies[path] = version_of(path)

    def __repr__(self) -> str:
        job = self._store.job
        return f"Optimizer({job.algorithm.name!r}, {self.evaluations} of {job.budget} evaluations)"

    def _open(
        self,
        job: Job,
        path: Path | None,
        stored: Checkpoint | None,
        seconds: float,
        same_function: bool,
    ) -> None:
        if stored is not None:
            job = job.resuming(stored)
            if job.given is None:
                job = job.replace(began_from=stored.header["identity"])
            check_same_run(stored, job, same_function=same_function, any_bounds=True)
        # The process may change its folder.
        self._store = Store(job, path and path.absolute(), stored)
        self._autosave = None if path is None else Autosave(self._save, seconds)
        self._copies: dict[Path, tuple[str | None, int]] = {}
        self._handed_out: dict[int, set[int]] = {}
        if stored is not None:
            self._follow_problem(stored)
        asked, pending = self._store.notes.get("asked"), self._table.pending
        # The journal may have gone on to a later batch.
        is_out = isinstance(asked, list) and any(own in pending for own in asked)
        self._asked = cast(list[int], asked) if is_out else list(pending)

    def _follow_problem(self, stored: Checkpoint) -> None:
        """Checks the stored trials against the variables, and applies the problem's constraints."""
        problem, table = self._store.job.problem, self._table
        rows = np.flatnonzero(table["status"] != WITHDRAWN)
        if fault := problem.space.fault(table["x"][rows], measured=True):
            row, name = rows[fault[0]], problem.space.layout.names()[fault[1]]
            value = table["x"][row, fault[1]]
            cause = f"trial {table['id'][row]} at {name} = {value:g}, {fault[2]}"
            raise stored.refusal(cause, "correct or withdraw it under the earlier variables")
        if not (problem.computes_limits and len(rows := rows[table.is_valid(rows)])):
            return
        g = self._limits(table["x"][rows])
        if g.shape == table["g"][rows].shape and not np.allclose(g, table["g"][rows], 1e-9, 0):
            entries = table.entries(rows)
            with self._store.turn():
                self._store.record(0, entries._replace(g=g))

    @property
    def _table(self) -> TrialTable:
        return self._store.searches[0].table

    def _current_table(self) -> TrialTable:
        """Returns the table, with what other processes have added to it."""
        if self._store.path is not None:
            _on_the_host(self._store.refresh)()
        return self._table

    def _trials(self, rows: Iterable[int]) -> list[Trial]:
        index, table = np.fromiter(rows, int), self._table
        calls = calls_for(
            self._store.job.problem.space, table["x"][index], table["id"][index], None, None
        )
        for own, key in zip(table["id"][index].tolist(), keys_of(table["x"][index]), strict=True):
            self._handed_out.setdefault(own, set()).add(key)
        return [Trial(call.ids[0], call.arguments[0]) for call in calls]

    def _lacks(self, g: Any) -> bool:
        return g is None and self._store.job.problem.computes_limits

    def _limits(self, x: np.ndarray) -> np.ndarray:
        with as_the_user():
            return limits_of(self._store.job.problem, x)

    def _moved(self, trial: Trial, suggested: np.ndarray) -> Entries | None:
        """Returns the trial's row at its own `x`, if the user has changed that."""
        space, table = self._store.job.problem.space, self._table
        try:
            x = space.layout.flatten(trial.x, np).reshape(suggested.shape)
        except ValueError as error:
            raise InputError(f"in trial {trial.id}, {error}") from None
        # `record` may have moved the trial since this copy of it was handed out.
        if (x == suggested).all() or keys_of(x)[0] in self._handed_out.get(trial.id, ()):
            return None
        if fault := space.fault(x, measured=True):
            name, value = space.layout.names()[fault[1]], x[0, fault[1]]
            raise InputError(f"trial {trial.id} has {value:g} for {name!r}, {fault[2]}; correct it")
        return table.entries([table.pending[trial.id]])._replace(x=x)

    def _observe(self, ids: list[int], values: Evaluation | None, aux: Aux) -> None:
        store, table = self._store, self._table
        started = float(table["started"][table.pending[ids[0]]])
        store.observe(0, ids, CallOutcome(values, aux, started, time.time() - started))
        for own in ids:
            self._handed_out.pop(own, None)
        if self._autosave is not None and table.returned >= store.job.budget:
            self._autosave.save()
        else:
            self._save_if_due()

    def _save_if_due(self) -> None:
        if self._autosave is not None and not self._store.is_saved:
            self._autosave.update()

    def _save(self) -> None:
        """Folds the journal into the checkpoint, during this process's turn."""
        assert self._store.path is not None
        remove_drafts(self._store.path)
        self._store.note(asked=self._asked)
        self._store.save()


def _is_nan(f: Any) -> bool:
    """Whether `f` holds numbers, and none that is finite."""
    try:
        return f is not None and np.size(f) > 0 and not np.isfinite(np.asarray(f, float)).any()
    except (TypeError, ValueError):
        return False
