"""One seed's algorithm, whose state follows a table of trials and can be built again from it."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jmoead.core import interrupts
from jmoead.core.pytree import named
from jmoead.core.values import Evaluation
from jmoead.engines.noise.measurement import NO_ROW, reserve_of
from jmoead.engines.start import Beginning, births, first_beginning, later_beginning
from jmoead.engines.state import Batch
from jmoead.engines.surrogate import Surrogate
from jmoead.problem.tolerances import Unset
from jmoead.results.history import History
from jmoead.results.result import Result
from jmoead.results.trials import PENDING
from jmoead.running import stages
from jmoead.running.devices.placement import BoundStages, Placement
from jmoead.running.diagnosis import population_extent
from jmoead.running.history import Run, record_on_host
from jmoead.running.host import answers
from jmoead.running.host.trials import TrialTable, keys_of
from jmoead.running.job import Job
from jmoead.running.resume import restore
from jmoead.storage.points import Arrays, Points, under
from jmoead.xla.settings import as_the_user

Children = tuple[np.ndarray, np.ndarray | None]
"""New flat points, and a row of notes for each if the algorithm bred them."""

# The user's points may meet the equalities already, and so do not show their sizes.
_RANDOM_POINTS_FOR_TOLERANCES = 8
# A repeated child is bred again, then drawn at random, and at last, as in a space that is nearly
# used up, evaluated.
_TURNS, _BRED_TURNS = 10, 6
# An engine takes an id below 0 for none, so it gets this much more for an unplanned run.
_UNPLANNED_IDS = 2**30


class Search:
    """Proposes points for a table, and is told of the table's values only when it needs them.

    So it does not matter which process entered a trial, or whether this search was there to see it.

    Args:
        job: What to run.
        seed: This run's.
        placement: Where its programs run, for one seed.
        table: Its trials, which it only reads, but for the notes that it has used.
        given: The user's starting points that came without values.
        stored: What `arrays` gave for this table. If that has no state that fits, or is `BEGUN`,
            a new state is built from the whole table.
        history: The records so far.
        on_misfit: Is called if a stored state turns out not to fit.

    Attributes:
        first_extent: The `population_extent` when it got its state.
    """

    BEGUN: Arrays = {"untold": np.zeros(0, int)}  # noqa: RUF012

    def __init__(
        self,
        job: Job,
        seed: int,
        placement: Placement,
        table: TrialTable,
        given: np.ndarray,
        stored: Arrays,
        history: History | None,
        on_misfit: Callable[[], None],
    ) -> None:
        self.job, self.table, self.history = job, table, history
        self.first_extent: np.ndarray | None = None
        self._seed, self._placement = np.array([seed], np.uint32), placement
        self._given, self._on_misfit = given, on_misfit
        self._run: Any = None
        self._stored = stored if "state.evaluations" in stored else None
        self._had_begun = "untold" in stored
        self._untold = set((table.finished if self._stored is None else stored["untold"]).tolist())
        self._arrivals_seen = len(table.arrivals)
        self._handed_out = 0 if self._stored is None else int(stored["handed_out"])
        self._notes_pending = True
        self._stages = BoundStages(placement)
        self._shapes: tuple[Run, Batch] | None = None
        self._random: tuple[int, np.ndarray] | None = None
        self._is_allowed = np.zeros(0, bool)

    @property
    def has_begun(self) -> bool:
        """Whether the run has, or once had, a state."""
        return self._run is not None or self._had_begun

    @property
    def has_state(self) -> bool:
        return self._run is not None

    @property
    def can_begin(self) -> bool:
        """Whether enough values are back for a first population."""
        table = self.table
        return self.job.counts_known and table.n_active - len(table.pending) >= self._first_size

    @property
    def missing(self) -> int:
        """How many points of the first population have yet to be handed out."""
        return 0 if self.has_state else max(self._first_size - self.table.n_active, 0)

    @property
    def spent(self) -> int:
        """How many evaluations the algorithm has taken in."""
        return self.table.returned - len(self._waiting()) if self.has_state else 0

    def next_batch_size(self) -> int:
        """Returns how many points to ask for at once, when none is pending."""
        self.absorb()
        algorithm = self.job.algorithm
        if self.has_state:
            return algorithm.batch_size
        # With none missing, all have failed, and so have not shown the function's counts.
        count = self.missing or algorithm.pop_size
        return min(count, algorithm.batch_size) if self.job.is_wide else count

    def propose(self, most: int) -> Children:
        """Returns up to `most` new points, and at least one. They are not yet in the table."""
        self.absorb()
        if self.has_state:
            self._hand_out()
            self._keep_reserve(most)
            x, notes = self._breed(most, 0)
        else:
            x, notes = self._first_points(most), None
        x = self._valid(x, afresh=notes is None)
        if self.job.avoids_repeats:
            self._replace_repeats(x, notes, most)
        return x, notes

    def absorb(self, *, whole_batches: bool = False) -> None:
        """Tells the algorithm of the values that are back, once there are enough to begin.

        With `whole_batches`, those that were proposed with or after a pending point wait.
        """
        if not self.has_state and not self._begin():
            return
        rows, pending = np.array(sorted(self._waiting()), int), self.table.pending
        if is_held_up := whole_batches and bool(pending):
            rows = rows[rows < min(pending.values())]
        while len(rows):
            if len(rows) < (count := self._room(self._run)) and is_held_up:
                return
            self._adopt(self._told(self._run, rows[:count]), rows[:count])
            rows = rows[count:]

    def answer(self) -> answers.Answer:
        """Returns the answer so far, from every value that is back."""
        table, run = self.table, None
        if not self.job.answers_from_trials:
            if not table.pending:
                self.absorb()
            elif self._stored is not None:
                self._begin()
            run = self._run
        rows = np.array(sorted(self._waiting()), int)
        while run is not None and len(rows):
            count = self._room(run)
            run, rows = self._told(run, rows[:count]), rows[count:]
        return self._answer(run, table.finished)

    def may_be_run(self, rows: np.ndarray) -> np.ndarray:
        """Returns whether each of these rows is a suggestion that the problem still allows."""
        x = self.table["x"][rows]
        is_inside = (self.job.problem.space.clip(x) == x).all(1)
        return (self.table["id"][rows] >= 0) & is_inside & self._allows(rows)

    def streams_of(self, ids: np.ndarray) -> list[int]:
        """Returns which random numbers each pending point of a noisy problem is to get."""
        notes = self.table.notes
        return [int(notes[own][-1] if own in notes else own) % 2**32 for own in ids.tolist()]

    def measure_now(self, searched: int) -> int:
        """Has a noisy run measure its answer next, and returns the count at which that ends."""
        self._run, ends = self._call(stages.measure_now, self._run, np.array([searched], np.int32))
        return int(ends[0])

    def prepare(self) -> None:
        """Compiles all that a new run will need, if its sizes are known."""
        is_new = not (self.has_begun or self.table.is_edited)
        if self._shapes is None and self.job.counts_known and is_new:
            self._compile(self._blank_beginning(self._first_size, bool(len(self._given))))

    def arrays(self) -> Arrays:
        """Returns the state, with the rows that it has yet to be told of."""
        if self._run is not None:
            state = named({"state": jax.device_get(self._run.state)})
        elif self._stored is not None:
            state = self._stored
        else:
            return self.BEGUN if self._had_begun else {}
        untold = np.array(sorted(self._waiting()), int)
        return state | {"untold": untold, "handed_out": np.array(self._handed_out)}

    @property
    def _answer_stage(self) -> Any:
        return stages.estimates if self.job.problem.noisy else stages.answer_points

    @functools.cached_property
    def _first_size(self) -> int:
        if self._had_begun:
            return 1
        new = len(self._given)
        if isinstance(self.job.problem.tolerance, Unset):
            new = min(new + _RANDOM_POINTS_FOR_TOLERANCES, self.job.budget)
        known = np.count_nonzero(self.table["id"][self.table.finished] < 0)
        return max(self.job.algorithm.pop_size, int(known) + new)

    @functools.cached_property
    def _shared(self) -> tuple[Any, ...]:
        """What `stages.start` takes after the seed's own arguments."""
        job = self.job
        algorithm, problem = self._placement.shared(
            (job.unlabelled(job.algorithm), job.bare_problem)
        )
        return algorithm, problem, np.int32(job.budget), None

    def _call(self, stage: Any, *own: Any, shared: int = 1) -> Any:
        return self._stages.call(stage, own, *self._shared[:shared])

    def _waiting(self) -> set[int]:
        """Returns the rows that are back, and that the algorithm has yet to be told of."""
        arrivals = self.table.arrivals
        self._untold.update(arrivals[self._arrivals_seen :])
        self._arrivals_seen = len(arrivals)
        return self._untold

    def _begin(self) -> bool:
        """Takes up the stored state if it fits, or else starts from the table if it can."""
        if self._stored is not None:
            like = self._compile(self._blank_beginning(self.job.algorithm.pop_size, False)).state
            budget = {"budget": np.array([self.job.budget], np.int32)}
            if (state := restore(like, under(self._stored, "state") | budget)) is not None:
                return self._begin_with(Run(state=state, history=None), np.zeros(0, int))
            self._on_misfit()
            self._stored, self._handed_out = None, 0
            self.table.notes.clear()
        if not self.can_begin:
            return False
        is_later = self._had_begun or self.table.is_edited
        beginning, rows = self._from_all_trials() if is_later else self._from_first_trials()
        self._compile(beginning)
        own = self._seed, _with_seed_axis(beginning)
        return self._begin_with(self._placement.call(stages.start, own, *self._shared), rows)

    def _begin_with(self, run: Run, rows: np.ndarray) -> bool:
        population = jax.device_get(run.state.population)
        self.first_extent = population_extent(population.f, population.violation)
        self._adopt(run, rows)
        return True

    def _from_first_trials(self) -> tuple[Beginning, np.ndarray]:
        """Returns the beginning from the points of the first population, and their rows."""
        table, rows = self.table, self.table.finished
        ids = table["id"][rows]
        is_bred = np.isin(ids, list(table.notes))
        rows = np.sort(rows[np.lexsort((~table.is_valid(rows), is_bred))[: self._first_size]])
        ids, x, f, g = (table[name][rows] for name in ("id", "x", "f", "g"))
        return first_beginning(x, f, g, ids >= 0, ids < len(self._given)), rows

    def _from_all_trials(self) -> tuple[Beginning, np.ndarray]:
        """Returns the beginning from any number of trials, and the rows that it covers."""
        table, job, finished = self.table, self.job, self.table.finished
        rows, (f, g) = table.measured(finished, pooled=not job.problem.noisy)
        points = Points(table["x"][rows], f, g, births(table["id"][rows] >= 0))
        # A model learns from a point that breaks a known constraint. But a population, or an answer
        # of the algorithm's own, would keep it for good.
        only_learns = type(job.algorithm) is Surrogate and job.answers_from_trials
        if not only_learns and (is_allowed := self._allows(rows)).any():
            points = points.take(is_allowed)
        counts = table.returned, table.count_failures(finished)
        return later_beginning(points, *counts, job.algorithm, job.outline), finished

    def _blank_beginning(self, size: int, is_given: bool) -> Beginning:
        x, f, g = (np.zeros((size, self.table[name].shape[1])) for name in "xfg")
        return first_beginning(x, f, g, np.ones(size, bool), np.full(size, is_given))

    def _compile(self, beginning: Beginning) -> Run:
        """Compiles the start and the steps side by side, and returns the shapes of a run."""
        algorithm = self._shared[0]
        with self._placement.compiling() as prepare:
            run = prepare(stages.start, (self._seed, _with_seed_axis(beginning)), *self._shared)
            batch = prepare(stages.propose, (run, stages.request([0])), algorithm)
            self._shapes = run, batch
            prepare(stages.accept, (run, *self._batch(np.zeros(0, int))), algorithm)
            if not self.job.answers_from_trials:
                prepare(self._answer_stage, (run,), algorithm)
        return run

    def _adopt(self, run: Run, rows: np.ndarray) -> None:
        """Keeps the state that has been told of these rows, and makes any record that is due."""
        with interrupts.held():
            self._run, self._stored = run, None
            self._waiting().difference_update(rows.tolist())
            for own in self.table["id"][rows].tolist():
                self.table.notes.pop(own, None)
        if (recorder := self.job.recorder) is not None:
            self.history = record_on_host(self.history, recorder, self.spent, self._result_as_told)

    def _result_as_told(self) -> Result:
        rows = np.setdiff1d(self.table.finished, list(self._waiting()))
        answer = self._answer(None if self.job.answers_from_trials else self._run, rows)
        result = answers.result_of([answer], [self.table], self.job)
        return jax.tree.map(operator.itemgetter(0), result)

    def _answer(self, run: Run | None, rows: np.ndarray) -> answers.Answer:
        """Returns the answer of a state that knows these rows, or without one the best of them."""
        table, job, estimates = self.table, self.job, None
        spent = table.unlisted + int(np.count_nonzero(table["id"][rows] >= 0))
        counts = spent, table.count_failures(rows)
        rows, values = table.measured(rows, pooled=not job.problem.noisy)
        is_allowed = self._allows(rows)
        if run is None:
            places = answers.best_places(values, is_allowed, job)
        else:
            found = jax.device_get(self._call(self._answer_stage, run))
            found = jax.tree.map(operator.itemgetter(0), found)
            if job.measures_answer and table.is_edited and not np.isfinite(found.errors).any():
                found = answers.measured_in(table, job) or found
            estimates, points = (found, found.points) if job.problem.noisy else (None, found)
            places = answers.places_of(points, table["x"][rows], values.f, job)

        def at_places(column: np.ndarray, blank: Any) -> np.ndarray:
            return np.concatenate([column, np.full((1, *column.shape[1:]), blank)])[places]

        values = Evaluation(*(at_places(column, np.nan) for column in values))
        own = at_places(rows, -1), values, at_places(is_allowed, False)
        return answers.Answer(*own, *counts, estimates)

    def _allows(self, rows: np.ndarray) -> np.ndarray:
        """Returns whether these rows meet the known constraints, which may be new to them."""
        with as_the_user():
            new = self.job.problem.allows(self.table["x"][len(self._is_allowed) :])
        self._is_allowed = np.append(self._is_allowed, new)
        return self._is_allowed[rows]

    def _room(self, run: Run) -> int:
        """Returns how many rows the algorithm takes at once, which stay within a generation."""
        return min(np.asarray(run.state.remaining).item(), self.job.algorithm.batch_size)

    def _told(self, run: Run, rows: np.ndarray) -> Run:
        return self._call(stages.accept, run, *self._batch(rows))

    def _batch(self, rows: np.ndarray) -> tuple[Batch, Evaluation]:
        """Returns rows of the table as the algorithm's own batch, and their values."""
        assert self._shapes is not None
        table, like = self.table, self._shapes[1]
        size, ids = like.real.shape[1], table["id"][rows]

        def padded(column: np.ndarray) -> Any:
            array = np.zeros((1, size, *column.shape[1:]), column.dtype)
            array[0, : len(rows)] = column
            return array

        leaves, structure = jax.tree.flatten(_notes_of(like))
        ends = np.cumsum([math.prod(leaf.shape[2:]) for leaf in leaves])
        notes = np.zeros((size, ends[-1]))
        if like.sampling is not None:
            notes[:, -2] = NO_ROW
        for place, own in enumerate(ids.tolist()):
            # A point that was drawn before the run began has none.
            if len(note := table.notes.get(own, ())) == ends[-1]:
                notes[place] = note
        parts = zip(np.split(notes, ends[:-1], axis=1), leaves, strict=True)
        subproblem, tags, sampling = jax.tree.unflatten(
            structure, [a.astype(b.dtype).reshape(b.shape) for a, b in parts]
        )
        x, f, g = map(padded, (table["x"][rows], *table.values(rows)))
        ids = np.where(ids < 0, ids + _UNPLANNED_IDS, ids)
        real, ids = padded(np.ones(len(rows), bool)), padded(ids.astype(like.ids.dtype))
        batch = Batch(x=x, real=real, ids=ids, subproblem=subproblem, tags=tags, sampling=sampling)
        return batch, Evaluation(f, g)

    def _hand_out(self) -> None:
        """Shows the algorithm the pending points that it has not seen, which a model avoids."""
        first, size = self._handed_out, self.job.algorithm.batch_size
        if not self._notes_pending:
            return
        rows = first + np.flatnonzero(self.table["status"][first:] == PENDING)
        for start in range(0, len(rows), size):
            batch, _ = self._batch(rows[start : start + size])
            if (run := self._call(stages.hand_out, self._run, batch)) is None:
                self._notes_pending = False
                break
            self._run = run
        self._handed_out = len(self.table)

    def _keep_reserve(self, most: int) -> None:
        """Keeps points that are asked for far ahead from using up a noisy run's measurement."""
        if not (self.job.measures_answer and self.table.pending):
            return
        budget, pending = self.job.budget, len(self.table.pending)
        if self.spent + pending + most > budget - reserve_of(budget):
            request = stages.request([budget], pending, most)
            self._run = self._call(stages.keep_reserve, self._run, request)

    def _breed(self, most: int, redraw: int) -> Children:
        table, budget = self.table, self.job.budget
        # Unplanned runs are out too, but cost none of the budget.
        out = min(len(table.pending), budget - table.returned - 1)
        # The random numbers follow the budget's count, which those and withdrawn rows do not move.
        redraw += (_TURNS + 1) * (len(table) + table.unlisted - table.spent)
        request = stages.request([budget], out, most, redraw)
        batch = self._call(stages.propose, self._run, request)
        count = int(np.asarray(batch.real).sum())
        leaves = jax.tree.leaves(_notes_of(batch))
        notes = [np.asarray(leaf)[0, :count].reshape(count, -1) for leaf in leaves]
        return np.asarray(batch.x)[0, :count], np.hstack(notes, dtype=float)

    def _first_points(self, count: int) -> np.ndarray:
        """Returns the user's points, and then random ones for as long as the run cannot begin."""
        size, known = self.job.algorithm.pop_size, self.table.n_known

        def point(own_id: int) -> np.ndarray:
            if own_id < len(self._given):
                return self._given[own_id]
            first = (known + own_id) // size * size
            if self._random is None or self._random[0] != first:
                self._random = first, self._random_points(first)
            return self._random[1][known + own_id - first]

        return np.array([point(self.table.issued + row) for row in range(count)])

    def _random_points(self, redraw: int) -> np.ndarray:
        """Returns the first population, or with `redraw` other points like it."""
        own = self._seed, np.array([redraw]).astype(np.int32)
        return np.asarray(self._call(stages.first_points, *own, shared=2))[0]

    def _valid(self, x: np.ndarray, *, afresh: bool) -> np.ndarray:
        problem = self.job.problem
        x = problem.space.in_float64(x)
        if not problem.moves_points:
            return x
        with as_the_user():
            return problem.space.in_float64(np.asarray(problem.repaired(x, afresh=afresh)))

    def _replace_repeats(self, x: np.ndarray, notes: np.ndarray | None, most: int) -> None:
        """Overwrites each child that equals an earlier point, so that none is paid for twice."""
        seen, taken, rows = self.table.seen(), set(), list(range(len(x)))
        for turn in range(1, _TURNS + 1):
            repeats = []
            for row, key in zip(rows, keys_of(x[rows]), strict=True):
                if key in seen or key in taken:
                    repeats.append(row)
                taken.add(key)
            if not (rows := repeats):
                return
            if is_bred := notes is not None and turn <= _BRED_TURNS:
                others, other_notes = self._breed(most, turn)
                notes[rows] = other_notes[rows]  # type: ignore[index]
            else:
                # Where the parents have no new child left, even a random point tells something.
                others = np.resize(self._random_points(-turn - _TURNS * self.table.issued), x.shape)
            x[rows] = self._valid(others[rows], afresh=not is_bred)


def _notes_of(batch: Batch) -> tuple[Any, ...]:
    """Returns what must come back with a batch's points. A noisy one's row and stream are last."""
    return batch.subproblem, batch.tags, batch.sampling


def _with_seed_axis(beginning: Beginning) -> Beginning:
    return jax.tree.map(lambda leaf: np.asarray(leaf)[None], beginning)
