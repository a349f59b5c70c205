"""Measures the hypervolume estimate's error, and the time that the indicators take.

    python benchmarks/hypervolume.py

True values come from moocore where it is quick. With more objectives they come from closed forms:
counts of grid cells for lattices, and products of smaller exact values for Cartesian products.
For a dozen uniform points they come from inclusion and exclusion.
"""

import itertools
import math
import time

import jax
import moocore
import numpy as np
from tabulate import tabulate

from jmoead import indicators
from jmoead.indicators._hypervolume import hypervolume_and_error
from jmoead.ops.weights import lattice, spread_weights

REF = 1.1


def on_sphere(points):
    return points / np.linalg.norm(points, axis=-1, keepdims=True)


def random_sphere(rng, *shape):
    return on_sphere(np.abs(rng.normal(size=shape)))


def sets_for_moocore(rng, n, n_obj):
    weights = spread_weights(n, n_obj)
    sphere = random_sphere(rng, n, n_obj)
    simplex = rng.dirichlet(np.ones(n_obj), n)
    cloud = 0.6 * rng.random((n, n_obj))
    for f in (weights, on_sphere(weights), 1 - weights, sphere, 1 - sphere, simplex, cloud):
        yield f, moocore.hypervolume(f, ref=REF)


def lattice_sets(divisions, n_obj):
    weights = lattice(divisions, n_obj)
    # The lattice leaves undominated the grid cells whose indices sum to less than `divisions`.
    yield weights, REF**n_obj - math.comb(divisions - 1 + n_obj, n_obj) / divisions**n_obj
    # Turned round, it dominates those whose indices sum to at most `divisions`.
    inverted = REF - (weights + 1 / divisions)
    yield inverted, math.comb(divisions + n_obj, n_obj) / divisions**n_obj


def product_sets(rng, n_obj):
    halves = (n_obj // 2, n_obj - n_obj // 2)
    for radius in (0.25, 0.75, 1.25):
        for bend in (lambda x: x, lambda x: x * x):
            a, b = (radius * bend(random_sphere(rng, 40, m)) for m in halves)
            f = np.array([np.concatenate(pair) for pair in itertools.product(a, b)])
            volume = moocore.hypervolume(a, ref=REF) * moocore.hypervolume(b, ref=REF)
            yield f[:, rng.permutation(n_obj)], volume


def uniform_sets(rng, n_obj):
    for f in rng.random((5, 12, n_obj)):
        overlaps, signs = REF - f[:1], np.ones(1)
        for box in REF - f[1:]:
            overlaps = np.concatenate([overlaps, np.minimum(overlaps, box), [box]])
            signs = np.concatenate([signs, -signs, [1]])
        yield f, overlaps.prod(axis=1) @ signs


def error_row(truth, cases):
    actual, stated, sizes = [], [], []
    for f, exact in cases:
        value, error = hypervolume_and_error(f, REF, method="estimate")
        actual.append(100 * abs(value / exact - 1))
        stated.append(100 * error / exact)
        sizes.append(len(f))
    beyond = np.greater(actual, stated).sum()
    summary = [np.median(actual), max(actual), np.median(stated), beyond]
    return [f.shape[1], truth, len(sizes), max(sizes), *summary]


def errors(rng):
    rows = [
        error_row("moocore", sets_for_moocore(rng, n, n_obj))
        for n_obj, n in [(5, 1001), (6, 462), (8, 156), (10, 65)]
    ]
    for n_obj, divisions in [(10, 4), (12, 4), (15, 3)]:
        rows.append(error_row("products", product_sets(rng, n_obj)))
        rows.append(error_row("lattices", lattice_sets(divisions, n_obj)))
    rows += [error_row("uniform", uniform_sets(rng, n_obj)) for n_obj in (20, 30, 50)]
    headers = ["Objectives", "Truth", "Sets", "Points"]
    headers += ["Median error, %", "Worst", "Median stated error, %", "Sets beyond theirs"]
    return tabulate(rows, headers, "github", floatfmt=".2g")


def seconds(indicator, f, against):
    """CPU seconds of the first call, which compiles, and of the second."""
    jax.clear_caches()
    spent = []
    for _ in range(2):
        start = time.process_time()
        jax.block_until_ready(indicator(f, against))
        spent.append(time.process_time() - start)
    return spent[0], spent[1]


def both(indicator, f, against):
    return *seconds(indicator, f, against), *seconds(jax.jit(indicator), f, against)


def timings(rng):
    shapes = [(30, 600, 2), (30, 600, 3), (1, 1600, 4), (1, 1600, 5), (1, 1600, 15)]
    rows = []
    for shape in shapes:
        name = f"hypervolume, {indicators.hypervolume_method(shape[-1])}"
        rows.append([name, *shape, *both(indicators.hypervolume, random_sphere(rng, *shape), REF)])
    f, front = random_sphere(rng, 51, 1600, 3), random_sphere(rng, 10_000, 3)
    rows.append(["igd, 10,000 front points", *f.shape, *both(indicators.igd, f, front)])
    headers = [
        "Indicator",
        "Sets",
        "Points",
        "Objectives",
        "Host, s",
        "Later",
        "Under jit, s",
        "Later",
    ]
    return tabulate(rows, headers, "github", floatfmt=".2g")


if __name__ == "__main__":
    print(f"jax {jax.__version__} on {jax.devices()[0].device_kind}")
    print(errors(np.random.default_rng(0)), timings(np.random.default_rng(1)), sep="\n\n")
