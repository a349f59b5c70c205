"""Writes runs to a file, and takes them up again.

A checkpoint holds the engine's whole state, array by array under its path in the pytree. Those
paths change as engines do. Those of `_portable` and `_portable_answer` never will: from them a
later engine can begin again with the stored population, answer and counts.
"""

import contextlib
import dataclasses
import re
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jmoead.core.values import Evaluation
from jmoead.core.warning import warn
from jmoead.errors import InputError, real_number
from jmoead.io import storage
from jmoead.io.files import PathLike, as_path, check_writable
from jmoead.results.result import History
from jmoead.running import stages
from jmoead.running.campaign import Campaign
from jmoead.running.checkpoint import campaigns
from jmoead.running.checkpoint.identity import changed_code, difference, dotted_settings
from jmoead.running.checkpoint.journal import events, path_beside
from jmoead.running.devices import cluster
from jmoead.running.history import Run, not_recorded
from jmoead.running.initial import first_rows
from jmoead.running.job import Job
from jmoead.running.provenance import Rows
from jmoead.running.runs import Runs

FORMAT = storage.Format("checkpoint", 2)
_POPULATION = ("x", "f", "g", "violation", "born")
_LATER = ("outstanding", "bred_for", "tags.")


def checkpoint_arguments(path: PathLike | None, seconds: Any) -> tuple[Path | None, float]:
    """The checked `checkpoint` and `checkpoint_seconds`."""
    seconds = real_number("checkpoint_seconds", seconds, 0)
    if path is None:
        return None, seconds
    check_writable(path)
    return as_path(path), seconds


def write_checkpoint(
    path: Path, runs: Runs, identity: dict[str, Any], notes: Any, extra: Any = None
) -> None:
    """Replaces `path` atomically. In a distributed run, every process calls this.

    Args:
        path: The file.
        runs: What to store.
        identity: From `identity_of`.
        notes: The caller's own JSON entries.
        extra: The caller's own arrays, by name.
    """
    job, space = runs.job, runs.job.problem.space
    arrays = {"lower": space.lower, "upper": space.upper} | _named({"extra": extra})
    if job.recorder is not None:
        arrays["marks"] = job.recorder.marks
    if runs.run is not None:
        run = runs.fetch(runs.run)
        arrays |= _named(run) | _portable(run.state) | _portable_answer(runs)
    journal = None
    if isinstance(runs, Campaign):
        arrays |= campaigns.arrays_of(runs) | _named({"history": runs.history})
        journal = runs.journal
    header = {
        "identity": identity,
        "outline": storage.outline_to_json(job.outline),
        "counts_known": job.counts_known,
        "recipe": job.recipe,
        "settings": dotted_settings(job),
        "aspiration": None if job.aspiration is None else job.aspiration.tolist(),
        "budget": job.budget,
        "fitted_to": job.fitted_to,
        "method": job.method,
        "seeds": runs.seeds.tolist(),
        "notes": notes,
        "repairs": job.problem.repair is not None,
        "journal": journal and journal.token,
    }
    if cluster.is_writer():
        storage.write(path, FORMAT, header, arrays)
    if isinstance(runs, Campaign) and journal is not None and journal.checkpoint == path:
        journal.clear(lambda lane, own_id: runs.ledgers[lane].is_due(own_id))
    elif job.outside:
        path_beside(path).unlink(missing_ok=True)


class Autosave:
    """Writes at once, and then at intervals that double from a second up to `seconds`.

    A write that fails, as on a full disk, is a warning: the run goes on and tries again.
    """

    def __init__(self, write: Callable[[], None], seconds: float) -> None:
        self._write, self._seconds = write, seconds
        self._began = self._next = time.perf_counter()
        self._failing = False

    def when_due(self) -> None:
        if cluster.agreed(time.perf_counter() >= self._next):
            self.now()

    def now(self) -> None:
        try:
            self._write()
        except OSError as error:
            if not self._failing:
                warn(
                    f"cannot write the checkpoint {error.filename}: {error.strerror}; any earlier "
                    "one is intact, but work since then is only in this process"
                )
            self._failing = True
        else:
            self._failing = False
        moment = time.perf_counter()
        self._next = moment + min(self._seconds, max(moment - self._began, 1))


@dataclasses.dataclass(frozen=True)
class Checkpoint:
    """A checkpoint that has been read."""

    path: Path
    header: dict[str, Any]
    arrays: dict[str, np.ndarray]

    @classmethod
    def read(cls, path: Path) -> "Checkpoint":
        stored = storage.read(path, FORMAT)
        return cls(path, stored.header, stored.arrays)

    @classmethod
    def at(cls, path: Path | None) -> "Checkpoint | None":
        """The checkpoint at `path`, if there is one."""
        if path is None:
            return None
        found = cluster.of_all(path.exists())
        if found.any() != found.all():
            raise InputError(f"only some processes can see {path}; put it on a shared file system")
        return cls.read(path) if found.all() else None

    @contextlib.contextmanager
    def trusting(self) -> Iterator[None]:
        """Reports a missing entry as damage to the file."""
        try:
            yield
        except KeyError as error:
            raise storage.damaged(self.path, FORMAT) from error

    def under(self, prefix: str) -> dict[str, np.ndarray]:
        """The arrays whose names begin so, by the rest of their names."""
        return campaigns.under(self.arrays, prefix)

    def refusal(self, cause: str, remedy: str = "use the same settings") -> InputError:
        return InputError(f"{self.path} was made with {cause}; {remedy}, or another checkpoint")

    def adjusted(self, job: Job) -> Job:
        """`job` with what the stored run has settled. A job that is not that run is refused."""
        header, stored = self.header, self.header["settings"]
        if header["counts_known"] and not job.counts_known:
            counts = (header["outline"][name] for name in ("n_obj", "n_constraints"))
            with contextlib.suppress(InputError):
                job = job.replace(problem=job.problem.with_counts(*counts))
        job = self._with_method(job)
        if not header.get("method") and (self._same_recipe(job) or job.batch_is_open):
            # Defaults may differ between versions, and an open batch size between devices.
            pop_size, batch_size = stored["algorithm.pop_size"], stored["algorithm.batch_size"]
            requested = job.requested._as_begun(pop_size, batch_size)
            if self._same_recipe(job):
                requested = requested.replace(pop_size=pop_size)
            if header["counts_known"]:
                job = job.replace(requested=requested, whole_batches=False)
        if header.get("aspiration") and job.aspiration is None:
            raise self.refusal(f"aspiration={header['aspiration']}", "give an aspiration")
        if job.budget < header["budget"]:
            raise self.refusal(
                f"evaluations={header['budget']}, not {job.budget}",
                "use at least that budget (stop_after pauses earlier)",
            )
        if (recorder := job.recorder) is not None and "marks" in self.arrays:
            later = recorder.marks[recorder.marks > header["budget"]]
            marks = np.concatenate([self.arrays["marks"], later])
            job = job.replace(recorder=recorder.replace(marks=marks))
        return job

    def check(self, job: Job, identity: dict[str, Any]) -> None:
        """Refuses a call whose settings are not those of the stored run."""
        cause = difference(self.header["identity"], identity)
        if cause is None and not self._same_recipe(job):
            cause = difference(self.header["settings"], dotted_settings(job))
        if cause is not None:
            raise self.refusal(cause)

    def restore(self, runs: Runs) -> None:
        """Puts the stored state into `runs`."""
        if self.header["seeds"] != runs.seeds.tolist():
            raise self.refusal("other seeds")
        if not runs.job.outside and not campaigns.is_unconditioned(self.arrays):
            raise self.refusal("a host function whose values were rescaled", "pass host=True")
        if cause := changed_code(self.header, runs.job, self._rows(runs.job), self.path):
            raise self.refusal(cause, "use the same problem")
        if isinstance(runs, Campaign):
            campaigns.condition(runs, self.arrays)
        if "state.evaluations" in self.arrays:
            runs.adopt(self._run(runs))
        if isinstance(runs, Campaign):
            runs.history = None if runs.run is None else self._history(runs.job)
            campaigns.restore(runs, self.arrays)
            if self.header["settings"] != dotted_settings(runs.job):
                for ledger in runs.ledgers:
                    ledger.notes = {}
            campaigns.replay(runs, events(self.path, self.header.get("journal")))

    def _with_method(self, job: Job) -> Job:
        """`auto` keeps the method that it chose, unless a larger budget calls for another."""
        fitted_to = self.header.get("fitted_to")
        job = job.replace(fitted_to=fitted_to)
        if not (fitted_to and self.header["method"] and job.budget > self.header["budget"]):
            return job
        larger = job.replace(fitted_to=fitted_to | {"budget": job.budget})
        if dotted_settings(larger) == dotted_settings(job):
            return job
        known = (self._all_points()["violation"] < np.inf).sum(1).max()
        return job.replace(fitted_to=fitted_to | {"budget": job.budget, "known": int(known)})

    def _all_points(self) -> dict[str, np.ndarray]:
        """The rows of every population in the state, (seeds, rows, ...). A repeat is not valid."""
        names = [name for name in self.arrays if re.fullmatch(r"state\..*\.violation", name)]
        groups = [self.under(name.removesuffix(".violation")) for name in names]
        if not groups:
            return {"violation": np.zeros((1, 0))}
        points = {name: np.concatenate([one[name] for one in groups], 1) for name in _POPULATION}
        for violation, born in zip(points["violation"], points["born"], strict=True):
            valid = np.flatnonzero(violation < np.inf)
            violation[np.delete(valid, np.unique(born[valid], return_index=True)[1])] = np.inf
        return points

    def _same_recipe(self, job: Job) -> bool:
        return job.recipe is not None and job.recipe == self.header["recipe"]

    def _run(self, runs: Runs) -> Run:
        job = runs.job
        if self.header.get("method") and self.header["settings"] != dotted_settings(job):
            return self._with_another_method(runs)
        arguments = self._start_from(runs, self.under("state.population"))
        blank = runs.placement.shapes(stages.start, *arguments).state
        wanted, stored = _named(blank), self.under("state")
        stored["budget"] = np.full(len(runs.seeds), job.budget, np.int32)
        history = None if job.outside else runs.placement.per_seed(self._history(job))
        # The first release drew these again where it needed them.
        unstored = [name for name in wanted if name.startswith(_LATER) and name not in stored]
        for name in unstored:
            stored[name] = np.zeros((len(runs.seeds), *wanted[name].shape[1:]), wanted[name].dtype)
        if _same_layout(wanted, stored) and not difference(
            self.header["settings"], dotted_settings(job)
        ):
            state = jax.tree.unflatten(jax.tree.structure(blank), [stored[name] for name in wanted])
            run = Run(state=runs.placement.per_seed(state), history=history)
            if not unstored:
                return run
            return runs.placement.call(stages.recall, (run,), runs.on_devices().algorithm)
        state = runs.placement.call(stages.start, *arguments).state
        if getattr(job.algorithm, "archive", None) is not None:
            state = state.with_part("archive", self._archive(runs, state.parts["archive"]))
        warn(
            f"{self.path} comes from another version of {job.algorithm.name}; the run goes on from "
            "its population and its answer, but what its parts had learnt begins afresh"
        )
        return Run(state=state, history=history)

    def _with_another_method(self, runs: Runs) -> Run:
        job, points = runs.job, self._all_points()
        spare = np.zeros((len(runs.seeds), job.algorithm.pop_size), int)
        lanes = np.arange(len(spare))[:, None]
        points = {name: np.concatenate([a, a[lanes, spare]], 1) for name, a in points.items()}
        points["violation"][:, -spare.shape[1] :] = np.inf
        f = np.where(points["violation"][..., None] < np.inf, job.outline.flip(points["f"]), np.nan)
        rows = [
            first_rows(Evaluation(*values), np.ones(f.shape[1], bool), job.algorithm, job.outline)
            for values in zip(f, points["g"], strict=True)
        ]
        best = {name: array[lanes, np.array(rows)] for name, array in points.items()}
        run = runs.placement.call(stages.start, *self._start_from(runs, best))
        history = None if job.outside else runs.placement.per_seed(self._history(job))
        return Run(state=run.state, history=history)

    def _start_from(self, runs: Runs, points: dict[str, np.ndarray]) -> tuple[Any, ...]:
        valid = points["violation"][..., None] < np.inf
        values = Evaluation(
            np.where(valid, runs.job.outline.flip(points["f"]), np.nan), points["g"]
        )
        counts = self.arrays["state.evaluations"], self.arrays["state.failures"]
        return runs.restart((points["x"], values, points["born"]), counts)

    def _archive(self, runs: Runs, fresh: Any) -> Any:
        """The stored archive if its form is still the same, or else one made of the answer."""
        wanted, stored = _named({"archive": fresh}), self.under("state.parts")
        if _same_layout(wanted, stored):
            leaves = [stored[name] for name in wanted]
            return runs.placement.per_seed(jax.tree.unflatten(jax.tree.structure(fresh), leaves))
        if not (answer := self.under("answer")):
            return fresh
        size = runs.job.algorithm.pop_size
        order = np.argsort(answer["violation"], axis=1, kind="stable")
        index = np.arange(len(order))[:, None], order[:, np.arange(size) % order.shape[1]]
        points = {name: array[index] for name, array in answer.items()}
        points["violation"][:, order.shape[1] :] = np.inf
        begun = runs.placement.call(stages.start, *self._start_from(runs, points))
        return begun.state.parts["archive"]

    def _history(self, job: Job) -> History | None:
        if job.recorder is None:
            return None
        counts, values = self.arrays["history.evaluations"], self.under("history.values")
        missing = np.nan if job.outside else not_recorded()
        values = {
            name: np.where(np.isnan(old) | (old == not_recorded()), missing, old).astype(
                float if job.outside else jnp.result_type(float)
            )
            for name, old in values.items()
        }
        room = (0, 0), (0, len(job.recorder.marks) - counts.shape[1])
        return History(
            evaluations=np.pad(counts, room),
            values={
                name: np.pad(old, room + ((0, 0),) * (old.ndim - 2), constant_values=missing)
                for name, old in values.items()
            },
        )

    def _rows(self, job: Job) -> Rows | None:
        """The population's points that the function itself evaluated."""
        if job.outside or not (points := self.under("state.population")):
            return None
        own = (points["violation"] < np.inf) & (points["born"] >= 0)
        return Rows(points["x"][own], job.outline.flip(points["f"][own]), points["g"][own])


def _portable(state: Any) -> dict[str, np.ndarray]:
    """The part of the format that is independent of the engine. `f` is minimised."""
    arrays = {f"state.population.{name}": getattr(state.population, name) for name in _POPULATION}
    return arrays | {"state.evaluations": state.evaluations, "state.failures": state.failures}


def _portable_answer(runs: Runs) -> dict[str, np.ndarray]:
    """An archive's answer, for a later engine whose archive has another form."""
    job = runs.job
    if getattr(job.algorithm, "archive", None) is None or job.answers_from_trials:
        return {}
    if isinstance(runs, Campaign):
        return _named({"answer": jax.tree.map(lambda *a: np.stack(a), *runs.engines_answers())})
    result: Any = runs.result()
    points = {
        "x": job.outline.layout.flatten(result.x, np).astype(result.f.dtype),
        "f": job.outline.flip(result.f),
        "g": result.g,
        "violation": np.where(result.valid, np.maximum(result.g, 0).sum(-1), np.inf),
        "born": np.broadcast_to(-2 - np.arange(result.valid.shape[1]), result.valid.shape),
    }
    return _named({"answer": points})


def _named(tree: Any) -> dict[str, Any]:
    return {
        jax.tree_util.keystr(path, simple=True, separator="."): leaf
        for path, leaf in jax.tree.leaves_with_path(tree)
    }


def _same_layout(wanted: dict[str, Any], stored: dict[str, np.ndarray]) -> bool:
    return all(
        name in stored
        and (stored[name].shape[1:], stored[name].dtype) == (leaf.shape[1:], leaf.dtype)
        for name, leaf in wanted.items()
    )
