"""MOEA/D with gradient steps on its subproblems."""

from jmoead import parts
from jmoead.algorithms.registry import recipe
from jmoead.engines.decomposition.gradient import GradientDecomposition


@recipe("moead-grad", "this library")
def moead_grad() -> GradientDecomposition:
    """Gradient steps on each subproblem between evolutionary ones; many smooth variables.

    `optimizer=` takes an optax optimiser; the default needs no learning rate. A step is charged
    three evaluations: one for the point and two for its gradient. The scales and the answer are
    handled as in `auto`, and late in the run the weights move to even out the front.

    Each subproblem has a walker. A generation either moves every walker one step down the loss of
    `Descent`, or breeds. One backward pass serves all objectives and constraints. Gradients are
    charged as their generation ends, so `stop_after` may pause up to 3 `pop_size` evaluations late.

    A slope that is NaN or infinite counts as 0. If that is most of the gradient, or the evaluation
    failed, the walker's next point is bred instead. While that holds for all walkers, gradients are
    tried only every 30th generation.

    It refuses host functions, `Optimizer`, functions with a `while_loop`, and optimisers with a
    line search. Only its evolution changes integers, and on a rugged problem a lower
    `gradient_share` helps.

    On a noisy problem it is `moead-es` with gradients, which keeps only `pop_size`, `batch_size`,
    `optimizer` and `gradient_cost` of these settings.

    Other Parameters:
        optimizer (optax.GradientTransformation): Rprop by default, but not under noise. A schedule
            counts one walker's steps, of which there are about 0.27 `evaluations` / `pop_size`, or
            under noise generations, which cost 6 `n_pairs` evaluations each.
        gradient_share (float): The share of the budget for gradient steps, 0.8 by default.
        gradient_cost (int): The evaluations charged for a gradient, 2 by default.
        patience (float): How many steps a walker may be worse than its subproblem's best point
            before it goes on from that point, 8 by default.
    """
    return GradientDecomposition(
        n_neighbors=15,
        scalarizing=parts.AugmentedTchebycheff(least_weight=0.02),
        mating=parts.UniformMating(neighbor_rate=0.8),
        crossover=parts.SBX(with_current=True, bounded=False),
        mutation=parts.MultiscaleMutation(mutation_chance=0.7),
        replacement=parts.NearbyReplacement(),
        ideal=parts.FrontIdeal(),
        normalization=parts.FrontRange(),
        archive=parts.HypervolumeArchive(),
        adaptation=parts.ArchiveWeights(),
    )
