"""An evolution strategy over the decomposition."""

from jmoead.algorithms.registry import recipe
from jmoead.engines.strategy.engine import Strategy


@recipe("moead-es", "this library")
def moead_es() -> Strategy:
    """An evolution strategy for many variables or much noise, whose subproblems share one curve.

    Every subproblem's point lies on one smooth curve through the variables' space, or on a surface
    with more objectives, so a probe for any of them teaches all. Time and memory are linear in the
    variables. It is a local search: it begins near the centre of the box, at an `Unbounded`
    variable's start, or at the `initial` points. Its steps shrink towards the end of the budget.

    A region of flat penalties is avoided only if all objectives have them, so return NaN there. An
    `Optimizer` learns slowly with over half of `n_pairs` out for several generations. Gradients
    that have failed are tried again at ever longer intervals. A generation's backward passes run
    together, so lower `batch_size` if they do not fit in memory. Build an `optimizer` once, because
    each new one compiles again.

    Other Parameters:
        n_pairs (int): The pairs of probes in a generation: by default from 8 to 256, with the
            square root of the budget. More keep a GPU busier, and leave fewer steps.
        n_modes (int): How many functions the curve is a sum of: 10 by default, or 15 with more than
            two objectives. More follow a winding optimal set, and are slower to learn.
        gradients (bool): True also takes the function's gradients, and follows them for as long as
            they foretell the probes' values.
        gradient_cost (int): The evaluations charged for a gradient, 2 by default.
        optimizer (optax.GradientTransformation): In place of RMSprop with rates that adapt. Its
            slopes have a root mean square of 1, and its steps are shares of each variable's range.
    """
    return Strategy()
