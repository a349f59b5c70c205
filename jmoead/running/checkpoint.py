"""Writes runs to a file, and takes them up again.

A checkpoint holds the engine's whole state, array by array under its path in the pytree. Those
paths change as engines do. The arrays of `_portable` never will: from them a later engine can begin
again with the stored population and counts.
"""

import contextlib
import dataclasses
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jmoead.core.errors import InputError, real_number
from jmoead.core.evaluation import Evaluation
from jmoead.results import storage
from jmoead.results.files import PathLike, as_path, check_writable
from jmoead.results.result import History
from jmoead.running import cluster, stages
from jmoead.running.diagnosis import warn
from jmoead.running.history import Run
from jmoead.running.identity import difference, dotted_settings
from jmoead.running.job import Job
from jmoead.running.runs import Pending, Runs

FORMAT = storage.Format("checkpoint", 1)
_POPULATION = ("x", "f", "g", "violation", "born")
_PROBES = 8


def checkpoint_arguments(path: PathLike | None, seconds: Any) -> tuple[Path | None, float]:
    """The checked `checkpoint` and `checkpoint_seconds`."""
    seconds = real_number("checkpoint_seconds", seconds, 0)
    if path is None:
        return None, seconds
    check_writable(path)
    return as_path(path), seconds


def write(path: Path, runs: Runs, identity: dict[str, Any], notes: Any, extra: Any = None) -> None:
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
    if runs.pending is not None:
        arrays |= _named({"pending": vars(runs.pending)})
    if runs.run is not None:
        run = runs.fetch(runs.run)
        arrays |= _named(run) | _portable(run.state)
    header = {
        "identity": identity,
        "outline": storage.outline_to_json(job.outline),
        "counts_known": job.counts_known,
        "recipe": job.recipe,
        "settings": dotted_settings(job),
        "budget": job.budget,
        "seeds": runs.seeds.tolist(),
        "notes": notes,
    }
    if cluster.is_writer():
        storage.write(path, FORMAT, header, arrays)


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
        start = f"{prefix}."
        names = [name for name in self.arrays if name.startswith(start)]
        return {name.removeprefix(start): self.arrays[name] for name in names}

    def refusal(self, cause: str, remedy: str = "use the same settings") -> InputError:
        return InputError(f"{self.path} was made with {cause}; {remedy}, or another checkpoint")

    def adjusted(self, job: Job) -> Job:
        """`job` with what the stored run has settled. A job that is not that run is refused."""
        header, stored = self.header, self.header["settings"]
        if header["counts_known"] and not job.counts_known:
            counts = (header["outline"][name] for name in ("n_obj", "n_constraints"))
            with contextlib.suppress(InputError):
                job = job.replace(problem=job.problem.with_counts(*counts))
        if self._same_recipe(job) or job.batch_is_open:
            # Defaults may differ between versions, and an open batch size between devices.
            pop_size, batch_size = stored["algorithm.pop_size"], stored["algorithm.batch_size"]
            requested = job.requested._as_begun(pop_size, batch_size)
            if self._same_recipe(job):
                requested = requested.replace(pop_size=pop_size)
            if header["counts_known"]:
                job = job.replace(requested=requested, whole_batches=False)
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
        if "state.evaluations" in self.arrays:
            self._check_function(runs)
            runs.adopt(self._run(runs))
        if (pending := self.under("pending")) and runs.job.outside:
            is_batch = runs.run is not None
            if not is_batch or pending["x"].shape[1] == runs.job.algorithm.batch_size:
                runs.pending = Pending(**pending)

    def _same_recipe(self, job: Job) -> bool:
        return job.recipe is not None and job.recipe == self.header["recipe"]

    def _run(self, runs: Runs) -> Run:
        job, population = runs.job, self.under("state.population")
        valid = population["violation"][..., None] < np.inf
        values = Evaluation(
            np.where(valid, job.outline.flip(population["f"]), np.nan), population["g"]
        )
        counts = self.arrays["state.evaluations"], self.arrays["state.failures"]
        arguments = runs.start_arguments((population["x"], values, population["born"]), counts)
        blank = runs.placement.shapes(stages.start, *arguments).state
        wanted, stored = _named(blank), self.under("state")
        stored["budget"] = np.full(len(runs.seeds), job.budget, np.int32)
        history = runs.placement.per_seed(self._history(job))
        if _same_layout(wanted, stored) and not difference(
            self.header["settings"], dotted_settings(job)
        ):
            state = jax.tree.unflatten(jax.tree.structure(blank), [stored[name] for name in wanted])
            return Run(state=runs.placement.per_seed(state), history=history)
        warn(
            f"{self.path} comes from another version of {job.algorithm.name}; the run goes on from "
            "its population, but any archive or adapted weights begin afresh"
        )
        return runs.placement.call(stages.start, *arguments).replace(history=history)

    def _history(self, job: Job) -> History | None:
        if job.recorder is None:
            return None
        counts, values = self.arrays["history.evaluations"], self.under("history.values")
        room = (0, 0), (0, len(job.recorder.marks) - counts.shape[1])
        return History(
            evaluations=np.pad(counts, room),
            values={
                name: np.pad(old, room, constant_values=np.nan) for name, old in values.items()
            },
        )

    def _check_function(self, runs: Runs) -> None:
        """Compares a few stored points' values with what the problem's function gives now."""
        problem = runs.job.problem
        if runs.job.outside or problem.noisy:
            return
        x, f, g, violation, born = (self.under("state.population")[name] for name in _POPULATION)
        own = (violation < np.inf) & (born >= 0)
        index = np.arange(len(x))[:, None], np.argsort(~own, axis=1, kind="stable")[:, :_PROBES]
        now = runs.placement.call(stages.evaluate, (x[index],), runs.placement.shared(problem))
        found = np.concatenate(runs.fetch(tuple(now)), axis=-1)
        expected = np.concatenate([problem.outline.flip(f[index]), g[index]], axis=-1)
        # Loosely, and by majority, because another device or version rounds differently.
        slack = 1e-3 * np.abs(expected).max(axis=1, keepdims=True) + 1e-5
        agrees = (np.abs(found - expected) <= slack).all(-1)[own[index]]
        if agrees.size and agrees.mean() < 0.5:
            raise self.refusal("a function that gave other values", "use the same problem")


def _portable(state: Any) -> dict[str, np.ndarray]:
    """The part of the format that is independent of the engine. `f` is minimised."""
    arrays = {f"state.population.{name}": getattr(state.population, name) for name in _POPULATION}
    return arrays | {"state.evaluations": state.evaluations, "state.failures": state.failures}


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
