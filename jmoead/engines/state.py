"""What passes between an algorithm's transitions: the state of a run, and a batch of points."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jmoead.core import empty_arrays
from jmoead.core.draws import Draws
from jmoead.core.outline import Outline
from jmoead.core.population import Population
from jmoead.core.pytree import Module, static
from jmoead.core.shapes import PerPoint, Points, Scalar, Tags
from jmoead.core.space import Space
from jmoead.engines.noise.measurement import reserve_of


class State(Module):
    """Everything a run needs to go on. Engines add their own fields.

    Attributes:
        key: The two words that all random draws derive from.
        evaluations: How many points have come back.
        outstanding: How many were proposed and have not.
        budget: The count planned.
        failures: How many evaluations gave NaN or an infinite value.
        generation: How many generations have ended.
        first_born: What `evaluations` was when this generation began.
        remaining: How many more points must come back before it ends.
        constraint_scale: What each constraint is divided by in a violation, if by anything.
        measurement: For a noisy problem, the `Measurement` of the answer.
        hides_empty_arrays: Whether arrays without entries, such as `g` where nothing constrains,
            are no leaves. So it is in the states that users get, which Orbax can then save.
    """

    population: Population
    space: Space
    key: Array
    evaluations: Scalar
    outstanding: Scalar
    budget: Scalar
    failures: Scalar
    generation: Scalar
    first_born: Scalar
    remaining: Scalar
    constraint_scale: Array | None = None
    measurement: Any = None
    outline: Outline = static()
    batch_size: int = static()
    hides_empty_arrays: bool = static(default=False)

    def common(self) -> "State":
        """What every engine's state has, for a successor that lives inside this one."""
        shared = {name: getattr(self, name) for name in State.__dataclass_fields__}
        return State(**shared).replace(hides_empty_arrays=False)

    @staticmethod
    def _flattened(values: dict[str, Any]) -> dict[str, Any]:
        return _with_empty_arrays(empty_arrays.hidden, values)

    @staticmethod
    def _unflattened(values: dict[str, Any]) -> dict[str, Any]:
        return _with_empty_arrays(empty_arrays.shown, values)

    @property
    def search_budget(self) -> Scalar:
        """The budget without the evaluations that measure a noisy problem's answer."""
        return self.budget if self.measurement is None else self.budget - reserve_of(self.budget)

    @property
    def progress(self) -> Scalar:
        """The share of `search_budget` that is spent."""
        share = self.evaluations.astype(float) / self.search_budget.astype(float)
        return share if self.measurement is None else jnp.clip(share, 0, 1)

    @property
    def measured_until(self) -> Scalar:
        """Where the latest measurement ends. It takes any rest that is too small for a search."""
        own = self.measurement
        is_last = (own.used > 0) & (own.ends + own.period > self.search_budget)
        return jnp.where(is_last, self.budget, jnp.where(own.used > 0, own.ends, 0))

    @property
    def is_measuring(self) -> Scalar:
        return self.evaluations < self.measured_until

    @property
    def arrived(self) -> Scalar:
        """How many points have come back in this generation."""
        return self.evaluations - self.first_born

    @property
    def generation_over(self) -> Scalar:
        return (self.remaining <= 0) | (self.evaluations >= self.budget)

    def turn_of(self, ids: Array) -> Array:
        """Each id's place in this generation. Ids past its end go round it again."""
        return lax.rem(ids - self.first_born, jnp.maximum(self.arrived + self.remaining, 1))

    def child_draws(self, born: Array) -> Draws:
        """The draws that belong to the child with this id."""
        return Draws.from_words(self.key).fork("child").fork(born)

    def generation_draws(self) -> Draws:
        return Draws.from_words(self.key).fork("generation").fork(self.generation)

    def noise_keys(self, batch: "Batch") -> Array | None:
        """The key that a noisy problem evaluates each point with."""
        if batch.sampling is None:
            return None
        noise = Draws.from_words(self.key).fork("noise")
        return jax.vmap(lambda stream: noise.fork(stream).key("key"))(batch.sampling.stream)


def _with_empty_arrays(change: Callable[..., Any], values: dict[str, Any]) -> dict[str, Any]:
    if not values["hides_empty_arrays"]:
        return values
    return change(values, tuple(getattr(values["evaluations"], "shape", ())))


class Sampling(NamedTuple):
    """How the points of a noisy problem are evaluated.

    Attributes:
        row: Each one's row in the measurement of the answer, or -1 for a point of the search.
        stream: Points with the same stream get the same random numbers.
    """

    row: PerPoint
    stream: PerPoint


class Batch(Module):
    """Points that wait for their values, with all that the engine needs to take them back.

    Attributes:
        x: Flat points; `problem.evaluate` takes them as they are.
        real: The rows that count. The rest is padding at the end of a generation or of the budget,
            and its values are ignored. To hand back only some rows, narrow this mask.
        ids: How many points were issued before each. A point's draws follow from its id.
        subproblem: The slot that each was bred for.
        tags: What the engine and its parts noted about each.
        sampling: None unless the problem is noisy.
    """

    x: Points
    real: PerPoint
    ids: PerPoint
    subproblem: PerPoint
    tags: Tags = None
    sampling: Any = None
