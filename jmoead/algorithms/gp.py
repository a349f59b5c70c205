"""MOEA/D on Gaussian processes, for functions that are costly to evaluate."""

from jmoead.algorithms.registry import recipe
from jmoead.engines.surrogate import Surrogate


@recipe("moead-gp", "this library")
def moead_gp() -> Surrogate:
    """Gaussian processes choose each point; for budgets of tens to hundreds of evaluations.

    Each objective and constraint has a model, and so has the chance of failure. MOEA/D searches
    them for one proposal in each direction, and those with the most expected hypervolume are
    evaluated. `pop_size` is the size of the first design. The answer is the feasible front of all
    that was evaluated, cut to about 100 points.
    """
    return Surrogate()
