"""A JAX problem's values with its equalities' signs, their Jacobian, and what that is charged."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmoead.core.outline import Outline
from jmoead.problem.functions import Signed
from jmoead.problem.problem import Problem
from jmoead.problem.repair import unmarked
from jmoead.xla.derivatives import can_trace

# In evaluations. A forward pass is charged as a finite difference would be.
_FORWARD_PASS, _BACKWARD_PASS = 1, 2


def least_jacobian_cost(outline: Outline) -> int:
    """The evaluations that a Jacobian is charged, beside its point's, in the cheaper mode."""
    return min(_forward_cost(outline), _backward_cost(outline))


def _forward_cost(outline: Outline) -> int:
    return _FORWARD_PASS * int(outline.layout.continuous_mask.sum())


def _backward_cost(outline: Outline) -> int:
    return _BACKWARD_PASS * (outline.n_obj + outline.n_constraints)


@dataclasses.dataclass(frozen=True)
class Differentiable:
    """A problem without noise, as a function of one flat row, of which any repair is a part.

    Objectives are all minimised.
    """

    problem: Problem

    def at(self, x: Array) -> Signed:
        problem, has_left = self.problem, jnp.bool_(False)
        if problem.moves_points:
            source = x if self._repair_has_slopes else lax.stop_gradient(x)
            rows, marks = unmarked(problem.space, problem.repaired(source[None]))
            # A repair without slopes passes on those of the point itself.
            x, has_left = rows[0] + (x - source), marks[0]
        signed = problem.functions.signed(problem.space.layout.for_jax(x), x.dtype)
        return signed._replace(f=jnp.where(has_left, jnp.nan, problem.outline.flip(signed.f)))

    def linearised(self, x: Array) -> tuple[Signed, Array]:
        """The values, and the Jacobian of `f` and then `c`, which is 0 for a discrete variable."""
        return self._forwards(x) if self._goes_forwards else self._backwards(x)

    @property
    def jacobian_cost(self) -> int:
        return (_forward_cost if self._goes_forwards else _backward_cost)(self.problem.outline)

    @functools.cached_property
    def _goes_forwards(self) -> bool:
        outline = self.problem.outline
        is_cheaper = _forward_cost(outline) <= _backward_cost(outline)
        return is_cheaper and can_trace(self._forwards, jnp.zeros(outline.n_var, float))

    @functools.cached_property
    def _repair_has_slopes(self) -> bool:
        slopes = jax.grad(lambda x: self.problem.repaired(x).sum())
        return can_trace(slopes, jnp.zeros(self.problem.n_var, float))

    def _stacked(self, x: Array) -> tuple[Array, Signed]:
        signed = self.at(x)
        return jnp.concatenate([signed.f, signed.c]), signed

    def _forwards(self, x: Array) -> tuple[Signed, Array]:
        moves = self.problem.space.layout.continuous_mask
        columns, places = np.flatnonzero(moves), np.maximum(moves.cumsum() - 1, 0)

        def of_continuous(own: Array) -> tuple[Array, Signed]:
            return self._stacked(jnp.where(moves, own[places], x))

        jacobian, signed = jax.jacfwd(of_continuous, has_aux=True)(x[columns])
        return signed, jnp.where(moves[None], jacobian[:, places], 0)

    def _backwards(self, x: Array) -> tuple[Signed, Array]:
        jacobian, signed = jax.jacrev(self._stacked, has_aux=True)(x)
        return signed, jnp.where(self.problem.space.layout.continuous_mask[None], jacobian, 0)
