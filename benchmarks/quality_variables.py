"""Hypervolume and time on tours, schedules, subsets, shares and a mixed design, beside pymoo.

    python benchmarks/quality_variables.py                 # pymoo's NSGA-II and auto
    python benchmarks/quality_variables.py --algorithms auto nsga2 moead --cases tsp

pymoo gets the operators that its manual gives for each kind, the same repair, and a function in
vectorised NumPy. Runs are cached under .cache/variables, so an interrupted call goes on.
"""

import argparse
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import moocore
import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core import mixed, variable
from pymoo.core.problem import Problem
from pymoo.core.repair import Repair
from pymoo.operators.crossover.ox import OrderCrossover
from pymoo.operators.crossover.pntx import TwoPointCrossover
from pymoo.operators.mutation.bitflip import BitflipMutation
from pymoo.operators.mutation.inversion import InversionMutation
from pymoo.operators.sampling.rnd import BinaryRandomSampling, PermutationRandomSampling
from pymoo.optimize import minimize

import jmoead
from jmoead import algorithms, problems
from jmoead import variables as v

POINTS, SEEDS = 100, 10
BUDGETS = {
    "tsp": 25_000,
    "flow-shop": 25_000,
    "knapsack": 25_000,
    "portfolio": 25_000,
    "mast": 10_000,
}
CACHE = Path(__file__).parent.parent / ".cache" / "variables"
ASSETS, HELD = 50, 8

# Density in kg/m³, stiffness in GPa, strength in MPa, and price per kg.
MATERIALS = {
    "steel": (7850, 210, 350, 1.0),
    "aluminium": (2700, 70, 240, 3.5),
    "CFRP": (1600, 130, 600, 45.0),
    "titanium": (4500, 110, 830, 35.0),
    "GFRP": (1900, 30, 250, 7.0),
    "alloy steel": (7850, 210, 700, 2.2),
}
WALLS = [1.0, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0, 6.5, 8.0]
SECTIONS = 5


def market(seed):
    """Expected returns and covariances from five common factors."""
    random = np.random.RandomState(seed)
    loadings = random.normal(0, 0.08, (ASSETS, 5)) + [0.1, 0, 0, 0, 0]
    covariance = loadings @ loadings.T + np.diag(random.uniform(0.05, 0.3, ASSETS) ** 2)
    returns = 0.02 + 0.3 * np.sqrt(np.diag(covariance)) * random.uniform(0.3, 1.3, ASSETS)
    return {"returns": returns, "covariance": covariance}


def risk_and_return(shares, args):
    return jnp.sqrt(shares @ args["covariance"] @ shares), shares @ args["returns"]


def largest_few(shares, args):
    kept, assets = jax.lax.top_k(shares, HELD)
    return jnp.zeros_like(shares).at[assets].set(kept / kept.sum())


def mast(x, xp=jnp):
    """Mass and cost of a mast of five tubes, and its stress and sway. Arrays may be batches."""
    density, stiffness, strength, price = (
        xp.asarray(column, float)[x["material"]] for column in zip(*MATERIALS.values(), strict=True)
    )
    wall, diameter = x["wall"] / 1e3, x["diameter"] / 1e3
    arm = xp.broadcast_to(2.0 * xp.arange(SECTIONS, 0, -1), wall.shape)
    ribs, damping = x["ribs"][..., None], x["damping"][..., None]
    inertia = np.pi / 8 * diameter**3 * wall
    load = 1500 * (1 + 0.02 / (0.02 + xp.sqrt(damping)))
    buckling = stiffness * 1e3 * 0.05 * wall / diameter * (1 + 0.15 * ribs)
    allowed = xp.minimum(strength * (0.7 + 0.3 * x["coated"]), buckling)
    stress = (load * arm * diameter / 2 / inertia / 1e6 / allowed).max(-1)
    sway = (load * (arm**3 - (arm - 2) ** 3) / 3 / (stiffness * 1e9 * inertia)).sum(-1)
    masses = 2 * np.pi * diameter * wall * density * (1 + 0.02 * ribs)
    mass = masses.sum(-1) + 200 * x["damping"]
    cost = (masses * price + 60 * diameter * x["coated"]).sum(-1) + 2000 * x["damping"]
    return jmoead.Evaluation((mass, cost + 4 * x["ribs"]), (stress - 1, sway / 0.25 - 1))


def problem_of(case, instance=0):
    if case == "portfolio":
        return jmoead.Problem(
            risk_and_return,
            variables=v.Simplex(ASSETS),
            repair=largest_few,
            args=market(instance),
            maximize=[False, True],
        )
    if case == "mast":
        variables = {
            "material": v.Choice(list(MATERIALS), shape=SECTIONS),
            "wall": v.Choice(WALLS, ordered=True, shape=SECTIONS),
            "diameter": v.Real(50, 400, shape=SECTIONS),
            "coated": v.Binary(shape=SECTIONS),
            "ribs": v.Integer(0, 12),
            "damping": v.Real(1e-6, 1e-1, log=True),
        }
        return jmoead.Problem(mast, variables=variables)
    return problems.get(case, seed=instance)


class Peer(Problem):
    def __init__(self, function, **options):
        super().__init__(n_obj=2, **options)
        self.function = function

    def _evaluate(self, x, out, *_, **__):
        f, g = jmoead.Evaluation(*self.function(x))
        out["F"] = np.column_stack(f)
        if g is not None:
            out["G"] = np.column_stack(g)


class Mend(Repair):
    def __init__(self, function):
        super().__init__()
        self.function = function

    def _do(self, problem, x, **_):
        return self.function(x)


def peer_on_permutations(case, args):
    def lengths(tours):
        visited = args["cities"][:, tours]
        return (list(np.linalg.norm(visited - np.roll(visited, 1, 2), axis=3).sum(2)),)

    def completions(orders):
        done = np.zeros(orders.shape)
        for times in args["times"].T[:, orders]:
            busy = times.cumsum(1)
            done = busy + np.maximum.accumulate(done - busy + times, axis=1)
        return ([done[:, -1], done.sum(1)],)

    n = 50 if case == "tsp" else 30
    peer = Peer(lengths if case == "tsp" else completions, n_var=n, xl=0, xu=n - 1, vtype=int)
    return peer, {
        "sampling": PermutationRandomSampling(),
        "crossover": OrderCrossover(),
        "mutation": InversionMutation(),
    }


def peer_on_knapsack(case, args):
    weights, order = args["weights"], args["order"]

    def fitting(x):
        loads = (x[:, None, order] * weights[:, order]).cumsum(2)
        x = x.copy()
        x[:, order] &= (2 * loads <= weights.sum(1)[:, None]).all(1)
        return x

    peer = Peer(lambda x: (list(-args["profits"] @ x.T),), n_var=len(order), xl=0, xu=1, vtype=bool)
    return peer, {
        "sampling": BinaryRandomSampling(),
        "crossover": TwoPointCrossover(),
        "mutation": BitflipMutation(),
        "repair": Mend(fitting),
    }


def peer_on_portfolio(case, args):
    def objectives(x):
        return ([np.sqrt(((x @ args["covariance"]) * x).sum(1)), -x @ args["returns"]],)

    def largest(x):
        x = x.copy()
        np.put_along_axis(x, np.argsort(x, axis=1)[:, :-HELD], 0, axis=1)
        return x / x.sum(1, keepdims=True)

    return Peer(objectives, n_var=ASSETS, xl=0, xu=1), {"repair": Mend(largest)}


def peer_on_mast(case, args):
    """The stock wall is searched by its index and the damping by its logarithm, as ours are."""
    each = {
        "material": lambda: variable.Choice(options=list(range(len(MATERIALS)))),
        "wall": lambda: variable.Integer(bounds=(0, len(WALLS) - 1)),
        "diameter": lambda: variable.Real(bounds=(50, 400)),
        "coated": variable.Binary,
    }
    declared = {f"{name}{k}": make() for name, make in each.items() for k in range(SECTIONS)}
    declared |= {"ribs": variable.Integer(bounds=(0, 12)), "log": variable.Real(bounds=(-6, -1))}

    def values(points):
        columns = {name: np.array([point[name] for point in points]) for name in declared}
        x = {n: np.column_stack([columns[f"{n}{k}"] for k in range(SECTIONS)]) for n in each}
        x |= {"ribs": columns["ribs"], "damping": 10 ** columns["log"]}
        return mast(x | {"wall": np.array(WALLS)[x["wall"].astype(int)]}, np)

    duplicates = mixed.MixedVariableDuplicateElimination()
    return Peer(values, vars=declared, n_ieq_constr=2), {
        "sampling": mixed.MixedVariableSampling(),
        "mating": mixed.MixedVariableMating(eliminate_duplicates=duplicates),
        "eliminate_duplicates": duplicates,
    }


PEERS = {"knapsack": peer_on_knapsack, "portfolio": peer_on_portfolio, "mast": peer_on_mast}


def pymoo_run(case, seed):
    peer, operators = PEERS.get(case, peer_on_permutations)(case, problem_of(case).args)
    began = time.process_time()
    stop = "n_eval", BUDGETS[case]
    final = minimize(peer, NSGA2(pop_size=POINTS, **operators), stop, seed=seed + 1).pop
    return final.get("F")[final.get("CV")[:, 0] <= 0], time.process_time() - began


def our_run(case, name, seed, warm=set()):  # noqa: B006
    problem, algorithm = problem_of(case), algorithms.get(name, pop_size=POINTS)
    if (case, name) not in warm:
        warm.add((case, name))
        jmoead.minimize(problem, algorithm, evaluations=2 * POINTS, seed=seed)
    began = time.process_time()
    _, f = jmoead.minimize(problem, algorithm, evaluations=BUDGETS[case], seed=seed).front()
    return problem.outline.flip(f), time.process_time() - began


def cached_run(case, name, seed):
    """The minimised front of one seed, and its CPU seconds without compiling."""
    path = CACHE / f"{case}.{name}.{seed}.npz"
    if not path.exists():
        f, seconds = pymoo_run(case, seed) if name == "pymoo" else our_run(case, name, seed)
        CACHE.mkdir(parents=True, exist_ok=True)
        np.savez(path, f=f, seconds=seconds)
    with np.load(path) as stored:
        return stored["f"].astype(float), float(stored["seconds"])


def report(case, names):
    """Hypervolumes up to 1.1, on the scale on which the fronts of pymoo and auto span [0, 1]."""
    runs = {name: [cached_run(case, name, seed) for seed in range(SEEDS)] for name in names}
    scale = np.vstack([f for name in ("pymoo", "auto") for f, _ in runs.get(name, [])])
    scale = scale[np.isfinite(scale).all(1)]
    low, high = scale.min(0), scale.max(0)
    for name, own in runs.items():
        volumes = [moocore.hypervolume((f - low) / (high - low), ref=1.1) for f, _ in own]
        seconds = np.median([seconds for _, seconds in own])
        mean, deviation = np.mean(volumes), np.std(volumes, ddof=1)
        print(f"| {case} | {name} | {mean:.3f} ± {deviation:.3f} | {seconds:.3f} s |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--cases", nargs="+", default=list(BUDGETS), choices=list(BUDGETS))
    parser.add_argument("--algorithms", nargs="*", default=["auto"])
    arguments = parser.parse_args()
    for case in arguments.cases:
        report(case, ["pymoo", *arguments.algorithms])
