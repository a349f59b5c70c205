"""Replacement of the slot that gains most, from MOEA/D-GRA."""

from typing import Any

from jax import Array

from jmoead.core.draws import Draws
from jmoead.core.population import Population
from jmoead.parts.mating import Pool
from jmoead.parts.replacement.base import Replacement
from jmoead.parts.view import View
from jmoead.xla.reductions import least_below


class LargestGain(Replacement):
    """A child takes the one slot, of all, that it improves by the largest fraction (MOEA/D-GRA)."""

    def bids(self, state: Any, view: View, child: Population, pool: Pool, draws: Draws) -> Array:
        contest = view.contest(child)
        return least_below(contest.challenger / contest.holder, 1.0)[None]
