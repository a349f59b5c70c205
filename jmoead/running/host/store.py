"""The tables of a campaign, and the one road into them: an event is written, and then entered."""

import contextlib
import secrets
import threading
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jmoead.core import interrupts
from jmoead.core.pytree import named
from jmoead.core.values import Evaluation
from jmoead.core.warning import warn
from jmoead.errors import InputError
from jmoead.problem.host import CallOutcome, has_failed
from jmoead.results.history import History
from jmoead.results.result import Result
from jmoead.results.trials import OK
from jmoead.running import identity
from jmoead.running.devices import cluster, memory
from jmoead.running.devices.placement import Placement
from jmoead.running.host import answers
from jmoead.running.host.search import Search
from jmoead.running.host.trials import Entries, TrialTable
from jmoead.running.job import Job
from jmoead.running.resume import restore_history, warn_of_other_version
from jmoead.storage import container, journal, locks
from jmoead.storage.checkpoint import FORMAT, Checkpoint
from jmoead.storage.journal import Event
from jmoead.storage.points import Arrays, as_trials, prefixed, under

# An evaluation that takes this long is worth a wait for the disk, in case the power fails.
_COSTLY_SECONDS = 1.0


class Store:
    """A `Search` with its table for each seed, and the checkpoint that they may share with others.

    Every change is an event, which goes into the journal before it goes into a table. A process
    makes events only within `turn`, where it holds the lock and has read those of the others.

    Args:
        job: What to run.
        path: The checkpoint, if there is one.
        stored: What it held, which is known to be this job's.
        max_memory: The bytes that it may use; None takes what is usable.
        progress: Whether to say when something compiles.
        is_reserved: Whether the caller keeps the checkpoint to itself, and so needs no turns. It
            has paid for each value, so a write that fails is then a warning, and not an error.

    Attributes:
        notes: The JSON data that its users keep in the checkpoint.
    """

    def __init__(
        self,
        job: Job,
        path: Path | None,
        stored: Checkpoint | None,
        max_memory: float | None = None,
        progress: bool | None = None,
        *,
        is_reserved: bool = False,
    ) -> None:
        devices = cluster.devices_in_use()[:1]
        limit = max_memory or memory.usable_bytes(devices)
        memory.seeds_at_once(job.algorithm, job.outline, len(job.seeds), limit, devices, host=True)
        self.placement = Placement(devices, 1, None, limit, progress)
        self.job, self.path, self._is_reserved = job, path, is_reserved
        self.notes: dict[str, Any] = {}
        self.searches: list[Search] = []
        self._journal = None if path is None else journal.path_beside(path)
        self._token: str | None = None
        self._place, self._events, self._saved_events = journal.Place(), 0, -1
        self._needs_saving, self._is_failing, self._has_other_settings = True, False, False
        self._has_new_notes = False
        # The outcomes that are in the journal but in no table yet, by lane and first id.
        self._ahead: dict[tuple[int, int], Event] = {}
        self._writing = threading.RLock()
        self._widths_of_failures: tuple[int, int] | None = None
        self._header: tuple[Job, dict[str, Any]] | None = None
        if stored is None:
            self._begin()
        else:
            self._load(stored)
            self._read_events()

    @property
    def tables(self) -> list[TrialTable]:
        return [search.table for search in self.searches]

    @property
    def is_saved(self) -> bool:
        """Whether the checkpoint holds everything, without its journal."""
        has_news = self._needs_saving or self._has_new_notes
        return self._saved_events == self._events and not has_news

    @property
    def guessed_n_obj(self) -> int | None:
        """The count of objectives, as far as anything but a success tells it."""
        return self._widths_of_failures[0] if self._widths_of_failures else self.job.problem.n_obj

    @contextlib.contextmanager
    def turn(self) -> Iterator[None]:
        """Holds the checkpoint's lock, with every event of other processes entered."""
        if self.path is None:
            yield
            return
        with locks.locked(self.path):
            self.refresh()
            self._needs_saving |= not self.path.exists()
            yield

    def refresh(self) -> None:
        """Enters what other processes have written. It needs no lock."""
        if self.path is not None:
            with interrupts.held():
                self._read_events()

    def suggest(self, lane: int, most: int) -> int:
        """Hands out up to `most` new points of one seed, at most a batch, and returns how many."""
        search, job = self.searches[lane], self.job
        left = job.budget - search.table.spent
        if job.counts_known and search.missing > left:
            # The count of objectives has been learnt, and calls for a larger population.
            job.algorithm.checked_budget(job.budget)
        if min(most, left) <= 0:
            return 0
        x, notes = search.propose(min(most, left))
        first = search.table.issued
        self._commit({"lane": lane, "first": first, "x": x, "notes": notes, "time": time.time()})
        return len(x)

    def observe(self, lane: int, ids: Sequence[int], outcome: CallOutcome) -> None:
        """Enters what came of pending points. Values that do not fit change nothing."""
        self._job_after(outcome.values)
        with interrupts.held():
            if (event := self._ahead.pop((lane, ids[0]), None)) is not None:
                self._enter(event)
            else:
                self._commit(_event_of(lane, ids, outcome))

    def record(self, lane: int, entries: Entries) -> None:
        """Enters whole rows, which have been checked."""
        self._commit({"lane": lane, "recorded": entries._asdict()})

    def write_ahead(self, lane: int, ids: Sequence[int], outcome: CallOutcome) -> None:
        """Journals what `observe` will enter later. With a reserved checkpoint, any thread may."""
        self._write_ahead(_event_of(lane, ids, outcome))

    def retry(self, lane: int, ids: Sequence[int]) -> None:
        """Makes trials that ended with an error pending again, as if they had never come back."""
        self._commit({"lane": lane, "retried": ids})

    def note(self, **notes: Any) -> None:
        """Changes `notes`, which the next checkpoint then has."""
        if any(self.notes.get(name) != notes[name] for name in notes):
            self.notes, self._has_new_notes = self.notes | notes, True

    def result(self, *, with_trials: bool = True) -> Result | None:
        """Returns the answer so far, with a seed axis, or None if no values have come back."""
        tables = self.tables
        if not self.job.counts_known or not any(len(table.finished) for table in tables):
            return None
        result = answers.result_of([search.answer() for search in self.searches], tables, self.job)
        result = result.replace(history=self._history())
        return result._with_trials(answers.trials_of(tables)) if with_trials else result

    def save(self, extra: Arrays | None = None) -> None:
        """Replaces the checkpoint by one that needs no journal."""
        assert self.path is not None
        token = self._token or secrets.token_hex(8)
        with interrupts.held(), self._writing:
            self.write(self.path, token, extra)
            self._token, self._place, self._saved_events = token, journal.Place(), self._events
            self._needs_saving = self._is_failing = self._has_other_settings = False
            self._has_new_notes = False
            waiting, self._ahead = self._ahead, {}
            for event in waiting.values():
                self._write_ahead(event)

    def write(self, path: Path, token: str, extra: Arrays | None = None) -> None:
        """Writes everything to `path`, whose lock is held, and removes the journal beside it."""
        if self._header is None or self._header[0] is not self.job:
            with self.job.settings.applied():
                self._header = self.job, identity.header_of(self.job)
        header = self._header[1] | {"notes": self.notes, "journal": token, "events": self._events}
        arrays = identity.arrays_of(self.job) | prefixed("extra", extra or {})
        arrays |= {"given": self._given} | named({"history": self._history()})
        for lane, search in enumerate(self.searches):
            arrays |= prefixed(f"trials.{lane}", search.table.arrays())
            arrays |= prefixed(f"search.{lane}", search.arrays())
        container.write(path, FORMAT, header, arrays)
        journal.path_beside(path).unlink(missing_ok=True)

    def _begin(self) -> None:
        initial, n_var = self.job.given, self.job.problem.n_var
        is_given = initial is not None and initial.values is None
        self._given = initial.x if initial and is_given else np.zeros((0, n_var))
        for lane in range(len(self.job.seeds)):
            table = TrialTable(n_var)
            if initial is not None and initial.values is not None:
                table.set_widths(self.job.outline.n_obj, self.job.outline.n_constraints)
                ids, status = table.new_ids(len(initial.x)), np.full(len(initial.x), OK)
                table.record(Entries(ids, initial.x, *initial.values, status))
            self.searches.append(self._search(lane, table, {}, None))

    def _load(self, stored: Checkpoint) -> None:
        """Takes up a checkpoint of this job, without its journal."""
        job, header, arrays = self.job, stored.header, stored.arrays
        with stored.trusting():
            if not stored.has_trials:
                arrays = as_trials(arrays, len(job.seeds), header["outline"])
            has_same_region = identity.has_same_region(stored, job)
            is_same = has_same_region and identity.has_same_settings(stored, job)
            history, self._given, searches = restore_history(arrays, job), arrays["given"], []
            for lane in range(len(job.seeds)):
                table = TrialTable.from_arrays(under(arrays, f"trials.{lane}"))
                state = under(arrays, f"search.{lane}")
                if not is_same:
                    state = Search.BEGUN if state else {}
                own = jax.tree.map(lambda leaf, lane=lane: leaf[lane], history)
                searches.append(self._search(lane, table, state, own))
            self.searches, self.notes, self._token = searches, header["notes"], header["journal"]
            self._events = self._saved_events = header["events"]
        self._place, self._has_other_settings = journal.Place(), not is_same
        is_current = stored.version == FORMAT.version and stored.has_trials and is_same
        self._needs_saving = not is_current or header["budget"] != job.budget
        if not is_same:
            for table in self.tables:
                table.notes.clear()
            is_asked_for = identity.has_other_method(stored, job) or not has_same_region
            if not is_asked_for and any(search.has_begun for search in searches):
                warn_of_other_version(stored.path, job)
        self._guess_counts_at_the_end()

    def _search(
        self, lane: int, table: TrialTable, state: Arrays, history: History | None
    ) -> Search:
        job, path = self.job, self.path
        table.set_widths(job.outline.n_obj, job.outline.n_constraints)

        def on_misfit() -> None:
            assert path is not None
            warn_of_other_version(path, job)

        seed = job.seeds[lane]
        return Search(job, seed, self.placement, table, self._given, state, history, on_misfit)

    def _read_events(self) -> None:
        """Reads the journal, and the checkpoint too if someone has replaced that since."""
        assert self._journal is not None and self.path is not None
        # In this order, the checkpoint is never older than the one that the journal continues.
        tail = journal.read(self._journal, self._place)
        if not tail.place.head or tail.place.head != self._place.head:
            self._read_checkpoint_if_newer()
        if tail.token is None or tail.token != self._token:
            self._place = journal.Place()
            self._needs_saving |= self._saved_events < self._events
            return
        if tail.after > self._events:
            raise InputError(
                f"{self._journal} continues a later copy of {self.path}; "
                "restore that copy, or move the journal away"
            )
        for event in tail.events:
            if event["number"] > self._events:
                event = event | {"notes": None} if self._has_other_settings else event
                # An older journal may hold values of the wrong form, which are asked for again.
                with contextlib.suppress(InputError):
                    self._enter(event)
                self._events = event["number"]
        self._place = tail.place

    def _read_checkpoint_if_newer(self) -> None:
        assert self.path is not None
        if not self.path.exists():
            return
        header = container.read(self.path, FORMAT, header_only=True).header
        token, self._saved_events = header.get("journal"), header.get("events", 0)
        if self._token is not None and token != self._token:
            raise InputError(
                f"{self.path} has been replaced by another run's checkpoint; "
                "open it again, or save this optimiser under another name"
            )
        is_newer = self._saved_events > self._events or header["budget"] > self.job.budget
        if is_newer or token != self._token:
            stored = Checkpoint.read(self.path)
            job = self.job.replace(budget=max(self.job.budget, stored.header["budget"]))
            job = job.resuming(stored)
            is_known, is_campaign = self._token is not None, not self._is_reserved
            identity.check_same_run(stored, job, same_function=is_known, any_bounds=is_campaign)
            self.job = job
            self._load(stored)

    def _write_ahead(self, event: Event) -> None:
        # If this fails, `observe` tries again and says so.
        with self._writing, contextlib.suppress(OSError):
            if self.path is not None and not (self._needs_saving or self._is_failing):
                event["number"] = self._events + 1
                try:
                    self._append(event)
                finally:
                    # A write that failed may have left a whole line under this number.
                    self._events += 1
                self._ahead[event["lane"], event["ids"][0]] = event

    def _commit(self, event: Event) -> None:
        with interrupts.held(), self._writing:
            event["number"], failure = self._events + 1, None
            try:
                if self.path is not None and not self._is_failing:
                    self._append(event)
            except OSError as error:
                if not self._is_reserved:
                    raise
                # The journal must have no gap, so it rests until the next checkpoint.
                failure, self._is_failing = error, True
            self._enter(event)
            self._events += 1
        if failure is not None:
            warn(
                f"cannot write the checkpoint {self.path}: {failure.strerror}; any earlier one is "
                "intact, but work since then is only in this process"
            )

    def _append(self, event: Event) -> None:
        assert self._journal is not None
        if self._needs_saving:
            self.save()
        if not self._place.head:
            assert self._token is not None
            self._place = journal.begin(self._journal, self._token, self._events)
        to_disk = "outcome" in event and not event["outcome"]["seconds"] <= _COSTLY_SECONDS
        self._place = journal.append(self._journal, self._place, event, to_disk=to_disk)

    def _enter(self, event: Event) -> None:
        """Changes a table. An older journal may repeat what its checkpoint holds."""
        lane = event["lane"]
        table = self.searches[lane].table
        if "x" in event:
            if 0 <= (done := table.issued - event["first"]) < len(event["x"]):
                notes = None if event["notes"] is None else np.asarray(event["notes"])[done:]
                table.add_pending(np.asarray(event["x"])[done:], notes, event["time"] or np.nan)
        elif "retried" in event:
            table.reopen(event["retried"])
            self._begin_again(lane)
        elif "recorded" in event:
            self._enter_rows(
                lane, Entries(**{k: np.asarray(v) for k, v in event["recorded"].items()})
            )
        elif all(own in table.pending for own in event["ids"]):
            self._enter_outcome(lane, event["ids"], _outcome_of(event["outcome"]))

    def _begin_again(self, lane: int) -> None:
        """Has a search forget its state, which it then builds from the table."""
        old = self.searches[lane]
        state = Search.BEGUN if old.has_begun else {}
        self.searches[lane] = self._search(lane, old.table, state, old.history)

    def _enter_rows(self, lane: int, entries: Entries) -> None:
        if not self.job.counts_known:
            self._set_counts(self.job.with_counts(entries.f.shape[1], entries.g.shape[1]))
        table = self.searches[lane].table
        if table.record(entries):
            self.job = self.job.knowing(table.n_known)
            table.notes.clear()
            self._begin_again(lane)

    def _enter_outcome(self, lane: int, ids: Sequence[int], outcome: CallOutcome) -> None:
        self._set_counts(self._job_after(outcome.values))
        search = self.searches[lane]
        table = search.table
        if (values := outcome.values) is not None and _widths(values) != self._known_widths:
            # A failure, such as a bare NaN, may have any width.
            if values.f.shape[1] > 1:
                self._widths_of_failures = _widths(values)
            outcome = outcome._replace(values=None)
        elif outcome.equalities:
            table.expect_equalities(outcome.equalities, can_learn=not search.can_begin)
        table.add_outcome(ids, outcome)
        if len(table.equalities) and search.can_begin:
            table.learn_tolerances(len(self._given))
        if min(ids) < 0:
            # The algorithm would count an unplanned run against the budget.
            self._begin_again(lane)
        self._guess_counts_at_the_end()

    @property
    def _known_widths(self) -> tuple[int, int]:
        return self.job.problem.n_obj, self.job.problem.n_constraints

    def _job_after(self, values: Evaluation | None) -> Job:
        """Returns the job with the counts that a success shows, and refuses any others."""
        if values is None or _widths(values) == self._known_widths or has_failed(values):
            return self.job
        return self.job.with_counts(*_widths(values))

    def _set_counts(self, job: Job) -> None:
        """Makes the searches anew for this job: its counts set their sizes, and none has begun."""
        if job is not self.job:
            self.job = job
            self.searches = [
                self._search(k, table, {}, None) for k, table in enumerate(self.tables)
            ]

    def _guess_counts_at_the_end(self) -> None:
        """Only a success shows them, so they are guessed only once the budget has run out."""
        job = self.job
        if job.counts_known or (n_obj := self.guessed_n_obj) is None:
            return
        if all(table.returned >= job.budget for table in self.tables):
            guess = self._widths_of_failures[1] if self._widths_of_failures else 0
            self._set_counts(job.with_counts(n_obj, job.problem.n_constraints or guess))

    def _history(self) -> History | None:
        """Returns the records of all seeds. One that has not begun has made none."""
        made = [search.history for search in self.searches]
        if (first := next(filter(None, made), None)) is None:
            return None
        values = {name: np.full_like(array, np.nan) for name, array in first.values.items()}
        blank = History(evaluations=np.zeros_like(first.evaluations), values=values)
        return jax.tree.map(lambda *leaves: np.stack(leaves), *(one or blank for one in made))


def _widths(values: Evaluation) -> tuple[int, int]:
    return values.f.shape[1], values.g.shape[1]


def _event_of(lane: int, ids: Sequence[int], outcome: CallOutcome) -> Event:
    return {"lane": lane, "ids": ids, "outcome": outcome._asdict()}


def _outcome_of(fields: dict[str, Any]) -> CallOutcome:
    """Returns an event's outcome, whose arrays are lists if it was read from the journal."""
    values = fields["values"]
    values = values and Evaluation(*(np.asarray(rows, float) for rows in values))
    aux = {name: np.asarray(rows) for name, rows in fields["aux"].items()}
    return CallOutcome(**fields)._replace(values=values, aux=aux)
