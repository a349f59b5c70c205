"""What was asked for, checked before anything is compiled or evaluated."""

import contextlib
import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, Self, TypeVar

import jax
import numpy as np

from jmoead import algorithms
from jmoead.changes.fingerprint import of_structure
from jmoead.core.outline import Outline
from jmoead.core.pytree import Module
from jmoead.engines.algorithm import LARGEST_BUDGET, Algorithm
from jmoead.engines.aspiration import aim_at, answer_size_of
from jmoead.engines.configuration import describe
from jmoead.engines.engine import MethodChoice
from jmoead.engines.initial import Initial, check_affordable, checked_initial
from jmoead.engines.noise.measurement import LEAST_RESERVE
from jmoead.errors import InputError, is_key, is_traced, whole_number
from jmoead.problem.built_in import is_built_in
from jmoead.problem.problem import Problem
from jmoead.problem.tracing.probes import needs_names
from jmoead.results.choice import aspiration_rows
from jmoead.running.history import Recorder, recorder_for
from jmoead.running.provenance import Provenance
from jmoead.storage.checkpoint import Checkpoint
from jmoead.xla.platform import target
from jmoead.xla.settings import Settings, is_x64

M = TypeVar("M", bound=Module)

_LARGEST_SEED = 2**32 - 1


@dataclasses.dataclass(frozen=True)
class Job:
    """The runs of one call.

    Attributes:
        problem: A host problem's counts are None until an evaluation has shown them.
        requested: The algorithm before its sizes are resolved.
        given: The user's `initial`, with every replicate.
        on_host: Whether the points are evaluated outside compiled code.
        whole_batches: Whether an open batch is a whole generation, so that many can share it.
        fitted_to: The arguments with which the algorithm chooses its method.
        aspiration: The points to search near, in the user's units and signs, (regions, n_obj).
        settings: JAX's, for all but the user's plain Python.
        precision_note: Why a JAX function is searched in other bits than JAX is set to.
        began_in: The precision of a stored run's digests, which it keeps for good.
        began_with: A stored run's `pop_size` and `batch_size`, where those are to be kept.
        began_from: A stored run's identity, whose `initial` need not be given again.
        loaded_from: The header of the checkpoint that stands in for the user's problem.
    """

    problem: Problem
    provenance: Provenance
    requested: Algorithm[Any]
    seeds: Sequence[int]
    budget: int
    given: Initial | None
    recorder: Recorder | None
    on_host: bool
    whole_batches: bool
    fitted_to: dict[str, Any]
    aspiration: np.ndarray | None
    settings: Settings
    precision_note: str | None = None
    began_in: str | None = None
    began_with: tuple[int, int] | None = None
    began_from: dict[str, Any] | None = None
    loaded_from: dict[str, Any] | None = None

    @functools.cached_property
    def outline(self) -> Outline:
        return provisional_outline(self.problem)

    @functools.cached_property
    def initial(self) -> Initial | None:
        return self.given and self.given.pooled(self.problem)

    @functools.cached_property
    def algorithm(self) -> Algorithm[Any]:
        """The algorithm with every size resolved."""
        with self.settings.applied():
            chosen = self._choice.algorithm
            if self.began_with is not None:
                chosen = chosen.with_sizes(*self.began_with)
            elif self.whole_batches and chosen.batch_is_open:
                chosen = chosen.replace(batch_size=chosen.resolve(self.outline).generation_size)
            if self.aspiration is None:
                return chosen.resolve(self.outline)
            return aim_at(chosen, self.aspiration, self.outline, self.fitted_to.get("known", 0))

    @property
    def method(self) -> str | None:
        """What the algorithm chose for the budget, if it had a choice."""
        return self._choice.method

    @functools.cached_property
    def _choice(self) -> MethodChoice:
        return self.requested.for_budget(self.outline, **self.fitted_to)

    def problem_for_compiling(self) -> Problem:
        """The problem in the present bits, whose functions compare by all that the run uses."""
        return self.provenance.for_compiling(self._choice.algorithm.needs_function)

    @functools.cached_property
    def bare_problem(self) -> Problem:
        """The problem without its functions and data, which compiled code may not be given."""
        counts = {"n_obj": self.outline.n_obj, "n_constraints": self.outline.n_constraints}
        return self.unlabelled(self.problem.without_functions()).replace(**counts)

    def unlabelled(self, module: M) -> M:
        """The problem or the algorithm without the names that its programs do not depend on."""
        if self._reads_labels:
            return module
        if isinstance(module, Algorithm):
            return module.replace(name="")
        if getattr(module, "fn", None) is not None and self._needs_names:
            return module.replace(name=None, front=None)
        labels = "name", "objective_names", "variable_names", "constraint_names", "front"
        return module.replace(**dict.fromkeys(labels))

    @functools.cached_property
    def _needs_names(self) -> bool:
        return not is_built_in(self.problem) and needs_names(self.problem)

    @functools.cached_property
    def _reads_labels(self) -> bool:
        """Whether a part, engine or indicator is not ours, and so may."""
        return not of_structure(jax.tree.structure((self.requested, self.recorder))).is_ours

    @property
    def counts_known(self) -> bool:
        return None not in (self.problem.n_obj, self.problem.n_constraints)

    @property
    def answers_from_trials(self) -> bool:
        """Whether the answer is chosen from every evaluation, and not by the algorithm."""
        is_plain = self.aspiration is None and not self.problem.noisy
        return self.on_host and is_plain and self.algorithm.answers_from_trials

    @property
    def measures_answer(self) -> bool:
        """Whether the last evaluations give the answer its values."""
        return self.problem.noisy and not self.algorithm.estimates_values

    @functools.cached_property
    def answer_size(self) -> int:
        """How many points such an answer has at most."""
        return self._choice.algorithm.most_answers(self.outline)

    @property
    def is_wide(self) -> bool:
        """Whether a population larger than the answer was chosen, with batches of a usual size."""
        size = answer_size_of(self._choice.algorithm) or self.algorithm.pop_size
        return bool(self.method) and self.requested.batch_is_open and size < self.algorithm.pop_size

    @functools.cached_property
    def avoids_repeats(self) -> bool:
        """Whether a child that equals an earlier point is bred again. The papers evaluate it."""
        problem = self.problem
        is_discrete = problem.moves_points or not problem.space.layout.continuous_mask.all()
        return not self.problem.noisy and (is_discrete or self.algorithm.avoids_repeats)

    def has_recipe(self, recipe: dict[str, Any] | None) -> bool:
        """Returns whether a stored id and settings give the requested algorithm today."""
        stored = algorithm_from(recipe)
        if stored is None:
            return False
        return describe(stored.replace(name=self.requested.name)) == describe(self.requested)

    def with_counts(self, n_obj: int, n_constraints: int) -> Self:
        return self.replace(problem=self.problem.with_counts(n_obj, n_constraints))

    def knowing(self, count: int) -> Self:
        """The job whose method has room for so many points that came with their values."""
        if count <= self.fitted_to.get("known", 0):
            return self
        return self.replace(fitted_to=self.fitted_to | {"known": count})

    def in_bits(self, x64: bool, note: str) -> Self:
        """The same runs of a JAX function, in 64 bits or in 32."""
        with (settings := Settings(x64)).applied():
            problem = self.problem_for_compiling()
        return self.replace(problem=problem, settings=settings, precision_note=note, began_in=None)

    def replace(self, **changes: Any) -> Self:
        return dataclasses.replace(self, **changes)

    def check_budget(self) -> None:
        """Refuses a budget that cannot pay for the first population."""
        size, initial = self.algorithm.pop_size, self.initial
        if initial is not None and initial.values is not None:
            size -= len(initial.x)
        elif initial is not None:
            check_affordable(len(initial.x), self.budget, self.measures_answer)
        noisy = self.problem.noisy
        if self.budget < size + (LEAST_RESERVE if noisy else 0):
            self.algorithm.checked_budget(self.budget, noisy=noisy)

    def resuming(self, stored: Checkpoint) -> Self:
        """Returns the job with what a stored run has settled, such as its sizes and its bits."""
        with stored.trusting():
            job, header = self._in_precision_of(stored), stored.header
            if header["aspiration"] and job.aspiration is None:
                raise stored.refusal(f"aspiration={header['aspiration']}", "give an aspiration")
            if job.budget < header["budget"]:
                raise stored.refusal(
                    f"evaluations={header['budget']}, not {job.budget}",
                    "use at least that budget (stop_after pauses earlier)",
                )
            if header["counts_known"] and not job.counts_known:
                # Counts that do not fit are refused later, by name.
                with contextlib.suppress(InputError):
                    job = job.with_counts(*map(header["outline"].get, ("n_obj", "n_constraints")))
            if (recorder := job.recorder) is not None and "marks" in stored.arrays:
                later = recorder.marks[recorder.marks > header["budget"]]
                marks = np.concatenate([stored.arrays["marks"], later])
                job = job.replace(recorder=recorder.replace(marks=marks))
            return job._with_method_of(stored)._with_sizes_of(stored)

    def _in_precision_of(self, stored: Checkpoint) -> Self:
        """Outside JAX, every run goes on in float64."""
        job, began_in = self, stored.header["identity"]["precision"]
        if not (self.on_host or stored.has_trials) and (x64 := began_in == "float64") != is_x64():
            bits = 64 if x64 else 32
            note = f"The search is in {bits} bits, because the checkpoint began in them"
            job = self.in_bits(x64, stored.header["precision_note"] or note)
        return job.replace(began_in=began_in)

    def _with_method_of(self, stored: Checkpoint) -> Self:
        """The method stays, unless it has lost its gradients or a larger budget needs another."""
        header = stored.header
        # Another algorithm, which is refused later, may not take all that the stored one did.
        fitted_to = {k: v for k, v in header["fitted_to"].items() if k in self.fitted_to}
        if fitted_to.get("gradients"):
            fitted_to["gradients"] = self.fitted_to["gradients"]
        job = self.replace(fitted_to=fitted_to, began_with=None)
        if not (header["method"] and job.budget > header["budget"]):
            return job
        larger = job.replace(fitted_to=job.fitted_to | {"budget": job.budget})
        if describe(larger._choice.algorithm) == describe(job._choice.algorithm):
            return job
        return job.replace(fitted_to=larger.fitted_to | {"known": stored.n_points})

    def _with_sizes_of(self, stored: Checkpoint) -> Self:
        """Defaults may differ between versions, and an open batch size between devices."""
        header = stored.header
        if self.method or header["method"] or not header["counts_known"]:
            return self
        sizes = tuple(
            header["settings"][f"algorithm.{name}"] for name in ("pop_size", "batch_size")
        )
        if self.requested.batch_is_open or self.has_recipe(header["recipe"]):
            return self.replace(began_with=sizes, whole_batches=False)
        return self


def resolve(
    problem: Problem,
    algorithm: Any,
    *,
    evaluations: Any,
    seeds: Sequence[int],
    initial: Any,
    on_host: bool,
    aspiration: Any = None,
    history: Any = None,
    records: Any = None,
    workers: int = 1,
    loaded_from: Checkpoint | None = None,
) -> Job:
    """Checks the arguments, and returns their job.

    A run that is `loaded_from` a checkpoint has already paid for its first population.
    """
    requested = chosen_algorithm(algorithm)
    if is_traced((problem.space if problem.host else problem, requested, evaluations)):
        raise InputError("this call runs on the host; under jit or vmap, use jmoead.run")
    if on_host:
        requested.check_host_function()
    problem = problem.surveyed()
    budget = whole_number("evaluations", evaluations, 1, LARGEST_BUDGET)
    points = checked_initial(initial, problem, measured=on_host)
    if points is not None and points.values is not None:
        problem = problem.with_counts(*(values.shape[1] for values in points.values))
    if aspiration is not None:
        known = problem.n_obj or problem.maximize or problem.objective_names
        names = provisional_outline(problem).objective_names if known else None
        aspiration = np.atleast_2d(aspiration_rows(aspiration, names))
        problem = problem if known else problem.replace(n_obj=aspiration.shape[1])
    fitted_to = {"budget": budget, "known": len(points.x) if points else 0, "workers": workers}
    fitted_to |= {"aimed": aspiration is not None} | requested.offer_of(problem)
    if on_host and "gradients" in fitted_to:
        fitted_to["gradients"] = False
    job = Job(
        problem=problem,
        provenance=Provenance(problem),
        requested=requested,
        seeds=seeds,
        budget=budget,
        given=points,
        recorder=recorder_for(history, records, problem, np.int32(budget)),
        on_host=on_host,
        whole_batches=on_host,
        fitted_to=fitted_to,
        aspiration=aspiration,
        settings=Settings.of_host() if on_host else Settings(),
        loaded_from=None if loaded_from is None else loaded_from.header,
    )
    if not on_host:
        job = job.replace(problem=job.problem_for_compiling())
    if loaded_from is None:
        job.check_budget()
    return job


def chosen_algorithm(algorithm: Any) -> Algorithm[Any]:
    if algorithm is None or isinstance(algorithm, str):
        return algorithms.get("auto" if algorithm is None else algorithm)
    if not isinstance(algorithm, Algorithm):
        remedy = "; call it first" if callable(algorithm) else ""
        raise InputError(
            "algorithm must be an id or come from jmoead.algorithms, "
            f"not a {type(algorithm).__name__}{remedy}"
        )
    return algorithm


def algorithm_from(recipe: dict[str, Any] | None) -> Algorithm[Any] | None:
    """Returns the algorithm that a stored id and settings give, if they still give one."""
    try:
        return None if recipe is None else algorithms.get(recipe["id"], **recipe["settings"])
    except (InputError, TypeError):
        return None


def batch_size_on_cpu(algorithm: Algorithm[Any], outline: Outline) -> int:
    """The batch size that a CPU resolves: the paper's, unless the algorithm has its own."""
    with target("cpu"):
        return algorithm.resolve(outline).batch_size


def check_problem(problem: Any) -> None:
    if not isinstance(problem, Problem):
        remedy = "jmoead.Problem(fn, lower, upper)"
        if isinstance(problem, str):
            remedy = f"jmoead.problems.get({problem!r})"
        elif hasattr(problem, "n_ieq_constr"):
            remedy = "jmoead.Problem.from_pymoo(problem)"
        raise InputError(f"problem must be a Problem, not a {type(problem).__name__}; use {remedy}")


def provisional_outline(problem: Problem) -> Outline:
    """The outline, with a guess at any count that a host function has yet to show."""
    n_obj = problem.n_obj or len(problem.maximize or problem.objective_names or range(2))
    return problem.replace(n_obj=n_obj, n_constraints=problem.n_constraints or 0).outline


def checked_seeds(seed: Any, seeds: Any) -> Sequence[int]:
    """The seeds as numbers. A count stays a `range`, which takes no memory."""
    if is_key(seed) or is_key(seeds):
        raise InputError("a seed is a whole number, not a JAX key; jmoead.run takes keys")
    if seeds is None:
        return [whole_number("seed", 0 if seed is None else seed, 0, _LARGEST_SEED)]
    if seed is not None:
        raise InputError("give seed for one run or seeds for several, not both")
    if isinstance(seeds, str) or not np.iterable(seeds):
        return range(whole_number("seeds", seeds, 1, _LARGEST_SEED + 1))
    named = seeds.tolist() if hasattr(seeds, "tolist") else list(seeds)
    if not named:
        raise InputError("seeds is empty; give a count or at least one seed")
    return [whole_number("each seed", one, 0, _LARGEST_SEED) for one in named]
