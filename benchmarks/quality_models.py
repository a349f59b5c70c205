"""Measures `Result.importance` and `Result.predict` against functions that are known.

python benchmarks/quality_models.py [--cases ishigami noise] [--seeds 5] [--log FILE.csv]

The log has columns of numbers or options, and its objectives are the last `--objectives` of them.
"""

import argparse
import sys
import time
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas
from tabulate import tabulate

import jmoead
from jmoead.results.model.shapley import shapley_shares
from jmoead.results.trials import OK, Trials
from jmoead.variables import Choice, Real


class Case(NamedTuple):
    """`fn` takes rows of the unit cube. The trials are random, or those of `algorithm`."""

    fn: Callable
    n_var: int
    sizes: tuple
    shares: np.ndarray | None = None
    noise: float = 0
    algorithm: str | None = None


def ishigami(unit):
    a, b, c = (2 * np.pi * unit - np.pi).T
    return np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2


def zdt1(x):
    g = 1 + 9 * x[:, 1:].mean(1)
    return g - np.sqrt(x[:, 0] * g)


def exact_shares(fn, n_var):
    """The Shapley effects of the function itself."""
    return shapley_shares(lambda x: fn(x)[:, None], np.arange(n_var), 16)[:, 0]


SLOPES = np.array([4.0, 2, 1, 0, 0])
CASES = {
    "linear": Case(lambda x: x @ SLOPES, 5, (5, 20), SLOPES**2 / 21),
    "noisy": Case(lambda x: x @ SLOPES, 5, (100,), SLOPES**2 / 21, noise=0.66),
    "decades": Case(lambda x: 10 ** (x @ SLOPES), 5, (50,), SLOPES**2 / 21),
    "ishigami": Case(ishigami, 3, (30, 100, 100_000), np.array([0.4357, 0.4424, 0.1218])),
    "jump": Case(lambda x: (x[:, 0] > 0.5) + x[:, 1], 3, (100,), np.array([0.75, 0.25, 0])),
    "noise": Case(lambda x: 0 * x[:, 0], 5, (10, 30, 100), noise=1),
    "zdt1-auto": Case(zdt1, 10, (60,), exact_shares(zdt1, 10), algorithm="auto"),
    "zdt1-moead": Case(zdt1, 30, (20_000,), exact_shares(zdt1, 30), algorithm="moead-de"),
}


def result_with(problem, x, f):
    """A result that holds these trials, of which nothing else is read."""
    rows = np.arange(len(x))
    arrays = {"id": rows, "x": x, "f": f, "g": f[:, :0], "status": np.full(len(x), OK)}
    empty = dict.fromkeys(("x", "f", "g", "valid", "feasible", "evaluations", "failures"))
    result = jmoead.Result(**empty, outline=problem.outline, algorithm="", pop_size=1, batch_size=1)
    return result._with_trials(Trials(arrays, [""], 0))


def measured(case, size, seed):
    """The reported and the true R², the coverage, the worst share's miss, a warning, the time."""
    random = np.random.default_rng(seed)
    bounds = np.zeros(case.n_var), np.ones(case.n_var)

    def values(x):
        return case.fn(x) + case.noise * random.normal(size=len(x))

    if case.algorithm:
        problem = jmoead.Problem(lambda x: (values(x[None])[0], x[0]), *bounds, host=True)
        result = jmoead.minimize(
            problem, case.algorithm, evaluations=size, seed=seed, progress=False
        )
    else:
        x = random.random((size, case.n_var))
        f = np.column_stack([values(x), np.zeros(size)])
        result = result_with(jmoead.Problem(None, *bounds, n_obj=2), x, f)
    began, new = time.perf_counter(), random.random((2000, case.n_var))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        shares = result.importance()["f1"].to_numpy()
        is_warned, seconds = bool(caught), time.perf_counter() - began
        found, truth = result.predict(new), values(new)
    miss = np.nan if case.shares is None else abs(shares - case.shares).max()
    return *judged(found, "f1", truth), miss, is_warned, seconds


def judged(found, name, truth):
    within = np.mean(abs(found[name] - truth) <= 2 * found[f"{name}_error"])
    level = np.log if found.attrs["logarithmic"][name] else np.asarray
    explained = 1 - np.mean((level(found[name]) - level(truth)) ** 2) / np.var(level(truth))
    return found.attrs["explained"][name], explained, within


def rows_of_log(table, n_obj, seeds):
    """Models of four fifths of a log, judged on the rest."""
    x, f = table.iloc[:, :-n_obj], table.iloc[:, -n_obj:]
    variables = {
        name: Real(cells.min(), cells.max()) if cells.dtype.kind in "if" else Choice(cells.unique())
        for name, cells in x.items()
    }
    problem = jmoead.Problem(None, variables=variables, objective_names=list(f), n_obj=n_obj)
    rows = problem.outline.layout.flatten(x.to_dict("records"), np)
    figures = {name: [] for name in f}
    for seed in range(seeds):
        is_held = np.random.default_rng(seed).permutation(len(x)) % 5 == 0
        found = result_with(problem, rows[~is_held], f[~is_held].to_numpy()).predict(x[is_held])
        for name in f:
            figures[name].append(judged(found, name, f[name][is_held]))
    print(result_with(problem, rows, f.to_numpy()).importance().round(2), file=sys.stderr)
    return [[name, (~is_held).sum(), *np.mean(own, 0)] for name, own in figures.items()]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="*", choices=CASES, default=list(CASES))
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--log")
    parser.add_argument("--objectives", type=int, default=2)
    options, rows = parser.parse_args(), []
    for name in options.cases:
        for size in CASES[name].sizes:
            runs = np.array([measured(CASES[name], size, seed) for seed in range(options.seeds)])
            rows.append([name, size, *runs[:, :-1].mean(0), np.median(runs[:, -1])])
            print(*rows[-1][:2], *np.round(rows[-1][2:], 3), file=sys.stderr, flush=True)
    if options.log:
        rows += rows_of_log(pandas.read_csv(options.log), options.objectives, options.seeds)
    headers = "Case", "Trials", "Reported R²", "True R²", "Within two errors", "Share's miss"
    print(tabulate(rows, [*headers, "Warned", "Seconds"], "github", floatfmt=".3f"))
