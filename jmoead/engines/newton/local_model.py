"""A goal and the constraints around one point, scaled so that float32 can solve for a step."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jmoead.engines.newton.goals import AUGMENTATION, Goal
from jmoead.ops.steps.curvature import Curvature
from jmoead.ops.steps.quadratic_program import Hessian, Program, solve
from jmoead.problem.functions import Signed
from jmoead.xla.products import product

_LEAST_PRICE, _LEAST_CURVATURE = 0.1, 3e-3
# A step aims inside a limit by this share of the ranges, and by this many roundings of x.
_MARGIN, _ROUNDINGS = 2e-6, 8
# A step heeds only so many constraints, the nearest, since its time grows with their cube.
_MOST_CONSTRAINTS = 128


class LocalModel(NamedTuple):
    """A row for each objective and then each constraint, by steps of which 1 is the trust radius.

    Attributes:
        slopes: (rows, n_var). Each constraint's has the length 1, as has the goal's steepest.
        factors: What each row's own values are multiplied by.
        origins: What is first taken from them: the objectives here, and minus the margins.
        handicaps: How far each of the goal's terms is below the largest here.
        unit: The goal's cost for which a row's 1 stands.
        penalty: What a step would pay for a unit of violation, and so the largest multiplier.
    """

    slopes: Array
    factors: Array
    origins: Array
    handicaps: Array
    is_equality: Array
    unit: Array
    radius: Array
    penalty: Array

    @classmethod
    def of(
        cls, goal: Goal, here: Signed, slopes: Array, rounding: Array, radius: Array, penalty: Array
    ) -> "LocalModel":
        """From the `slopes` and each variable's `rounding`, both by shares of the ranges."""
        n_obj = len(here.f)
        of_f, of_c = jnp.split(_lengths(slopes), [n_obj])
        steepness = (goal.weights * of_f * jnp.where(goal.counted, 1, AUGMENTATION)).max()
        unit = radius * jnp.where(steepness > 0, steepness, 1)
        margins = _MARGIN * of_c + _ROUNDINGS * product(jnp.abs(slopes[n_obj:]), rounding)
        # A constraint without a slope is measured by its value.
        of_c = jnp.where(of_c > 0, of_c, jnp.where(here.c != 0, jnp.abs(here.c), 1))
        factors = jnp.concatenate([goal.weights / unit, 1 / (radius * of_c)])
        factors = jnp.where(jnp.isfinite(factors), factors, 0)
        terms = goal.terms(here.f)
        return cls(
            slopes=slopes * (radius * factors)[:, None],
            factors=factors,
            origins=jnp.concatenate([here.f, jnp.where(here.is_equality, 0, -margins)]),
            handicaps=(terms.max() - terms) / unit,
            is_equality=here.is_equality,
            unit=unit,
            radius=radius,
            penalty=penalty,
        )

    def rows_at(self, values: Signed) -> Array:
        return self.factors * (jnp.concatenate([values.f, values.c]) - self.origins)

    def foreseen(self, here: Signed, step: Array) -> Array:
        """The rows after a step, if they were linear."""
        return self.rows_at(here) + product(self.slopes, step)

    def solver(self, curvature: Curvature, room: Array) -> Callable[[Array], tuple[Array, Array]]:
        """A function from the rows' constants to the best step and its multipliers.

        `room` is the least and the greatest step, (2, n_var). The program has one more variable,
        which bounds the goal's terms.
        """
        n_obj, dtype = len(self.handicaps), self.slopes.dtype
        is_objective = lax.iota(jnp.int32, len(self.slopes)) < n_obj
        is_equality = jnp.pad(self.is_equality, (n_obj, 0))
        handicaps = jnp.pad(self.handicaps, (0, len(self.is_equality)))
        is_heeded = handicaps < jnp.inf
        rows = jnp.column_stack(
            [jnp.where(is_heeded[:, None], self.slopes, 0), -is_objective.astype(dtype)]
        )
        # No step changes a row by more, so a larger constant would only cost digits.
        reach = jnp.abs(rows).sum(1).max() + 1
        diagonal, vectors, signs = curvature.hessian(self.radius**2 / self.unit, _LEAST_CURVATURE)
        hessian = Hessian(
            jnp.append(diagonal, _LEAST_CURVATURE), jnp.pad(vectors, ((0, 0), (0, 1))), signs
        )
        slope = jnp.append(AUGMENTATION * self.slopes[:n_obj].sum(0), jnp.ones((), dtype))
        lower, upper = jnp.append(room[0], -2 * reach), jnp.append(room[1], 2 * reach)
        most = jnp.where(is_objective, 2, self.penalty)

        def solved(constants: Array) -> tuple[Array, Array]:
            constants = jnp.clip(
                constants - handicaps, -3 * reach, jnp.where(is_objective, 1, 3) * reach
            )
            by_row = rows, constants, jnp.where(is_equality, -most, 0), most
            if len(self.is_equality) <= _MOST_CONSTRAINTS:
                step, multipliers = solve(Program(hessian, slope, lower, upper, *by_row))
            else:
                urgency = jnp.where(is_objective | is_equality, jnp.inf, constants)
                kept = lax.top_k(urgency, n_obj + _MOST_CONSTRAINTS)[1]
                step, own = solve(Program(hessian, slope, lower, upper, *(a[kept] for a in by_row)))
                multipliers = jnp.zeros_like(constants).at[kept].set(own)
            return jnp.nan_to_num(step[:-1]), jnp.nan_to_num(multipliers)

        return solved

    def prices(self, multipliers: Array) -> Array:
        """A price for each constraint's violation, above its multipliers in these solutions."""
        largest = jnp.abs(multipliers[:, len(self.handicaps) :]).max(0)
        return jnp.clip(1.5 * largest, _LEAST_PRICE, self.penalty)

    def gain(self, here: Signed, rows: Array, prices: Array) -> Array:
        """By how much the goal's cost and the priced violations are lower there than here."""
        n_obj = len(self.handicaps)

        def violations(rows: Array) -> Array:
            return jnp.maximum(rows[n_obj:], jnp.where(self.is_equality, -rows[n_obj:], 0))

        cost = (rows[:n_obj] - self.handicaps).max() + AUGMENTATION * rows[:n_obj].sum()
        return (prices * (violations(self.rows_at(here)) - violations(rows))).sum() - cost

    def in_own_units(self, multipliers: Array) -> Array:
        """The multipliers of the Lagrangian, for the values as the problem gives them."""
        is_objective = lax.iota(jnp.int32, len(multipliers)) < len(self.handicaps)
        own = jnp.where(is_objective, multipliers + AUGMENTATION, multipliers)
        return own * self.factors * self.unit


def _lengths(rows: Array) -> Array:
    """Each row's length, also where its square would overflow."""
    largest = jnp.abs(rows).max(1)
    return largest * jnp.linalg.norm(rows / jnp.where(largest > 0, largest, 1)[:, None], axis=1)
