"""Measures the search for an aspiration point, beside pymoo's R-NSGA-II.

    python benchmarks/quality_aspiration.py             # auto and R-NSGA-II
    python benchmarks/quality_aspiration.py moead-de    # any of our ids in auto's place

Objectives are scaled so that the true front spans [0, 1]. An aspiration's centre is the point of
that front whose largest shortfall from it is least. A point is near if it is within 0.15 of a
centre. The gap is the mean distance of an answer's points from the true front, and the regret is
how much larger the answer's best shortfall is than the centre's, at the worst-served aspiration.

pymoo's fronts are cached under .cache/quality.
"""

import argparse

import jax
import moocore
import numpy as np
from pymoo.algorithms.moo.rnsga2 import RNSGA2
from quality_peers import POINTS, Wrapped, problem_of, pymoo_front
from scipy.optimize import brentq
from scipy.spatial import KDTree
from scipy.stats import mannwhitneyu
from tabulate import tabulate

import jmoead

SEEDS, EVALUATIONS, NEAR = 10, 20_000, 0.15
# Aspirations are in the true front's unit box.
CASES = [
    ("zdt1", "unreachable", [[0.2, 0.3]]),
    ("zdt1", "reachable", [[0.8, 0.4]]),
    ("zdt2", "one of each", [[0.2, 0.7], [0.9, 0.5]]),
    ("zdt3", "unreachable", [[0.2, 0.4]]),
    ("zdt4", "reachable", [[0.4, 0.6]]),
    ("osy", "unreachable", [[0.2, 0.05]]),
    ("dtlz1/3", "unreachable", [[0.1, 0.2, 0.4]]),
    ("dtlz2/3", "one of each", [[0.2, 0.2, 0.6], [0.9, 0.7, 0.4]]),
    ("scaled-dtlz2/3", "reachable", [[0.6, 0.9, 0.7]]),
    ("dtlz2/5", "unreachable", [[0.2, 0.4, 0.3, 0.1, 0.5]]),
]


class Truth:
    """A true front in its unit box. The DTLZ fronts, which no sample fills, are used exactly."""

    def __init__(self, case):
        self.order = {"dtlz1": 1, "dtlz2": 2}.get(case.removeprefix("scaled-").partition("/")[0])
        front = problem_of(case).pareto_front(1000 if self.order else 200_000)
        self.low, self.span = front.min(axis=0), np.ptp(front, axis=0)
        self.tree = KDTree(self.scaled(front))

    def scaled(self, f):
        return (f - self.low) / self.span

    def centre(self, aspiration):
        if not self.order:
            return self.tree.data[(self.tree.data - aspiration).max(axis=1).argmin()]
        step = brentq(lambda t: np.linalg.norm((aspiration + t).clip(0), self.order) - 1, -1, 1)
        return (aspiration + step).clip(0)

    def gaps(self, unit):
        if not self.order:
            return self.tree.query(unit)[0]
        excess = np.linalg.norm(unit, self.order, axis=1) - 1
        return abs(excess) / (unit.shape[1] ** 0.5 if self.order == 1 else 1)

    def measures(self, f, aspirations):
        """The size of an answer, its share that is near, its gap and its regret."""
        unit = self.scaled(moocore.filter_dominated(np.asarray(f, float)))
        centres = np.array([self.centre(aspiration) for aspiration in aspirations])
        near = np.linalg.norm(unit[:, None] - centres, axis=2).min(axis=1) <= NEAR
        best = (unit[:, None] - aspirations).max(axis=2).min(axis=0)
        regret = best - (centres - aspirations).max(axis=1)
        return len(unit), near.mean(), self.gaps(unit).mean(), regret.max()


def peer_answer(label, problem, aspirations, seed):
    label = f"rnsga2/{label.replace('/', '-')}-{EVALUATIONS}-{seed}"
    algorithm = RNSGA2(aspirations, pop_size=POINTS)
    return pymoo_front(label, Wrapped(problem), algorithm, seed, EVALUATIONS)


def own_answers(name, problem, aspirations):
    result = jmoead.minimize(
        problem, name, evaluations=EVALUATIONS, seeds=SEEDS, aspiration=aspirations
    )
    return [jax.device_get(result).front(i)[1] for i in range(SEEDS)]


def row(name, case, kind, points):
    problem, truth, points = problem_of(case), Truth(case), np.array(points)
    aspirations = truth.low + points * truth.span
    theirs = [peer_answer(f"{case}-{kind}", problem, aspirations, seed) for seed in range(SEEDS)]
    ours, theirs = (
        np.array([truth.measures(f, points) for f in answers])
        for answers in (own_answers(name, problem, aspirations), theirs)
    )
    (size, near, gap, regret), peer = np.median(ours, axis=0), np.median(theirs, axis=0)
    differs = mannwhitneyu(ours[:, 2], theirs[:, 2]).pvalue < 0.05
    return {
        "Problem": case,
        "Aspiration": kind,
        "Points": f"{size:.0f}",
        "Near (worst seed)": f"{near:.0%} ({ours[:, 1].min():.0%})",
        "Peer's near": f"{peer[1]:.0%}",
        "Gap": f"{gap:.1e}",
        "Peer's gap": f"{peer[2]:.1e}",
        "Ours is": ("closer" if gap < peer[2] else "farther") if differs else "level",
        "Regret": f"{regret:.4f}",
        "Peer's regret": f"{peer[3]:.4f}",
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("algorithm", nargs="?", default="auto")
    name = parser.parse_args().algorithm
    rows = [row(name, *case) for case in CASES]
    print(tabulate(rows, "keys", "github", disable_numparse=True))
