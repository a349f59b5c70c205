"""Measures `auto` on small and middling budgets.

    python benchmarks/quality_surrogate.py peers   # 120 evaluations, beside Optuna's samplers
    python benchmarks/quality_surrogate.py ladder  # from 100 to 25,000 evaluations

Optuna's runs are read from surrogate_peers.jsonl. A run that is missing there shows as nan.
Pin this to one core to compare CPU seconds.
"""

import argparse
import sys
import time

import jax
import moocore
import numpy as np
from surrogate_peers import CASES, EVALUATIONS, SAMPLERS, recorded
from tabulate import tabulate

import jmoead
from jmoead import algorithms, problems
from jmoead.core.population import Population

# The lower seeds were tuned on.
FIRST_SEED = 100
BUDGETS = [100, 300, 301, 1000, 2400, 5000, 9999, 10_000, 25_000]
LADDER = {
    "zdt3": problems.zdt(3, n_var=10),
    "zdt4": problems.zdt(4, n_var=10),
    "wfg4": problems.wfg(4, n_obj=2, n_var=10, k=4),
    "uf2": problems.uf(2, n_var=10),
}


@jax.jit
def started(algorithm, key, problem, x, values, budget):
    first = Population.evaluated(x, values, problem.outline, jax.numpy.arange(len(x)))
    return algorithm.start(key, problem, first, evaluations=budget, spent=len(x), failures=0)


def campaign(problem, budget, seed, workers=1, at_once=None):
    """`auto`'s last state. The function stays outside, so that equal sizes share their programs."""
    counts = {"n_obj": problem.n_obj, "n_constraints": problem.n_constraints}
    bare = jmoead.Problem(None, problem.lower, problem.upper, **counts)
    algorithm = algorithms.auto().for_budget(bare.outline, budget, workers=workers)[0]
    algorithm, key = algorithm.resolve(bare.outline), jax.random.key(seed)
    x = jax.jit(type(algorithm).first_points)(algorithm, key, bare)
    state = started(algorithm, key, bare, x, evaluated(problem, x), budget)
    while state.evaluations < budget:
        state, batch = algorithm.propose(state, at_once)
        state = algorithm.accept(state, batch, evaluated(problem, batch.x))
    return algorithm, state


@jax.jit
def evaluated(problem, x):
    return problem.evaluate(x)


def hypervolume_share(problem):
    """As a percentage of the true front's or else a long run's, from 1.1 in that front's box."""
    if problem.front is None:
        best = jmoead.minimize(problem, evaluations=50_000).front()[1].astype(float)
    else:
        best = np.asarray(problem.pareto_front(1000))

    def volume(f):
        unit = (np.reshape(f, (-1, problem.n_obj)) - best.min(0)) / np.ptp(best, axis=0)
        return moocore.hypervolume(unit, ref=1.1) if len(unit) else 0

    return lambda f: 100 * volume(f) / volume(best)


def peers(options):
    rows = []
    for case, (_, problem) in CASES.items():
        share, shares, seconds = hypervolume_share(problem), {4: [], 1: []}, []
        for at_once, found in shares.items():
            for seed in range(FIRST_SEED, FIRST_SEED + options.seeds):
                began = time.process_time()
                # A batch's first point is the one that a run with one worker takes.
                points = campaign(problem, EVALUATIONS, seed, 4, at_once)[1].trials.points
                found.append(share(np.asarray(points.f, float)[np.asarray(points.feasible)]))
                seconds.append(time.process_time() - began)
        runs = {
            sampler: [r for r in recorded() if (r["problem"], r["sampler"]) == (case, sampler)]
            for sampler in SAMPLERS
        }
        theirs = [np.mean([share(run["front"]) for run in kept]) for kept in runs.values()]
        own, other = np.mean(seconds[options.seeds :]), [r["seconds"] for r in runs["GPSampler"]]
        ours = np.mean(shares[1]), min(shares[1]), np.mean(shares[4]), min(shares[4])
        rows.append([case, *theirs, np.nanmax(theirs), *ours, np.mean(other), own])
        print(*rows[-1], shares, file=sys.stderr, flush=True)
    rows.append(["Mean", *np.mean([row[1:] for row in rows], axis=0)])
    headers = [*SAMPLERS, "The better", "auto", "Worst seed", "Four at a time", "Worst seed"]
    headers = ["Problem", *headers, "GPSampler, s", "auto, s"]
    print(tabulate(rows, headers, "github", floatfmt=".1f"))


def ladder(options):
    rows = []
    for case in options.problems:
        share, row = hypervolume_share(LADDER[case]), [case]
        for budget in options.budgets:
            runs = (campaign(LADDER[case], budget, seed) for seed in range(options.seeds))
            results = (jax.device_get(algorithm.result(state)) for algorithm, state in runs)
            shares = [share(result.f[result.feasible].astype(float)) for result in results]
            print(case, budget, np.round(shares, 1), file=sys.stderr, flush=True)
            row.append(np.mean(shares))
        rows.append(row)
    print(tabulate(rows, ["Problem", *options.budgets], "github", floatfmt=".1f"))


if __name__ == "__main__":
    tables = {"peers": peers, "ladder": ladder}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--problems", nargs="+", choices=LADDER, default=list(LADDER))
    parser.add_argument("--budgets", nargs="+", type=int, default=BUDGETS)
    options = parser.parse_args()
    tables[options.table](options)
