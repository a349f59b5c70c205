"""`auto` on smooth constraints that bind, with gradients and without, beside SciPy's SLSQP.

    python benchmarks/quality_equalities.py [EVALUATIONS [PROBLEM ...]]

SLSQP minimises each objective from 10 random points. It then minimises the first under limits on
the others, 50 for two objectives and 14 × 14 for three, each from the nearest solution so far.
It takes finite differences in float64, and has no budget. Hypervolume is measured with SLSQP's
front scaled to [0, 1] and the reference point at 1.1.
"""

import itertools
import sys

import numpy as np
from equality_problems import crane, dispatch, shell, truss
from scipy import optimize, spatial
from tabulate import tabulate

import jmoead

DESIGNS = {
    "truss": truss,
    "shell": shell,
    "dispatch": dispatch,
    "crane": crane,
    "truss, stresses only": lambda: truss(equalities=False),
}
EVALUATIONS, SEEDS, STARTS, LIMITS = 20_000, 10, 10, {2: 50, 3: 14}


def slsqp_front(design):
    """The front of the ε-constraint method, and how many points it evaluated."""
    seen, width = {}, design.upper - design.lower

    def values(unit):
        if (key := unit.tobytes()) not in seen:
            seen[key] = design.model(design.lower + unit * width, np)
        return seen[key]

    def solved(start, objective, scale, limits):
        held = np.isfinite(limits)

        def room(unit):
            f, g, _ = values(unit)
            return np.concatenate([((limits - f) / scale)[held], -g])

        unit = optimize.minimize(
            lambda unit: values(unit)[0][objective] / scale[objective],
            start,
            method="SLSQP",
            bounds=[(0, 1)] * len(start),
            constraints=[
                {"type": "ineq", "fun": room},
                {"type": "eq", "fun": lambda unit: values(unit)[2]},
            ],
            options={"maxiter": 300, "ftol": 1e-8},
        ).x
        f, g, h = values(unit)
        return [(unit, f)] if (g <= 1e-6).all() and (abs(h) <= 1e-4).all() else []

    starts = np.random.default_rng(0).random((STARTS, len(width)))
    typical = np.median([abs(values(start)[0]) for start in starts], axis=0)
    n_obj, found = len(typical), []
    for k in range(n_obj):
        ends = [one for start in starts for one in solved(start, k, typical, typical * np.inf)]
        found.append(min(ends, key=lambda one: one[1][k]))
    corners = np.array([f for _, f in found])
    low, high = corners.min(0), corners.max(0)
    for limits in itertools.product(*np.linspace(high, low, LIMITS[n_obj]).T[1:]):
        start = min(found, key=lambda one: np.linalg.norm((one[1][1:] - limits) / (high - low)[1:]))
        found += solved(start[0], 0, high - low, np.array([np.inf, *limits]))
    f = np.array([f for _, f in found])
    return f[np.asarray(jmoead.sorting.ranks(f)) == 0], len(seen)


def scores(f, theirs):
    """The share of SLSQP's hypervolume, the worst end's excess, and the widest gap.

    The gap is the farthest that a point of SLSQP's lies from all of ours, on the scaled front.
    """
    if not len(f):
        return 0, np.inf, np.inf
    low, span = theirs.min(0), np.ptp(theirs, axis=0)
    fronts = [(front - low) / span for front in (f, theirs)]
    volumes = [jmoead.indicators.hypervolume(front, np.full(len(low), 1.1)) for front in fronts]
    gap = spatial.distance.cdist(*fronts).min(0).max()
    return volumes[0] / volumes[1], (f.min(0) / low - 1).max(), gap


def cells(problem, theirs, evaluations, **settings):
    algorithm = jmoead.algorithms.get("auto", **settings)
    result = jmoead.minimize(problem, algorithm, evaluations=evaluations, seeds=SEEDS)
    each = [scores(f[kept], theirs) for f, kept in zip(result.f, result.feasible, strict=True)]
    volume, end, gap = np.transpose(each)
    return [
        f"{np.median(volume):.1%} ({volume.min():.1%})",
        f"{np.median(end):+.1%} ({end.max():+.1%})",
        f"{np.median(gap):.2f} ({gap.max():.2f})",
    ]


if __name__ == "__main__":
    budget, rows = int(sys.argv[1]) if sys.argv[1:] else EVALUATIONS, []
    for name in sys.argv[2:] or DESIGNS:
        design = DESIGNS[name]()
        problem, (front, spent) = design.problem(), slsqp_front(design)
        rows.append([name, f"{spent:,}", "`auto`", *cells(problem, front, budget)])
        rows.append(["", "", "`gradients=False`", *cells(problem, front, budget, gradients=False)])
    print(tabulate(rows, ["", "SLSQP's evaluations", "", "Hypervolume", "Ends", "Gap"], "github"))
