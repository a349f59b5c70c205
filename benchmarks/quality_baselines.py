"""Three baselines beside pymoo's, at the settings of our recipes. See docs/baselines.md.

    python benchmarks/quality_baselines.py

pymoo's fronts are kept in .cache/quality_baselines. Its AGE-MOEA needs numba.
"""

from pathlib import Path

import moocore
import numpy as np
from tabulate import tabulate

import jmoead
from jmoead import algorithms, problems
from jmoead.ops.weights import spread_weights

CACHE = Path(__file__).parent.parent / ".cache" / "quality_baselines"
ALGORITHMS = ("nsga2", "nsga3", "age-moea")
PROBLEMS = ("zdt1", "zdt3", "dtlz2", "dtlz7")
POP_SIZE, EVALUATIONS, SEEDS = 100, 25_000, 30


def pymoo_algorithm(name, n_obj):
    from pymoo.operators.crossover.sbx import SBX
    from pymoo.operators.mutation.pm import PM

    ours = algorithms.get(name).settings()
    shared = {
        "pop_size": POP_SIZE,
        "crossover": SBX(eta=ours["crossover_eta"], prob=ours["crossover_rate"]),
        "mutation": PM(eta=ours["mutation_eta"], prob=1.0),
    }
    if name == "nsga2":
        from pymoo.algorithms.moo.nsga2 import NSGA2

        return NSGA2(**shared)
    if name == "nsga3":
        from pymoo.algorithms.moo.nsga3 import NSGA3

        return NSGA3(np.array(spread_weights(POP_SIZE, n_obj)), **shared)
    from pymoo.algorithms.moo.age import AGEMOEA

    return AGEMOEA(**shared)


def pymoo_population(name, problem_name, seed):
    """The objectives of pymoo's last population, (POP_SIZE, n_obj)."""
    path = CACHE / f"pymoo-{name}-{problem_name}-{seed}.npy"
    if not path.exists():
        from pymoo.optimize import minimize
        from pymoo.problems import get_problem

        ours = problems.get(problem_name)
        sizes = {"n_var": ours.n_var} | ({"n_obj": ours.n_obj} if ours.n_obj > 2 else {})
        algorithm = pymoo_algorithm(name, ours.n_obj)
        run = minimize(
            get_problem(problem_name, **sizes), algorithm, ("n_eval", EVALUATIONS), seed=seed
        )
        CACHE.mkdir(parents=True, exist_ok=True)
        np.save(path, run.pop.get("F"))
    return np.load(path)


def compared(name, problem_name):
    problem, algorithm = problems.get(problem_name), algorithms.get(name, pop_size=POP_SIZE)
    result = jmoead.minimize(problem, algorithm, evaluations=EVALUATIONS, seeds=SEEDS)
    peers = [pymoo_population(name, problem_name, seed) for seed in range(SEEDS)]
    theirs, ours = (
        np.median([moocore.igd(f, problem.pareto_front(5000)) for f in fronts])
        for fronts in (peers, np.asarray(result.f, float))
    )
    return f"`{name}`", problem_name, theirs, ours, f"{ours / theirs - 1:+.1%}"


if __name__ == "__main__":
    rows = [compared(name, problem_name) for name in ALGORITHMS for problem_name in PROBLEMS]
    print(tabulate(rows, ["Algorithm", "Problem", "pymoo", "Ours", "Difference"], "github", ".5f"))
