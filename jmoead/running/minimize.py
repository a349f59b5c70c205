"""`minimize`: makes a job of its arguments, and drives it to a result."""

import contextlib
import dataclasses
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from jmoead.core import interrupts
from jmoead.engines.algorithm import Algorithm
from jmoead.errors import InputError, real_number
from jmoead.io.files import PathLike, remove_drafts
from jmoead.problem.problem import Problem
from jmoead.results.result import Result
from jmoead.running.compiled.checkpoints import set_aside
from jmoead.running.compiled.driver import CompiledDriver
from jmoead.running.devices import cluster
from jmoead.running.diagnosis import diagnose
from jmoead.running.driver import Driver
from jmoead.running.glimpse import Glimpse, OneLook
from jmoead.running.host.driver import HostDriver
from jmoead.running.host.store import Store
from jmoead.running.identity import check_same_run
from jmoead.running.info import presented
from jmoead.running.job import Job, check_problem, checked_seeds, resolve
from jmoead.running.loop import drive
from jmoead.running.observers import Autosave, Bar, Callback, Observer, checkpoint_arguments
from jmoead.running.precision.referee import Needs64BitsError
from jmoead.running.stopping import Limits, Stagnation
from jmoead.running.workers.dispatch import Calling
from jmoead.storage import locks
from jmoead.storage.checkpoint import Checkpoint
from jmoead.xla.settings import Settings


def minimize(
    problem: Problem,
    algorithm: Algorithm[Any] | str | None = None,
    *,
    evaluations: int,
    seed: int | None = None,
    seeds: int | Iterable[int] | None = None,
    initial: Any = None,
    aspiration: Any = None,
    history: Any = None,
    records: int | Iterable[int] = 50,
    checkpoint: PathLike | None = None,
    checkpoint_seconds: float = 60,
    same_function: bool = False,
    stop_after: int | None = None,
    max_seconds: float | None = None,
    patience: int | None = None,
    min_improvement: float = 1e-4,
    callback: Callable[[Result], Any] | None = None,
    workers: int | None = None,
    executor: Any = None,
    asynchronous: bool = False,
    timeout: float | None = None,
    catch: type[Exception] | tuple[type[Exception], ...] = (),
    max_memory: float | None = None,
    progress: bool | None = None,
) -> Result:
    """Optimises `problem` with one seed or many, on every device that JAX has.

    Whatever ends it early is raised once the checkpoint is written, with the result so far as its
    attribute `partial_result`: an exception from the problem's function, the `KeyboardInterrupt`
    of Ctrl-C, or the `SystemExit` of SIGTERM and SIGHUP.

    The answer of your own function is in float64 NumPy. The search takes 64 bits on a host, and
    where 32 are too few for a JAX function. JAX's global settings stay as they are.

    Args:
        problem: What to optimise.
        algorithm: An algorithm or its id. None is "auto".
        evaluations: Each seed's budget, the first population included; at most 2³¹ - 2²⁴.
        seed: The seed of a single run, from 0 (the default) to 2³² - 1.
        seeds: A count, which means seeds 0, 1, ..., or the seeds themselves. The result then has
            a leading seed axis.
        initial: Starting points, one a row, or `(x, f)` or `(x, f, g)` if their values are known.
            Equal rows count once, unless they are a noisy problem's replicates with their values.
            Too few are topped up with random points; from too many, the best are chosen by
            violation, non-dominated rank and crowding. In a decomposition of up to 2000
            subproblems, each then goes to the one that suits it.
        aspiration: Objective values to aim for, reachable or not, in order or as a dict by name.
            The search and the answer keep to the part of the front that best meets them. Several
            rows give several regions. A checkpoint may go on with a new aspiration.
        history: What to record as the run goes: an indicator's name, "front", a `Scorer`, a JAX
            function of a `Result`, or a list or dict of those.
        records: How many records to make, evenly spaced, or the evaluation counts to make them at.
            Each is made at the end of the first batch that reaches its count. One that is not made
            yet has count 0 and value NaN.
        checkpoint: A file that is written as the run goes, and resumed from if it exists. Only
            one call at a time may use it.
        checkpoint_seconds: The longest time between two checkpoints. The first comes after the
            first population, and the intervals double from one second up to this.
        same_function: Says that the checkpoint's values still hold although the function was
            edited, as after mending a crash. No stored point is then evaluated again.
        stop_after: Pauses once this many evaluations are spent, and leaves the budget alone, so
            that resuming equals an unbroken run.
        max_seconds: Pauses after this much wall time, compiling included. At least one batch is
            made, and none is cut short. A noisy run measures its answer in about the last sixth.
        patience: Ends a seed whose front has not improved in this many evaluations. Each seed
            stops alone. An algorithm that schedules work by the share of the budget spent may
            stall before that work begins.
        min_improvement: What counts as no improvement. That is the old front's IGD+ against the
            new, less the new one's against the old, with objectives scaled by their ranges. Until
            a point is feasible it is the relative fall of the least violation.
        callback: Gets the result so far after the first population, after each twentieth of the
            budget, every few seconds in between, and at the end. Returning True stops the run.
        workers: How many processes to start for a host function. With `executor`, how many calls
            that runs at once.
        executor: A `concurrent.futures` executor, or a Dask client, for a host function.
        asynchronous: A worker that finishes gets its next point at once. The run then depends on
            timing.
        timeout: The seconds after which an evaluation counts as failed. Without `executor`, the
            function then runs in a worker process, which is replaced.
        catch: The exceptions that count as a failed evaluation.
        max_memory: The bytes that the call may use; by default three quarters of the machine's.
        progress: Whether to show a bar; by default only on a terminal.

    Returns:
        The result, whose `info["stopped"]` says what ended the call.

    Raises:
        InputError: For a bad argument, a checkpoint of another run or in use, too little memory,
            or a host function that has stopped working.

    Examples:
        >>> problem = jmoead.problems.get("zdt1", n_var=5)
        >>> result = jmoead.minimize(problem, "moead-de", evaluations=3000, seeds=3)
        >>> result.f.shape  # Seeds, points, objectives.
        (3, 100, 2)
        >>> result.info["stopped"]
        'budget'
    """
    began = time.perf_counter()
    check_problem(problem)
    if problem.fn is None:
        raise InputError("this problem has no fn; evaluate it yourself with jmoead.Optimizer")
    calling = Calling.checked(executor, workers, asynchronous, timeout, catch)
    if calling != Calling() and not problem.host:
        raise InputError(
            "workers, executor, asynchronous, timeout and catch are for host functions; "
            "give the problem host=True"
        )
    if callback is not None and not callable(callback):
        raise InputError(
            f"callback must be a function of a Result, not a {type(callback).__name__}"
        )
    call = _Call(
        seeds is None,
        Limits.checked(stop_after, max_seconds, patience, min_improvement),
        *checkpoint_arguments(checkpoint, checkpoint_seconds),
        same_function=bool(same_function),
        calling=calling,
        callback=callback,
        progress=progress,
        max_memory=None if max_memory is None else real_number("max_memory", max_memory, 1),
        began=began,
    )
    with Settings().applied(), interrupts.on_signals():
        job = resolve(
            problem,
            algorithm,
            evaluations=evaluations,
            seeds=checked_seeds(seed, seeds),
            initial=initial,
            aspiration=aspiration,
            on_host=problem.host,
            workers=calling.at_once,
            history=history,
            records=records,
        )
        if job.on_host and cluster.process_count() > 1:
            raise InputError("a host problem cannot run on jax.distributed; pass an executor")
        with _using(call.path, job):
            try:
                return call.run(job)
            except Needs64BitsError as cause:
                note = f"The search is in 64 bits, because {cause}"
            if call.path is not None and (moved := set_aside(call.path)) is not None:
                note += f"; the checkpoint of the search in 32 is now {moved}"
            return call.run(job.in_bits(True, note))


@dataclasses.dataclass
class _Call:
    """The checked arguments that are no part of the job. `single` drops the result's seed axis."""

    single: bool
    limits: Limits
    path: Path | None
    checkpoint_seconds: float
    same_function: bool
    calling: Calling
    callback: Callable[[Result], Any] | None
    progress: bool | None
    max_memory: float | None
    began: float
    earlier_compile_seconds: float = 0.0

    def run(self, job: Job) -> Result:
        """Drives the job from its checkpoint, or from its beginning, and returns its result."""
        if (stored := _read(self.path)) is not None:
            job = job.resuming(stored)
        with job.settings.applied():
            driver = self._driver(job, stored)
            stagnation = Stagnation(self.limits, len(job.seeds))
            if stored is not None:
                stagnation.resume(stored)
            del stored
            try:
                reason = drive(driver, self.limits, stagnation, self._observers(driver, stagnation))
                result = driver.result(is_final=reason in ("budget", "stagnation"))
            except Needs64BitsError:
                self.earlier_compile_seconds = driver.compile_seconds
                raise
            except BaseException as error:
                # Whatever goes wrong here, it is the first error that the user must see.
                with contextlib.suppress(Exception):
                    self._attach_work(error, driver)
                raise
            assert result is not None
            diagnose(result, driver.job, driver.first_extent)
            return self._presented(result, driver, reason)

    def _driver(self, job: Job, stored: Checkpoint | None) -> Driver:
        if stored is not None:
            check_same_run(stored, job, same_function=self.same_function)
        if not job.on_host:
            return CompiledDriver(job, self.path, stored, self.max_memory, self.progress)
        store = Store(job, self.path, stored, self.max_memory, self.progress, is_reserved=True)
        return HostDriver(store, self.calling, None if self.same_function else stored)

    def _observers(self, driver: Driver, stagnation: Stagnation) -> list[Observer]:
        def save() -> None:
            driver.save({"stagnation": stagnation.rule}, stagnation.memory)

        def so_far() -> Result | None:
            return self._so_far(driver, None)

        observers: list[Observer] = []
        if self.path is not None:
            observers.append(Autosave(save, self.checkpoint_seconds))
        # A bar that will not show need not cost the import of its library.
        is_shown = self.progress
        if is_shown is None:
            is_shown = sys.stderr is not None and sys.stderr.isatty()
        if is_shown and cluster.is_writer():
            observers.append(Bar(driver))
        if isinstance(self.callback, Glimpse):
            observers.append(OneLook(driver, self.callback))
        elif self.callback is not None:
            last_count = min(driver.job.budget, self.limits.stop_after)
            observers.append(Callback(driver, self.callback, so_far, last_count))
        return observers

    def _attach_work(self, error: Any, driver: Driver) -> None:
        # Other processes would not join in gathering the result.
        if cluster.process_count() > 1:
            return
        stopped = "interrupt" if isinstance(error, interrupts.STOPS) else "error"
        if (result := self._so_far(driver, stopped)) is None:
            return
        error.partial_result = result
        again = "" if self.path is None else f", and the same call resumes from {self.path}"
        error.add_note(
            f"jmoead: the result of the {result.evaluations.sum():,} evaluations so far is this "
            f"exception's partial_result (in a notebook, sys.last_value.partial_result){again}"
        )

    def _so_far(self, driver: Driver, stopped: str | None) -> Result | None:
        result = driver.result()
        return None if result is None else self._presented(result, driver, stopped)

    def _presented(self, result: Result, driver: Driver, stopped: str | None) -> Result:
        compile_seconds = self.earlier_compile_seconds + driver.compile_seconds
        return presented(
            result,
            driver.job,
            driver.placement,
            single=self.single,
            stopped=stopped,
            compile_seconds=compile_seconds,
            run_seconds=time.perf_counter() - compile_seconds - self.began,
            resumed_evaluations=driver.resumed_evaluations,
        )


@contextlib.contextmanager
def _using(path: Path | None, job: Job) -> Iterator[None]:
    """Keeps any checkpoint to this call, and takes the code's digests before the code runs."""
    with contextlib.ExitStack() as stack:
        if path is not None:
            refusal = InputError(f"{path} is in use by another call of minimize; wait for it")
            is_free = True
            if cluster.is_writer():
                try:
                    stack.enter_context(locks.reserved(path))
                    remove_drafts(path)
                except InputError as error:
                    refusal, is_free = error, False
            if not cluster.agreed(is_free):
                raise refusal
            stack.enter_context(job.provenance.running())
        yield


def _read(path: Path | None) -> Checkpoint | None:
    """Returns the checkpoint at `path`, if there is one."""
    if path is None:
        return None
    found = cluster.of_all(path.exists())
    if found.any() != found.all():
        raise InputError(f"only some processes can see {path}; put it on a shared file system")
    return Checkpoint.read(path) if found.all() else None
