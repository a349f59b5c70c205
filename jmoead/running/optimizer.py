"""Ask and tell, for evaluators that jmoead cannot call: a laboratory, a queue, another program."""

from typing import Any, Self

import jax.numpy as jnp
import numpy as np

from jmoead import algorithms
from jmoead.core.space import Space
from jmoead.core.values import Evaluation
from jmoead.engines.algorithm import Algorithm
from jmoead.errors import InputError
from jmoead.evaluation.host import users_points
from jmoead.evaluation.problem import Problem
from jmoead.io.files import PathLike, as_path, remove_drafts
from jmoead.io.storage import outline_from_json
from jmoead.results.result import Result
from jmoead.running.checkpoint.file import (
    Autosave,
    Checkpoint,
    checkpoint_arguments,
    write_checkpoint,
)
from jmoead.running.checkpoint.identity import identity_of
from jmoead.running.devices import cluster, memory
from jmoead.running.devices.placement import Placement
from jmoead.running.diagnosis import check_bounds, diagnose, population_extent
from jmoead.running.info import presented
from jmoead.running.initial import checked_values
from jmoead.running.job import Job, check_problem, checked_seeds, job_for
from jmoead.running.runs import Runs


class Optimizer:
    """One run whose points you evaluate: `x = opt.ask()`, then `opt.tell(f)`, until `opt.done`.

    The first batch is the first population. The others are a generation each, unless the algorithm
    has a `batch_size`, and the last is cut to fit the budget.

    Args:
        problem: Only its bounds, counts and directions are used, so its `fn` may be None.
        algorithm: An algorithm or its id. None is "auto".
        evaluations: The budget, the first population included.
        seed: From 0 to 2³² - 1.
        initial: Starting points; see `minimize`.
        checkpoint: A file that `tell` writes as the run goes, and resumed from if it exists.
        checkpoint_seconds: `tell` writes once this long has passed since the last write.
    """

    _runs: Runs
    _autosave: Autosave | None = None
    _first_extent: np.ndarray | None = None

    @cluster.alone()
    def __init__(
        self,
        problem: Problem,
        algorithm: Algorithm[Any] | str | None = None,
        *,
        evaluations: int,
        seed: int = 0,
        initial: Any = None,
        checkpoint: PathLike | None = None,
        checkpoint_seconds: float = 60,
    ) -> None:
        check_problem(problem)
        seeds = checked_seeds(seed, None)
        job = job_for(
            problem, algorithm, evaluations=evaluations, seeds=seeds, initial=initial, outside=True
        )
        path, seconds = checkpoint_arguments(checkpoint, checkpoint_seconds)
        check_bounds(problem)
        self._set_up(job, Checkpoint.at(path), {})
        if path is not None:
            remove_drafts(path)
            self._autosave = Autosave(lambda: self.save(path), seconds)

    @classmethod
    @cluster.alone()
    def load(
        cls,
        path: PathLike,
        algorithm: Algorithm[Any] | str | None = None,
        *,
        evaluations: int | None = None,
    ) -> Self:
        """The optimiser that `save` stored. It needs none of the problem's code.

        Args:
            path: The file.
            algorithm: Needed only if it did not come straight from `jmoead.algorithms`.
            evaluations: A larger budget, to go on with a run.
        """
        stored = Checkpoint.read(as_path(path))
        with stored.trusting():
            identity = stored.header["identity"]
            if len(identity["seeds"]) > 1 or identity["history"]:
                raise stored.refusal("several seeds or a history", "resume it with minimize")
            job = job_for(
                _stored_problem(stored),
                _stored_algorithm(stored) if algorithm is None else algorithm,
                evaluations=stored.header["budget"] if evaluations is None else evaluations,
                seeds=identity["seeds"],
                initial=None,
                outside=True,
                begun=True,
            )
            # What only the user's code knows is carried along, for a later call that has it.
            unseen = {name: identity[name] for name in ("args", "tolerance", "noisy", "initial")}
        optimizer = cls.__new__(cls)
        optimizer._set_up(job, stored, unseen | {"layout": identity["layout"]})
        return optimizer

    @property
    def evaluations(self) -> int:
        """How many values have been told."""
        pending = self._runs.pending
        return int(self._runs.spent[0] + (0 if pending is None else pending.told.sum()))

    @property
    def done(self) -> bool:
        """Whether the budget is spent."""
        return self.evaluations >= self._runs.job.budget

    @cluster.alone()
    def ask(self) -> Any:
        """The points to evaluate, in NumPy: (points, n_var), or the bounds' pytree of such arrays.

        Until `tell`, it gives the same points again.
        """
        if self.done:
            raise InputError("the budget is spent; ask only while not opt.done")
        pending = self._waiting()
        self._asked = True
        return users_points(self._runs.job.problem.space, pending.x[0], pending.due[0])

    @cluster.alone()
    def tell(self, f: Any, g: Any = None) -> None:
        """Takes the values of the points from `ask`, in their order.

        Args:
            f: The objectives in your own sign, (points, n_obj), or an `Evaluation`. NaN marks a
                failed evaluation.
            g: The constraint values, (points, n_constraints), feasible when ≤ 0.
        """
        runs = self._runs
        if not self._asked or runs.pending is None:
            raise InputError("no points are waiting for values; call ask before each tell")
        f, g = f if isinstance(f, Evaluation) else (f, g)
        rows = np.flatnonzero(runs.pending.due[0])
        runs.receive(0, rows, checked_values(f, g, len(rows), runs.job.problem))
        self._asked = False
        runs.tell()
        if self._first_extent is None and runs.run is not None:
            self._first_extent = population_extent(runs)
        if self._autosave is not None and self.done:
            self._autosave.now()
        elif self._autosave is not None:
            self._autosave.when_due()

    @cluster.alone()
    def result(self) -> Result:
        """The answer so far."""
        runs = self._runs
        if runs.run is None and not self.done:
            self._waiting()
        if (result := runs.result()) is None:
            raise InputError("there is no result yet; ask and tell first")
        if self.done:
            diagnose(result, runs.job, self._first_extent)
        stopped = "budget" if self.done else None
        return presented(result, runs.job, runs.placement, single=True, stopped=stopped)

    @cluster.alone()
    def save(self, path: PathLike) -> None:
        """Stores everything atomically, without pickle. It may be called between ask and tell."""
        if self._runs.run is None:
            self._waiting()
        identity = identity_of(self._runs.job) | self._unseen
        write_checkpoint(as_path(path), self._runs, identity, {"asked": self._asked})

    def __repr__(self) -> str:
        job = self._runs.job
        return f"Optimizer({job.algorithm.name!r}, {self.evaluations} of {job.budget} evaluations)"

    def _set_up(self, job: Job, stored: Checkpoint | None, unseen: dict[str, Any]) -> None:
        devices = cluster.devices_in_use()[:1]
        limit = memory.usable_bytes(devices)
        if stored is not None:
            with stored.trusting():
                job = stored.adjusted(job)
        memory.seeds_at_once(job, limit, devices)
        self._unseen, self._asked = unseen, False
        self._runs = runs = Runs(job, job.seeds, Placement(devices, 1, None, limit))
        if stored is None:
            return
        with stored.trusting():
            stored.check(job, identity_of(job) | unseen)
            stored.restore(runs)
            self._asked = stored.header["notes"].get("asked", False)
        if runs.pending is not None and not runs.pending.due.any():
            runs.tell()

    def _waiting(self) -> Any:
        runs = self._runs
        # Starting points with known values may make up the whole first population.
        while not (pending := runs.ask(runs.job.budget)).due.any():
            runs.tell()
        return pending


def _stored_problem(stored: Checkpoint) -> Problem:
    outline, known = outline_from_json(stored.header["outline"]), stored.header["counts_known"]
    precision = stored.header["identity"]["precision"]
    if precision != jnp.result_type(float).name:
        raise stored.refusal(f"precision={precision!r}", "set jax_enable_x64 as it was")
    space = Space(lower=stored.arrays["lower"], upper=stored.arrays["upper"], layout=outline.layout)
    default_names = outline.objective_names == ("f1", "f2")
    return Problem(None, 0, 1, n_obj=2).replace(
        space=space,
        n_obj=outline.n_obj if known else None,
        n_constraints=outline.n_constraints if known else None,
        maximize=outline.maximize if any(outline.maximize) else None,
        objective_names=None if default_names else outline.objective_names,
        variable_names=outline.variable_names,
        name=outline.name,
    )


def _stored_algorithm(stored: Checkpoint) -> Algorithm[Any]:
    recipe = stored.header["recipe"]
    try:
        return algorithms.get(recipe["id"], **recipe["settings"])
    except (InputError, TypeError):
        raise InputError(
            f"{stored.path} was made with an algorithm of your own; "
            "pass it again, as Optimizer.load(path, algorithm)"
        ) from None
