"""Choosing among crossovers by a bandit, from MOEA/D-FRRMAB."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jmoead.core.draws import Draws
from jmoead.core.pytree import number, share
from jmoead.parts.variation.choice import OperatorChoice
from jmoead.parts.view import Outcome, View
from jmoead.xla.reductions import count, first_true, short_argmin, total

_UNUSED = -1
_NEWTON_STEPS = 4


class _Window(NamedTuple):
    own: tuple[Any, ...]
    choices: Array
    gains: Array
    chances: Array


class Bandit(OperatorChoice):
    """A crossover that makes each child with the operator of the best confidence bound (FRRMAB).

    An operator's reward is the sum of its children's relative gains in a window of the latest
    children. Rewards are multiplied by D^rank and scaled to sum to 1, and an operator that made n
    of the window's W children gets C √(2 ln W / n) on top.

    That rule would give a whole batch one operator. So each child of a batch draws its own, by the
    shares of the window at which all bounds are equal, and the window holds at least a batch.

    Attributes:
        operators: The crossovers.
        exploration: C.
        rank_decay: D.
        window_share: W as a share of the population.
    """

    exploration: float = number(default=5.0, low=1e-3, high=1e6)
    rank_decay: float = number(default=1.0, low=1e-3, high=1)
    window_share: float = share(default=0.5, high=100)

    def init(self, view: View) -> _Window:
        k = len(self.operators)
        size = max(int(self.window_share * view.population.size), view.batch_size, k)
        own = tuple(each.init(view) for each in self.operators)
        return _Window(own, jnp.full(size, _UNUSED, jnp.int32), jnp.zeros(size), jnp.full(k, 1 / k))

    def choose(self, state: _Window, draws: Draws) -> Array:
        k = len(self.operators)
        thresholds = total(jnp.where(np.tri(k - 1, k, dtype=bool), state.chances[None], 0))
        return count(draws.uniform("choice") > thresholds)

    def after_children(self, state: _Window, view: View, outcome: Outcome) -> _Window:
        valid, size = outcome.children.valid, len(state.choices)
        # Padding comes last, where a batch's failures cannot be told from it.
        made = 1 if len(valid) == 1 else len(valid) - first_true(valid[::-1])
        choices, gains = (
            lax.dynamic_slice_in_dim(jnp.concatenate([old, new]), made, size)
            for old, new in ((state.choices, outcome.tags.choice), (state.gains, outcome.gain))
        )
        kinds = np.arange(len(self.operators), dtype=np.int32)
        mine = choices[None] == kinds[:, None]
        rewards, uses = total(jnp.where(mine, gains[None], 0)), count(mine).astype(float)
        ties = (rewards[None] == rewards[:, None]) & (kinds[None] < kinds[:, None])
        rank = count((rewards[None] > rewards[:, None]) | ties)
        credit = rewards * self.rank_decay ** rank.astype(float)
        credit /= jnp.maximum(credit.sum(), jnp.finfo(credit.dtype).tiny)
        bonus = self.exploration * jnp.sqrt(2 * jnp.log(jnp.maximum(uses.sum(), 2)))
        if len(valid) == 1:
            chances = (kinds == short_argmin(-credit - bonus / jnp.sqrt(uses))).astype(float)
        else:
            chances = _level_shares(credit, bonus / np.sqrt(size).item())
        own = super().after_children(state, view, outcome).own
        return _Window(own, choices, gains, chances)


def _level_shares(credit: Array, bonus: Array) -> Array:
    """The shares p, summing to 1, for which credit + bonus / √p is the same for all."""
    gaps, level = (credit.max() - credit) / bonus, jnp.ones_like(bonus)
    # The root of the shares' sum has a reciprocal that is nearly linear in the level.
    for _ in range(_NEWTON_STEPS):
        roots = 1 / (level + gaps)
        shares = roots**2
        level += shares.sum() * (jnp.sqrt(shares.sum()) - 1) / (roots**3).sum()
    return shares / shares.sum()
