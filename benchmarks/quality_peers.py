"""What the quality scripts share: `auto`'s test problems, and runs of pymoo.

Fronts are cached under .cache/quality, so an interrupted run goes on where it stopped.
"""

import functools
import sys
import time
from pathlib import Path

import jax
import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.nsga3 import NSGA3
from pymoo.algorithms.moo.sms import SMSEMOA
from pymoo.core.problem import Problem
from pymoo.operators.crossover.pntx import TwoPointCrossover
from pymoo.operators.crossover.sbx import SBX
from pymoo.operators.mutation.bitflip import BitflipMutation
from pymoo.operators.repair.rounding import RoundingRepair
from pymoo.operators.sampling.rnd import BinaryRandomSampling
from pymoo.optimize import minimize

from jmoead import problems
from jmoead.io.files import replacing
from jmoead.ops.weights import spread_weights

POINTS, EVALUATIONS = 100, 25_000
CACHE = Path(__file__).parent.parent / ".cache" / "quality"

# A case is an id, with its objectives after "/".
TEST = {
    "zdt3": "disconnected",
    "zdt4": "multimodal",
    "dtlz1/3": "multimodal",
    "dtlz4/3": "biased",
    "dtlz6/3": "degenerate, biased",
    "inverted-dtlz2/3": "inverted",
    "scaled-dtlz2/3": "badly scaled",
    "wfg2/3": "disconnected, non-separable",
    "wfg8/2": "biased, non-separable",
    "uf2": "curved optimal set",
    "osy": "constrained",
    "mw3": "constrained, narrow",
    "c2-dtlz2/3": "constrained, disconnected",
    "re23": "real-world, integers, badly scaled",
    "re34": "real-world",
    "re41": "real-world, 4 objectives",
    "dtlz2/5": "5 objectives",
}


def problem_of(case):
    name, _, n_obj = case.partition("/")
    return problems.get(name, n_obj=int(n_obj) if n_obj else None)


def peers_of(problem):
    """SMS-EMOA is left out past 3 objectives, where one of its runs takes over a minute."""
    return ["nsga2", "nsga3", "sms-emoa"][: 3 if problem.n_obj <= 3 else 2]


_evaluated = jax.jit(lambda problem, x: problem.evaluate(x))


class Wrapped(Problem):
    """One of our problems as pymoo sees it, so that both sides optimise the same function."""

    def __init__(self, problem):
        super().__init__(
            n_var=problem.n_var,
            n_obj=problem.n_obj,
            n_ieq_constr=problem.n_constraints,
            xl=np.asarray(problem.lower, float),
            xu=np.asarray(problem.upper, float),
        )
        self.whole = np.asarray(problem.space.layout.integer_mask)
        self.function = functools.partial(_evaluated, problem)

    def _evaluate(self, x, out, *_, **__):
        rows = np.resize(np.asarray(x, np.float32), (POINTS, self.n_var))
        f, g = (np.asarray(values, float)[: len(x)] for values in self.function(rows))
        out["F"] = f
        if self.n_ieq_constr:
            out["G"] = g


class RoundIntegers(RoundingRepair):
    def _do(self, problem, x, **_):
        return np.where(problem.whole, np.round(x), x)


def peer(name, n_obj, **settings):
    """A pymoo algorithm, with its defaults for all that is not given."""
    settings |= {"pop_size": POINTS}
    if name == "nsga3":
        return NSGA3(np.array(spread_weights(POINTS, n_obj), float), **settings)
    if name == "age-moea":
        from pymoo.algorithms.moo.age import AGEMOEA  # It needs numba.

        return AGEMOEA(**settings)
    return {"nsga2": NSGA2, "sms-emoa": SMSEMOA}[name](**settings)


def for_integers(wrapped):
    """The operators that pymoo's manual gives for integers."""
    if wrapped.whole.all() and (wrapped.xu - wrapped.xl == 1).all():
        return {
            "sampling": BinaryRandomSampling(),
            "crossover": TwoPointCrossover(),
            "mutation": BitflipMutation(),
        }
    if wrapped.whole.all():
        return {"repair": RoundIntegers(), "crossover": SBX(prob=1.0, eta=3)}
    return {"repair": RoundIntegers()} if wrapped.whole.any() else {}


def kept(label, make):
    """The array that `make` returns, which is made once for each label."""
    path = CACHE / f"{label}.npy"
    if not path.exists():
        began, array = time.process_time(), make()
        with replacing(path) as file:
            np.save(file, array)
        print(f"{label}: {time.process_time() - began:.1f} s", file=sys.stderr, flush=True)
    return np.load(path)


def pymoo_front(label, problem, algorithm, seed, evaluations=EVALUATIONS):
    """The feasible points of the last population of one run of pymoo's."""

    def run():
        last = minimize(problem, algorithm, ("n_eval", evaluations), seed=seed).pop
        return last.get("F")[last.get("CV")[:, 0] <= 0]

    return kept(label, run)


def peer_fronts(case, seeds):
    """Each peer's feasible final points, as a list with one array for each seed."""
    problem = problem_of(case)
    wrapped = Wrapped(problem)
    return {
        name: [peer_front(case, wrapped, name, seed) for seed in range(seeds)]
        for name in peers_of(problem)
    }


def peer_front(case, wrapped, name, seed):
    algorithm = peer(name, wrapped.n_obj, **for_integers(wrapped))
    return pymoo_front(f"{case.replace('/', '-m')}.{name}.{seed}", wrapped, algorithm, seed + 1)
