"""Measures the default optimiser.

    python benchmarks/quality_auto.py test      # beside pymoo, on the held-out problems
    python benchmarks/quality_auto.py batches   # whole generations beside one child at a time
    python benchmarks/quality_auto.py many      # beside pymoo, with 8 and 10 objectives
    python benchmarks/quality_auto.py cec       # under the CEC 2009 rules
    python benchmarks/quality_auto.py ranks     # among this library's algorithms
    python benchmarks/quality_auto.py ablation  # without each of its parts, on tuning problems

Fronts are cached under .cache/quality. Ours are made again after any change to the source.
"""

import argparse
import functools
import sys

import jax
import jax.numpy as jnp
import moocore
import numpy as np
from jax import lax
from quality_peers import EVALUATIONS, POINTS, SETS, TEST, kept, peer_fronts, problem_of
from scipy.stats import mannwhitneyu, rankdata
from tabulate import tabulate

import jmoead
from jmoead import algorithms, parts
from jmoead.changes.fingerprint import fingerprint
from jmoead.changes.machine import SOURCE
from jmoead.ops.subsets import largest_hypervolume

SEEDS = 10
# The best mean IGD of any entrant on UF1 to UF10 (Zhang and Suganthan, final report, 2009).
CEC_BEST = [0.00435, 0.00615, 0.00742, 0.02356, 0.01489, 0.00587, 0.00444, 0.0584, 0.04896, 0.15306]
FOR_LINKED_VARIABLES = {"crossover": "de", "mutation": "polynomial-mutation", "neighbor_rate": 0.9}
# Test problems that have their sizes in common.
ALIKE = [["zdt3", "uf2"], ["dtlz4/3", "dtlz6/3", "inverted-dtlz2/3", "scaled-dtlz2/3"]]
ABLATED = [
    "zdt1 wfg1/2 wfg9/2 lz2 uf4 mop1 ipmop2 mw1 mw2 cf1 welded-beam ring".split(),  # noqa: SIM905
    ["dtlz3/3", "dtlz7/3", "inverted-dtlz1/3", "c1-dtlz1/3", "wfg3/3", "wfg4/3"],
]
MANY = ["dtlz1/8", "wfg4/8", "inverted-dtlz2/8", "dtlz2/10", "scaled-dtlz1/10"]


def built(name, **settings):
    """An algorithm as the manual's tables have it, where `auto` breeds one child at a time."""
    return algorithms.get(name, **settings | ({"batch_size": 1} if name == "auto" else {}))


def as_one(cases):
    """These problems as one function, padded with pinned variables, to share compiled code."""
    members = [problem_of(case) for case in cases]
    n_var = max(member.n_var for member in members)
    n_constraints = max(member.n_constraints for member in members)

    def padded(member, x):
        f, g = member.evaluate(x[: member.n_var])
        return jmoead.Evaluation(f, jnp.pad(g, (0, n_constraints - len(g))))

    def fn(x, index):
        return lax.switch(index, [functools.partial(padded, member) for member in members], x)

    def bounds(member):
        return (np.pad(side, (0, n_var - member.n_var)) for side in (member.lower, member.upper))

    return {
        case: jmoead.Problem(fn, *bounds(member), args=np.int32(index))
        for index, (case, member) in enumerate(zip(cases, members, strict=True))
    }


def merged(groups):
    return {case: problem for cases in groups for case, problem in as_one(cases).items()}


@jax.jit
def _run(seed, problem, algorithm, evaluations):
    result = jmoead.run(jax.random.key(seed), problem, algorithm, evaluations=evaluations)
    return result.f, result.feasible


def fronts(algorithm, case, problem, seeds=SEEDS, evaluations=EVALUATIONS):
    """The feasible, non-dominated points of each seed's answer."""

    def run():
        runs = [_run(seed, problem, algorithm, evaluations) for seed in range(seeds)]
        return np.array([np.where(np.asarray(rows)[:, None], f, np.nan) for f, rows in runs], float)

    work = fingerprint(SOURCE, algorithm, problem, seeds, evaluations)
    sets = [f[~np.isnan(f[:, 0])] for f in kept(f"jmoead/{case.replace('/', '-m')}.{work}", run)]
    return [moocore.filter_dominated(f) if len(f) else f for f in sets]


class Box:
    """Hypervolume from 1.1 in the box of a front. It is estimated past 6 objectives."""

    def __init__(self, front):
        self.low, self.span = front.min(axis=0), np.ptp(front, axis=0)

    def volumes(self, sets):
        measure = moocore.hypervolume if len(self.low) <= 6 else moocore.hv_approx
        scaled = [(self.thinned(f, POINTS) - self.low) / self.span for f in sets]
        return np.array([measure(f, ref=1.1) if len(f) else 0 for f in scaled])

    def median(self, sets):
        return np.median(self.volumes(sets))

    def thinned(self, f, size):
        """A larger answer is cut to size as `auto` cuts its own."""
        if len(f) <= size:
            return f
        boxes = np.clip(1 - (f - self.low) / self.span / 1.1, 0, 1)
        rows = 1 << len(f).bit_length()
        return f[np.asarray(_chosen(np.resize(boxes, (rows, f.shape[1])), len(f), size))]


@functools.partial(jax.jit, static_argnums=2)
def _chosen(boxes, available, size):
    return largest_hypervolume(boxes, jnp.arange(len(boxes)), available, size, 0, 2)


def true_box(case):
    return Box(np.asarray(problem_of(case).pareto_front(1000), float))


def joint_box(peers):
    return Box(moocore.filter_dominated(np.concatenate([f for fs in peers.values() for f in fs])))


def beside_the_best(box, peers, ours):
    """The best peer, its median, and our median and worst seed as percentages of that."""
    best, leader = max((box.median(sets), name) for name, sets in peers.items())
    shares = 100 * box.volumes(ours) / best
    return leader, best, np.median(shares), shares.min()


def test_set(options):
    auto, shared, rows = built("auto", pop_size=POINTS), merged(ALIKE), []
    for case, kind in TEST.items():
        ours = fronts(auto, case, shared.get(case) or problem_of(case))
        peers = peer_fronts(case, options.peer_seeds)
        rows.append([case, kind, *beside_the_best(joint_box(peers), peers, ours)])
    headers = ["Problem", "Kind", "Best peer", "Its hypervolume", "auto, %", "Worst seed, %"]
    print(tabulate(rows, headers, "github", floatfmt=("", "", "", ".4f", ".2f", ".1f")))
    shares = np.array([row[4] for row in rows])
    print(f"At least 99.8%: {(shares >= 99.8).sum()} of {len(rows)}. Least: {shares.min():.2f}%")


def batches(options):
    shared, rows = merged(ALIKE), []
    for case in TEST:
        found = {
            size: fronts(
                algorithms.auto(pop_size=POINTS, batch_size=size),
                case,
                shared.get(case) or problem_of(case),
                3 * SEEDS,
            )
            for size in (POINTS, 1)
        }
        whole, single = map(joint_box(found).volumes, found.values())
        shares = 100 * np.array([np.median(whole), whole.min(), single.min()]) / np.median(single)
        rows.append([case, *shares, mannwhitneyu(whole, single).pvalue])
        print(*rows[-1], file=sys.stderr, flush=True)
    print(
        tabulate(
            rows,
            ["Problem", "Median, %", "Worst seed, %", "At batch 1", "p"],
            "github",
            floatfmt=".2f",
        )
    )


def many(options):
    auto, rows = built("auto", pop_size=POINTS), []
    for case in MANY:
        ours = fronts(auto, case, problem_of(case))
        peers = peer_fronts(case, options.peer_seeds)
        rows.append([case, *beside_the_best(true_box(case), peers, ours)])
    headers = ["Problem", "Best peer", "Its hypervolume", "auto, %", "Worst seed, %"]
    print(tabulate(rows, headers, "github", floatfmt=("", "", ".4f", ".2f", ".1f")))


def cec(options):
    rows = []
    joined = merged([[f"uf{i}" for i in range(1, 8)], ["uf8", "uf9", "uf10"]])
    for (case, problem), best in zip(joined.items(), CEC_BEST, strict=True):
        size, samples = (100, 1000) if problem.n_obj == 2 else (150, 10_000)
        truth, means = problem_of(case).pareto_front(samples), []
        for settings in ({"pop_size": size}, {"pop_size": 3 * size, **FOR_LINKED_VARIABLES}):
            auto = built("auto", **settings)
            sets = fronts(auto, case, problem, options.cec_seeds, 300_000)
            means.append(np.mean([moocore.igd(Box(f).thinned(f, size), truth) for f in sets]))
        rows.append([case.upper(), f"{best:.5f}", *(_bold(m, m < best) for m in means)])
    headers = ["Problem", "Best of 2009", "auto", "Set for linked variables"]
    print(tabulate(rows, headers, "github", disable_numparse=True))


def _bold(value, is_best):
    return f"**{value:.5f}**" if is_best else f"{value:.5f}"


def ranks(options):
    names, joined = [name for name in algorithms.names() if ":" not in name], merged(ALIKE)
    names.remove("moead-gp")  # It is for far smaller budgets.
    found = {}
    for name in names:
        algorithm = built(name, pop_size=POINTS)
        found[name] = [fronts(algorithm, *entry) for entry in joined.items()]
        jax.clear_caches()
    boxes = [true_box(case) for case in joined]
    medians = np.array([list(map(Box.median, boxes, found[name])) for name in names])
    places = rankdata(-medians, axis=0)
    rows = sorted(zip(places.mean(axis=1), names, *places.T, strict=True))
    print(tabulate(rows, ["Mean rank", "Algorithm", *joined], "github", floatfmt=".3g"))


def variants():
    auto = built("auto", pop_size=POINTS)
    wide, near, de, averaging = auto.crossover.operators
    operators = {
        "No SBX with η = 20": (near, near, de, averaging),
        "No SBX with η = 300": (wide, wide, de, averaging),
        "No DE": (wide, near, averaging),
        "No averaging": (wide, near, de),
    }
    changes = {
        "auto": {},
        "Even operator shares": {"even_share": 1},
        "No own slot": {"own_slot_from": 1},
        "No augmentation": {"augmentation": 0},
        "No ideal margin": {"ideal_margin": 0},
        "No ε level": {"strict_from": 1e-6},
        "Plain dominance": {"least_trade": 0},
        **{label: {"operators": chosen} for label, chosen in operators.items()},
        "No archive": {"archive": None},
        "Polynomial mutation": {"mutation": parts.PolynomialMutation()},
        "MOEA/D-AU's replacement": {"replacement": parts.AngleReplacement()},
        "No allocation": {"allocation": parts.EverySubproblem()},
        "Best-seen ideal": {"ideal": parts.BestSeen()},
        "Population's range": {"normalization": parts.PopulationRange()},
        "With adaptive weights": {"adaptation": parts.ArchiveWeights()},
    }
    return {label: auto.configure(**change) for label, change in changes.items()}


def ablation(options):
    joined = merged(ABLATED)
    boxes = {case: true_box(case) for case in joined}
    volumes = {
        label: [
            box.volumes(fronts(variant, case, joined[case], 2 * SEEDS))
            for case, box in boxes.items()
        ]
        for label, variant in variants().items()
    }
    whole, rows, cases = np.array(volumes.pop("auto")), [], list(joined)
    for label, found in volumes.items():
        change = 100 * (np.mean(found, axis=1) / whole.mean(axis=1) - 1)
        test = mannwhitneyu(found, whole, axis=1)
        worse = test.statistic < (2 * SEEDS) ** 2 / 2
        counts = (((test.pvalue < 0.05) & side).sum() for side in (worse, ~worse))
        ends = (f"{change[i]:+.1f} on {cases[i]}" for i in (change.argmin(), change.argmax()))
        rows.append([label, *counts, change.mean(), *ends])
    headers = ["Variant", "Worse on", "Better on", "Mean change", "Worst change", "Best change"]
    print(tabulate(rows, headers, "github", floatfmt="+.2f"))


if __name__ == "__main__":
    tables = {
        "test": test_set,
        "batches": batches,
        "many": many,
        "cec": cec,
        "ranks": ranks,
        "ablation": ablation,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    parser.add_argument("--peer-seeds", type=int, default=SETS["test"][1])
    parser.add_argument("--cec-seeds", type=int, default=30)
    options = parser.parse_args()
    tables[options.table](options)
