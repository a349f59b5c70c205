"""Hypervolume and time on tours, schedules, subsets, shares and a mixed design, beside pymoo.

    python benchmarks/quality_variables.py
    python benchmarks/quality_variables.py --cases tsp --algorithms moead,crossover=edge-crossover

pymoo gets the operators that its manual gives for each kind, the same repair, and a function in
vectorised NumPy. Runs are cached under .cache/quality, so an interrupted call goes on.
"""

import argparse
import functools
import time
import warnings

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
from quality_peers import POINTS, kept

import jmoead
from jmoead import algorithms, problems
from jmoead import variables as v

SEEDS = 10
BUDGETS = {
    "tsp": 25_000,
    "flow-shop": 25_000,
    "knapsack": 25_000,
    "portfolio": 25_000,
    "mast": 10_000,
}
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
    loadings = random.normal(0, 0.08, (ASSETS, 5)) + np.array([0.1, 0, 0, 0, 0])
    covariance = loadings @ loadings.T + np.diag(random.uniform(0.05, 0.3, ASSETS) ** 2)
    returns = 0.02 + 0.3 * np.sqrt(np.diag(covariance)) * random.uniform(0.3, 1.3, ASSETS)
    return {"returns": returns, "covariance": covariance}


def risk_and_return(shares, args):
    return jnp.sqrt(shares @ args["covariance"] @ shares), shares @ args["returns"]


def largest_few(shares, args):
    held, assets = jax.lax.top_k(shares, HELD)
    return jnp.zeros_like(shares).at[assets].set(held / held.sum())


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


def problem_of(case):
    if case == "portfolio":
        return jmoead.Problem(
            risk_and_return,
            variables=v.Simplex(ASSETS),
            repair=largest_few,
            args=market(0),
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
    return problems.get(case)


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


def pymoo_runs(case):
    def one(seed):
        peer, operators = PEERS.get(case, peer_on_permutations)(case, problem_of(case).args)
        began, stop = time.process_time(), ("n_eval", BUDGETS[case])
        last = minimize(peer, NSGA2(pop_size=POINTS, **operators), stop, seed=seed + 1).pop
        return record(last.get("F")[last.get("CV")[:, 0] <= 0], time.process_time() - began)

    return [kept(f"variables.{case}.pymoo.{s}", functools.partial(one, s)) for s in range(SEEDS)]


def our_runs(case, spec):
    """All seeds in one call, after a call that compiles and soon stops."""

    def make():
        name, *settings = spec.split(",")
        algorithm = algorithms.get(name, pop_size=POINTS, **dict(s.split("=") for s in settings))
        sizes = {"evaluations": BUDGETS[case], "seeds": SEEDS}
        solve = functools.partial(jmoead.minimize, problem_of(case), algorithm, **sizes)
        with warnings.catch_warnings(action="ignore"):
            solve(stop_after=3 * POINTS)
        began = time.process_time()
        result = solve()
        seconds = (time.process_time() - began) / SEEDS
        return [record(result.outline.flip(result.front(s)[1]), seconds) for s in range(SEEDS)]

    return kept(f"variables.{case}.{spec}", lambda: np.array(make()))


def record(f, seconds):
    """A run's CPU seconds in the first row, then its minimised front, padded with NaN."""
    return np.vstack([[seconds, seconds], f, np.full((POINTS - len(f), 2), np.nan)])


def report(case, specs):
    """Hypervolumes up to 1.1, on the scale on which the fronts of pymoo and auto span [0, 1]."""
    runs = {"pymoo": np.array(pymoo_runs(case))}
    runs |= {spec: our_runs(case, spec) for spec in dict.fromkeys(["auto", *specs])}
    both = np.vstack([runs["pymoo"], runs["auto"]])[:, 1:]
    low, high = np.nanmin(both, axis=(0, 1)), np.nanmax(both, axis=(0, 1))
    for name, own in runs.items():
        fronts = [(f[np.isfinite(f[:, 0])] - low) / (high - low) for f in own[:, 1:]]
        volumes = [moocore.hypervolume(f, ref=1.1) for f in fronts]
        mean, deviation = np.mean(volumes), np.std(volumes, ddof=1)
        seconds, peers = own[:, 0, 0].mean(), runs["pymoo"][:, 0, 0].mean()
        speed = f"{seconds:.3f} s | {peers / seconds:.0f}×"
        print(f"| {case} | {name} | {mean:.3f} ± {deviation:.3f} | {speed} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--cases", nargs="+", default=list(BUDGETS), choices=list(BUDGETS))
    parser.add_argument("--algorithms", nargs="+", default=[])
    arguments = parser.parse_args()
    for case in arguments.cases:
        report(case, arguments.algorithms)
