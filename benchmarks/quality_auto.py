"""Measures the default optimiser.

    python benchmarks/quality_auto.py test      # beside pymoo, on the test problems
    python benchmarks/quality_auto.py many      # beside pymoo, with 8 and 10 objectives
    python benchmarks/quality_auto.py cec       # under the CEC 2009 rules
    python benchmarks/quality_auto.py rugged    # how many runs leave DTLZ3's local fronts
    python benchmarks/quality_auto.py budgets   # what a larger budget buys
    python benchmarks/quality_auto.py ablation  # a study of settings on tuning problems
    python benchmarks/quality_auto.py opening   # the same for the settings of a long run

pymoo's fronts and the studies are kept under .cache/quality.
"""

import argparse

import jax.numpy as jnp
import moocore
import numpy as np
from quality_peers import CACHE, EVALUATIONS, POINTS, TEST, peer_fronts, problem_of
from scipy.stats import mannwhitneyu, ortho_group
from tabulate import tabulate

import jmoead
from jmoead import algorithms, parts

# Mean IGD on UF1 to UF10 (Zhang and Suganthan, final report, 2009): the best entry, MOEA/D-DRA's.
CEC_BEST = [0.00435, 0.00615, 0.00742, 0.02356, 0.01489, 0.00587, 0.00444, 0.0584, 0.04896, 0.15306]
CEC_DRA = [0.00435, 0.00679, 0.00742, 0.06385, 0.18071, 0.00587, 0.00444, 0.0584, 0.07896, 0.47415]
CEC_EVALUATIONS = 300_000
MANY = ["dtlz1/8", "wfg4/8", "inverted-dtlz2/8", "dtlz2/10", "scaled-dtlz1/10"]


def fronts(problem, seeds, evaluations=EVALUATIONS, points=POINTS):
    """The feasible, non-dominated points of each seed's answer."""
    auto = algorithms.auto(pop_size=points, gradients=False)
    result = jmoead.minimize(problem, auto, evaluations=evaluations, seeds=seeds, progress=False)
    return [
        f[rows].astype(float)
        for f, rows in zip(*map(np.asarray, (result.f, result.feasible)), strict=True)
    ]


class Box:
    """Hypervolume from 1.1 in the box of a front. It is estimated past 6 objectives."""

    def __init__(self, front):
        self.low, self.span = front.min(axis=0), np.ptp(front, axis=0)

    def volumes(self, sets):
        measure = moocore.hypervolume if len(self.low) <= 6 else moocore.hv_approx
        return np.array(
            [measure((f - self.low) / self.span, ref=1.1) if len(f) else 0 for f in sets]
        )

    def median(self, sets):
        return np.median(self.volumes(sets))


def true_box(problem):
    return Box(np.asarray(problem.pareto_front(1000), float))


def joint_box(peers):
    return Box(moocore.filter_dominated(np.concatenate([f for fs in peers.values() for f in fs])))


def beside_pymoo(cases, options, *, in_true_box):
    rows = []
    for case in cases:
        problem, peers = problem_of(case), peer_fronts(case, options.peer_seeds)
        box = true_box(problem) if in_true_box else joint_box(peers)
        best, leader = max((box.median(sets), name) for name, sets in peers.items())
        shares = 100 * box.volumes(fronts(problem, options.seeds or 10)) / best
        rows.append([case, leader, np.median(shares), shares.min()])
        print(*rows[-1], flush=True)
    headers = ["Problem", "Best peer", "auto, %", "Worst seed, %"]
    print(tabulate(rows, headers, "github", floatfmt=("", "", ".2f", ".1f")))


def cec(options):
    rows = []
    for number, entries in enumerate(zip(CEC_BEST, CEC_DRA, strict=True), 1):
        if number < options.first:
            continue
        problem = problem_of(f"uf{number}")
        points, samples = (100, 1000) if problem.n_obj == 2 else (150, 10_000)
        sets = fronts(problem, options.seeds or 30, CEC_EVALUATIONS, points)
        scores = [moocore.igd(f, problem.pareto_front(samples)) for f in sets]
        rows.append([f"UF{number}", *entries, np.mean(scores), np.max(scores)])
        print(*rows[-1], flush=True)
    headers = ["Problem", "Best of 2009", "MOEA/D-DRA", "auto", "Worst seed"]
    print(tabulate(rows, headers, "github", floatfmt=".3g"))


def rugged(options):
    """The nearest local front is twice as far from the origin as the true one."""
    sets = fronts(problem_of("dtlz3/3"), options.seeds or 200)
    radii = np.array([np.median(np.linalg.norm(f, axis=1)) for f in sets])
    for slack in 0.01, 0.05, 0.5:
        print(f"Within {slack:.0%} of the front: {(radii < 1 + slack).sum()} of {len(radii)} runs")


def budgets(options):
    steps, rows = [25_000, 99_000, 100_000, 300_000], []
    for problem in _tuning_problems(ten_variables=True):
        box = true_box(problem) if problem.front else Box(np.eye(2) / 1.1)
        medians = [box.median(fronts(problem, options.seeds or 5, budget)) for budget in steps]
        rows.append([problem.name, *(100 * np.array(medians) / max(medians))])
    print(tabulate(rows, ["Problem", *steps], "github", floatfmt=".2f"))


def _rotated_pair(name, ripple, condition):
    """Two bowls in ten variables, each turned its own way, with the front in the unit box."""
    rng = np.random.default_rng(0)
    centres = rng.uniform(-4, 4, (2, 10))
    turns = ortho_group.rvs(10, 2, rng) * np.geomspace(1, condition**0.5, 10)[:, None]

    def bowls(x):
        z = (turns * (x[None] - centres)[:, None]).sum(-1)
        return (z**2 + ripple * (1 - jnp.cos(2 * jnp.pi * z))).sum(-1)

    nadir = np.array([bowls(centres[1])[0], bowls(centres[0])[1]])
    return jmoead.Problem(lambda x: bowls(x) / nadir, [-5] * 10, [5] * 10, name=name)


def _tuning_problems(*, ten_variables=False):
    """They have three shapes between them, so that each variant compiles three times."""
    get = jmoead.problems.get
    small = [_rotated_pair("rotated-ripples", 10, 10), _rotated_pair("rotated-valleys", 0, 1e4)]
    small += [get(name, n_var=10) for name in ("zdt6", "mop1", "lz7")]
    if ten_variables:
        return [*small, get("zdt4")]
    three = [get(name, n_obj=3, n_var=12) for name in ("dtlz3", "dtlz7", "wfg4", "wfg6")]
    return [*small, *map(get, ("uf1", "uf4", "ipmop2")), *three]


def _compared(name, problems, base, changes, indicator, **plan):
    """Runs one study, and gives each variant's scores beside `base`'s, (problems, seeds)."""
    variants = [
        {"id": base(**change), "label": label} for label, change in {"auto": {}, **changes}.items()
    ]
    runs = jmoead.study(
        problems=problems, algorithms=variants, indicators=[indicator], figures=[], snapshots=2,
        keep_x=False, out=CACHE / name, **plan,
    )  # fmt: skip
    table = runs.pivot(index=["algorithm", "problem"], columns="seed", values=indicator)
    return table.loc["auto"], {label: table.loc[label] for label in changes}


def ablation(options):
    wide, near, de, rex = algorithms.auto().crossover.operators
    changes = {
        "No scouts": {"scout_share": 0},
        "No replayed steps": {"replay_chance": 0},
        "No SBX with η = 20": {"operators": (near, near, de, rex)},
        "No SBX with η = 300": {"operators": (wide, wide, de, rex)},
        "No step in DE": {"de_scale": 0},
        "Even operator shares": {"even_share": 1},
        "No floor under the allocation": {"allocation_floor": 0},
        "No own slot": {"own_slot_from": 1},
        "No augmentation": {"augmentation": 0},
        "No ideal margin": {"ideal_margin": 0},
    }
    plan = {"evaluations": EVALUATIONS, "seeds": options.seeds or 10}
    whole, others = _compared(
        "ablation", _tuning_problems(), algorithms.auto, changes, "hv", **plan
    )
    rows = []
    for label, found in others.items():
        change = 100 * (found.mean(axis=1) / whole.mean(axis=1) - 1)
        test = mannwhitneyu(found, whole, axis=1)
        worse = test.statistic < plan["seeds"] ** 2 / 2
        counts = (((test.pvalue < 0.05) & side).sum() for side in (worse, ~worse))
        ends = (f"{change[case]:+.1f} on {case}" for case in (change.idxmin(), change.idxmax()))
        rows.append([label, *counts, change.mean(), *ends])
    headers = ["Variant", "Worse on", "Better on", "Mean change", "Worst change", "Best change"]
    print(tabulate(rows, headers, "github", floatfmt="+.2f"))


def opening(options):
    problems = [problem_of("uf8"), problem_of("uf9")]
    wide = algorithms.auto(pop_size=150).for_budget(problems[0].outline, CEC_EVALUATIONS)[0]
    changes = {
        "150 subproblems": {"pop_size": 150},
        "No opening by DE": {"opening_until": 0},
        "The scale follows the front": {"hold_scale_until": 0},
        "The usual ideal margin": {"ideal_margin": algorithms.auto().ideal.ideal_margin},
        "Mates in any order": {"mating": parts.UniformMating(neighbor_rate=0.9)},
        "No scouts": {"scout_share": 0},
    }
    plan = {"evaluations": CEC_EVALUATIONS, "seeds": options.seeds or 6}
    whole, others = _compared("opening", problems, wide.configure, changes, "igd", **plan)
    rows = [[label, *found.mean(axis=1)] for label, found in {"auto": whole, **others}.items()]
    print(tabulate(rows, ["Variant", *whole.index], "github", floatfmt=".3f"))


if __name__ == "__main__":
    tables = {
        "test": lambda options: beside_pymoo(TEST, options, in_true_box=False),
        "many": lambda options: beside_pymoo(MANY, options, in_true_box=True),
        **{table.__name__: table for table in (cec, rugged, budgets, ablation, opening)},
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    parser.add_argument("--seeds", type=int)
    parser.add_argument("--first", type=int, default=1, help="the UF problem to go on from")
    parser.add_argument("--peer-seeds", type=int, default=3)
    options = parser.parse_args()
    tables[options.table](options)
