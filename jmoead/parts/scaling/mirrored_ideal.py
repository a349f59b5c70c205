"""The reference point of MOEA/D-IP."""

import jax.numpy as jnp
from jax import Array

from jmoead.parts.scaling.ideal import IdealPoint


class MirroredIdeal(IdealPoint):
    """Measures from -z, the mirror image of the best values seen, which widens the early search.

    It suits objectives whose best values are near zero: the farther the front is from the origin,
    the more subproblems aim past its ends.

    Differs from the paper:
        The paper allows no negative objective, for which -z would lie above z and better points
        would cost more. Such an objective is measured from z, as usual: the point is -|z|.
    """

    def reference(self, ideal: Array) -> Array:
        return -jnp.abs(ideal)
