"""An archive kept by a generational survival, from EAG-MOEA/D."""

from typing import Any, Self

from jmoead.core.population import Population
from jmoead.core.pytree import slot
from jmoead.parts.archives.base import Archive
from jmoead.parts.base import Sizes
from jmoead.parts.survival.base import Survival
from jmoead.parts.survival.crowding import CrowdedFronts
from jmoead.parts.view import Brood, View


class SurvivalArchive(Archive):
    """A second population of the same size: the survivors among itself and each generation."""

    survival: Survival = slot(Survival, default=CrowdedFronts())

    def resolve(self, sizes: Sizes) -> Self:
        return self.replace(survival=self.survival.resolve(sizes))

    def init(self, view: View) -> tuple[Population, Any]:
        return view.population, self.survival.init(view)

    def update(self, state: Any, view: View, brood: Brood) -> tuple[Population, Any]:
        kept, own = state
        points = kept.join(brood.children)
        own, kept, *_ = self.survival.surviving_points(own, view, points, kept.size, brood.draws)
        return kept, own

    def points(self, state: Any) -> Population:
        return state[0]
