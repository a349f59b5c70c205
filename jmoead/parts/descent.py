"""Gradient steps on one subproblem: the smooth loss, and the optimiser that descends it."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jmoead.core.pytree import number, static
from jmoead.core.space import Space
from jmoead.errors import InputError
from jmoead.ops.steps.rprop import Rprop
from jmoead.parts.base import Part

# No objective's share of the loss falls below about exp(-LARGEST_LOGIT).
LARGEST_LOGIT = 7.0


class Walker(NamedTuple):
    """One subproblem's descent.

    Attributes:
        x: The point to evaluate next, (n_var,).
        logits: The logarithms of the multipliers of the objectives, then of the constraints.
        optimizer: The optimiser's state.
    """

    x: Array
    logits: Array
    optimizer: Any


class Descent(Part):
    """Descends a smooth Tchebycheff function with exponential multipliers.

    With d the scaled objectives, a the point of the subproblem's ray that has the same sum, and c
    the scaled constraints, the loss is μ log Σ exp(b + (d - a) / μ) + μ Σ exp(b' + c / μ). The
    logits b and b' add up past misses, so the descent ends on the ray and on the edge of the
    feasible region although μ stays large, on concave fronts too.

    Attributes:
        optimizer: An optax optimiser. It sees the variables in the bounds' structure, scaled to
            the unit box, in which an unbounded one's start ± scale lies. None leaves the choice
            to the engine: Rprop for a walker, which finds each variable's step size itself.
        smoothing: μ.
        multiplier_rate: The most that a logit changes in a step.
    """

    optimizer: Any = static(default=None)
    smoothing: float = number(default=0.1, low=1e-6)
    multiplier_rate: float = number(default=0.3)

    def resolve(self, sizes: Any) -> "Descent":
        if not all(callable(getattr(self._optimizer, name, None)) for name in ("init", "update")):
            raise InputError("optimizer must be an optax optimiser, such as optax.adam(1e-2)")
        return self

    def walker_at(self, x: Array, n_terms: int, space: Space) -> Walker:
        optimizer = self.optimizer_at(_unit(x, space), space)
        return Walker(x, jnp.zeros(n_terms, x.dtype), optimizer)

    def optimizer_at(self, position: Array, space: Space) -> Any:
        """The optimiser's first state, at a flat position in the unit box."""
        return self._optimizer.init(_tree(position, space))

    def misses(self, offset: Array, direction: Array, constraints: Array) -> Array:
        """How far each objective is above the ray, and each constraint above 0, in units of μ."""
        above = offset - direction * (offset.sum() / direction.sum())
        return jnp.concatenate([above, constraints]) / self.smoothing

    def multipliers(self, logits: Array, misses: Array, n_obj: int) -> tuple[Array, Array]:
        """The loss's derivatives by the scaled objectives and by the scaled constraints."""
        logits = logits + misses
        objectives = jnp.maximum(logits[:n_obj] - logits[:n_obj].max(), -LARGEST_LOGIT)
        return jax.nn.softmax(objectives), jnp.exp(jnp.minimum(logits[n_obj:], 2 * LARGEST_LOGIT))

    def stepped(
        self, walker: Walker, value: Array, gradient: Array, misses: Array, space: Space
    ) -> Walker:
        """The walker after one step. `gradient` is finite, and 0 for what must not move."""
        box, x = space.box, walker.x
        gradient = space.layout.by_block(
            lambda block: block.kind.slope(gradient[block.columns], x[block.columns]), gradient
        )
        slope = gradient * (box.upper - box.lower)
        step, optimizer = self.step_from(_unit(x, space), slope, walker.optimizer, value, space)
        step = jnp.where(box.layout.integer_mask, 0, step)
        logits = walker.logits + self.multiplier_rate * jnp.clip(misses, -1, 1)
        place = space.coordinates(x)
        # Rprop limits its steps, so those grow with an unbounded variable's range.
        lower, upper = box.step_bounds(place) if self.optimizer is None else (box.lower, box.upper)
        moved = box.clip(place + step * (upper - lower))
        return Walker(
            x=space.at(moved).astype(x.dtype),
            logits=jnp.clip(logits, -LARGEST_LOGIT, LARGEST_LOGIT),
            optimizer=optimizer,
        )

    def step_from(
        self, position: Array, slope: Array, state: Any, value: Array, space: Space
    ) -> tuple[Array, Any]:
        """The optimiser's finite step from a flat position in the unit box, and its next state."""
        updates, state = self._update(_tree(slope, space), state, _tree(position, space), value)
        step = jnp.concatenate([leaf.ravel() for leaf in jax.tree.leaves(updates)])
        return jnp.where(jnp.isfinite(step), step, 0), state

    @property
    def _optimizer(self) -> Any:
        return Rprop() if self.optimizer is None else self.optimizer

    def _update(self, slope: Any, state: Any, position: Any, value: Array) -> tuple[Any, Any]:
        if self.optimizer is None:
            return self._optimizer.update(slope, state, position)
        import optax

        optimizer = optax.with_extra_args_support(self.optimizer)
        update = functools.partial(
            optimizer.update, slope, state, position, value=value, grad=slope
        )
        try:
            return update()
        except TypeError:
            # Any other fault is raised again, even with a function to search along.
            jax.eval_shape(lambda: update(value_fn=lambda position: value))
            raise InputError(
                "the optimizer's line search would evaluate outside the budget; "
                "leave it out, as in optax.lbfgs(0.1, linesearch=None)"
            ) from None


def _unit(x: Array, space: Space) -> Array:
    box = space.box
    width = box.upper - box.lower
    return (space.coordinates(x) - box.lower) / jnp.where(width > 0, width, 1)


def _tree(row: Any, space: Space) -> Any:
    """A flat row in the bounds' structure, with integer leaves left as floats."""
    return dataclasses.replace(space.layout, integer=bytes(space.n_var), kinds=None).unflatten(row)
