"""What an engine writes: how children are made and taken in, and what it needs of a run."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar, cast

import jax.numpy as jnp
from jax import Array

from jmoead.core.draws import Draws
from jmoead.core.outline import Outline
from jmoead.core.population import Population
from jmoead.core.pytree import Module, size, static
from jmoead.core.shapes import PerPoint, Points, Tags
from jmoead.core.space import in_jax
from jmoead.core.values import Evaluation
from jmoead.engines.noise.measurement import REPEATS, Effort, Estimates, reserve_of
from jmoead.engines.state import Batch, State
from jmoead.errors import InputError
from jmoead.ops.weights import default_size
from jmoead.problem.known import Survey
from jmoead.problem.problem import Problem
from jmoead.xla.platform import per_device

S = TypeVar("S", bound=State)


class MethodChoice(NamedTuple):
    """The algorithm to run, and a phrase that says what was chosen, if there was a choice."""

    algorithm: Any
    method: str | None = None


class Engine(Module, abc.ABC, Generic[S]):
    """The half of an `Algorithm` that a subclass writes. Users call the other half.

    Write `breed` and `take_in`, and if need be `resolve`, `begin`, `end_generation` and `answer`.
    All but `offer_of`, `for_budget` and `resolve` see one run, with its sizes resolved.

    Attributes:
        name: The id shown in results and tables. It is only a label.
        pop_size: Any size from 4 up. None chooses one of at least 100 that suits the objectives.
        batch_size: How many children are made from one snapshot of the population, at most one
            generation's. None and "auto" follow the paper on a CPU, and take a whole generation on
            an accelerator.
        avoids_repeats: Whether a child that equals an earlier point is bred again where a function
            outside JAX would evaluate it. The papers evaluate it.
        is_slow_to_compile: Whether it pays to compile it apart from even a built-in problem, so
            that problems of one shape share its programs.
        repairs_own_points: Whether `evaluate` makes points beside the batch's, which is repaired
            already, and so gets the problem with its repair.
    """

    name: str = static(default="custom")
    pop_size: int = size(default=None, low=4)
    batch_size: Any = size(default=None, words=("auto",))

    avoids_repeats: ClassVar[bool] = False
    is_slow_to_compile: ClassVar[bool] = False
    repairs_own_points: ClassVar[bool] = False

    @abc.abstractmethod
    def breed(self, state: S, ids: PerPoint) -> tuple[Points, PerPoint, Tags]:
        """A valid point for each id, the slot that it is bred for, and its tags."""

    @abc.abstractmethod
    def take_in(self, state: S, children: Population, batch: Batch, aux: Tags) -> S:
        """Takes in evaluated children of one generation, which the counts do not include yet.

        Padding, which comes last, and failed children are not `valid`.
        """

    def offer_of(self, problem: Problem) -> dict[str, bool]:
        """What `for_budget` is to know of a problem's functions, as further keywords."""
        return {}

    def for_budget(
        self,
        outline: Outline,
        budget: int,
        *,
        known: int = 0,
        workers: int = 1,
        aimed: bool = False,
    ) -> MethodChoice:
        """The algorithm to run for this problem and budget. Most return themselves.

        Args:
            outline: The problem's outline. A first design may not depend on its counts of
                objectives and constraints, which a host function has yet to show.
            budget: The evaluations to be spent.
            known: How many initial points there are.
            workers: How many points can be evaluated at once.
            aimed: Whether the run is aimed at an aspiration.
        """
        return MethodChoice(self)

    def resolve(self, outline: Outline) -> Self:
        """A copy with sizes that fit the problem. Resolving twice must change nothing."""
        sized = self.replace(pop_size=self.pop_size or default_size(outline.n_obj))
        return sized._with_batch_size(on_cpu=sized.generation_size)

    def first_points(self, key: Array, problem: Problem) -> Array:
        """The flat points of the first population, (pop_size, n_var)."""
        shape = (self.resolve(problem.outline).pop_size, problem.n_var)
        unit = Draws.from_words(Draws.words_of(key)).uniform("first population", shape)
        return in_jax(problem.space).from_unit(unit)

    def seat(self, first: Population, known: Array) -> Population:
        """The first population in the order of its slots. `known` marks the user's points."""
        return first

    def constraint_scale(self, first: Population) -> Array | None:
        """What each constraint is divided by in a violation, given the first population."""
        return None

    def begin(self, state: State) -> S:
        """The engine's own state, made from the common fields with the first population."""
        return cast(S, state)

    def heeding(self, state: S, survey: Survey) -> S:
        """A new run's state for a problem with known constraints, to which points are moved."""
        return state

    def remember(self, state: S, points: Population, count: Any) -> S:
        """A new run's state with the first `count` of `points` in its archive or its model.

        They are at most `memory_size`, the best first, and may be more than the population holds.
        """
        return state

    def hand_out(self, state: S, batch: Batch) -> S:
        """Notes the `real` rows as pending. A loop with one batch out at a time may skip this."""
        return state

    def evaluate(self, state: S, batch: Batch, problem: Problem) -> tuple[Evaluation, Tags]:
        """A batch's values and `aux`. An engine that overrides it compiles with the problem."""
        return problem.evaluate_rows(batch.x, state.noise_keys(batch)), None

    def over_children(self, loop: Callable[[S], S], state: S) -> S:
        """Runs a generation's compiled loop, in which the state may hold more than outside it."""
        return loop(state)

    def end_generation(self, state: S) -> S:
        """Does the periodic work. It may lower `remaining` for the next generation, down to 1."""
        return state

    def answer(self, state: S) -> Population:
        """The points of the result."""
        return state.population

    def noise_streams(self, state: S, ids: PerPoint, tags: Tags) -> PerPoint:
        """For a noisy problem, an int32 for each child. Equal ones give equal random numbers."""
        return ids

    def candidates(self, state: S) -> Population:
        """For a noisy problem, the points from which those that are measured are chosen."""
        return self.answer(state)

    def measuring_effort(self, state: S) -> Effort:
        """What that measurement takes: at most the budget beyond `state.search_budget`."""
        return Effort(reserve_of(state.budget), jnp.int32(REPEATS))

    def estimates(self, state: S) -> Estimates:
        """The answer to a noisy problem, from an engine that `estimates_values`."""
        raise NotImplementedError

    @property
    def estimates_values(self) -> bool:
        """Whether a model gives a noisy problem's values, so that the answer is not measured."""
        return False

    @property
    def generation_size(self) -> int:
        """The most children that a generation has, once the sizes are resolved."""
        return self.pop_size

    @property
    def memory_size(self) -> int:
        """The most points that `remember` takes, once the sizes are resolved."""
        return self.pop_size

    @property
    def has_memory(self) -> bool:
        """Whether `remember` keeps anything, so that `refresh` evaluates the answer too."""
        return type(self).remember is not Engine.remember

    @property
    def answers_from_trials(self) -> bool:
        """Whether a run that keeps every evaluation takes the best of them in place of `answer`."""
        return False

    def most_answers(self, outline: Outline) -> int:
        """The most points of an answer that is taken from every evaluation."""
        return self.resolve(outline).pop_size

    @property
    def needs_function(self) -> bool:
        """Whether the engine evaluates in a way of its own, such as with gradients."""
        return type(self).evaluate is not Engine.evaluate

    def check_host_function(self) -> None:
        """Raises an `InputError` if the engine cannot work from reported values alone."""
        if self.needs_function:
            raise InputError(
                f"{self.name} calls the problem's function itself; "
                "write fn with jax.numpy and use jmoead.minimize"
            )

    @property
    def batch_is_open(self) -> bool:
        """Whether the batch size is left to the device."""
        return self.batch_size in (None, "auto")

    def with_sizes(self, pop_size: int, batch_size: int) -> Self:
        """A copy that goes on with a run of these resolved sizes, whichever device chose them."""
        return self.replace(batch_size=batch_size)

    def for_state(self, state: S) -> Self:
        """A copy resolved to the sizes of the run that `state` belongs to."""
        if self.pop_size not in (None, state.population.size):
            raise InputError(
                f"the state has {state.population.size} points but pop_size is {self.pop_size}; "
                "use the algorithm that made the state"
            )
        return self.with_sizes(state.population.size, state.batch_size).resolve(state.outline)

    def _with_batch_size(self, on_cpu: int) -> Self:
        """A copy with `batch_size` resolved; an open one becomes `on_cpu` there."""
        wanted = self.batch_size
        if self.batch_is_open:
            wanted = per_device(cpu=on_cpu, accelerator=self.generation_size)
        return self.replace(batch_size=min(wanted, self.generation_size))
