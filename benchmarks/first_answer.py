"""The time to an answer on the README's beam problem, on one core, beside pymoo's NSGA-II.

    python benchmarks/first_answer.py [--rounds 5] [--evaluations 10000] [--before CHECKOUT]

Times are CPU seconds, each the median of rounds in which all take turns.
`--before` adds the same of another checkout of jmoead.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
from collections import defaultdict

from tabulate import tabulate
from timing import hardware, use_one_core, versions

OURS = """
import jmoead

def solve(density):
    def mass_and_sag(x):
        return density * x[0] * x[1], 1e-7 / (x[0] * x[1] ** 3)

    bounds = [0.01, 0.01], [0.1, 0.3]
    beam = jmoead.Problem(mass_and_sag, *bounds, constraints=lambda x: x[1] - 4 * x[0], host={host})
    return jmoead.minimize(beam, evaluations={evaluations}).pick()
"""
PYMOO = """
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import {base}
from pymoo.optimize import minimize

def solve(density):
    class Beam({base}):
        def _evaluate(self, x, out, *_, **__):
            width, height = x.T
            out["F"] = [density * width * height, 1e-7 / (width * height**3)]
            out["G"] = [height - 4 * width]

    beam = Beam(n_var=2, n_obj=2, n_ieq_constr=1, xl=[0.01, 0.01], xu=[0.1, 0.3])
    return minimize(beam, NSGA2(100), ("n_eval", {evaluations}), seed=0).F
"""
CLOCK = """
import random, time
solve(random.uniform(7000, 8000))
first = time.process_time()
solve(random.uniform(7000, 8000))
print([first, time.process_time() - first])
"""
# A JAX function meets pymoo's vectorised form, and a host function its form for one point.
KINDS = {"JAX function": (False, "Problem"), "Host function": (True, "ElementwiseProblem")}


def timed(code, **environment):
    """A new process's seconds to its first answer, imports included, and to one after an edit."""
    environment = os.environ | environment
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    # An installed package has its bytecode, and a checkout must too.
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    command = [sys.executable, "-P", "-c", code + CLOCK]
    return json.loads(
        subprocess.run(command, env=environment, capture_output=True, check=True).stdout
    )


def one_round(evaluations, before):
    for kind, (host, base) in KINDS.items():
        ours = OURS.format(host=host, evaluations=evaluations)
        with tempfile.TemporaryDirectory() as cache:
            cold, warm = (timed(ours, JMOEAD_CACHE=cache) for _ in range(2))
        peer = timed(PYMOO.format(base=base, evaluations=evaluations))
        yield (kind, "After an edit", "pymoo"), warm[1], peer[1]
        yield (kind, "A new process, warm cache", "pymoo"), warm[0], peer[0]
        yield (kind, "The first call for a shape", "pymoo"), cold[0], peer[0]
        if before:
            with tempfile.TemporaryDirectory() as cache:
                old = [timed(ours, JMOEAD_CACHE=cache, PYTHONPATH=before) for _ in range(2)]
            yield (kind, "After an edit", "before"), warm[1], old[1][1]
            yield (kind, "A new process, warm cache", "before"), warm[0], old[1][0]
            yield (kind, "The first call for a shape", "before"), cold[0], old[0][0]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--evaluations", type=int, default=10_000)
    parser.add_argument("--before", metavar="CHECKOUT")
    options = parser.parse_args()
    use_one_core()
    found = defaultdict(list)
    for _ in range(options.rounds):
        for case, ours, theirs in one_round(options.evaluations, options.before):
            found[case].append((ours, theirs, ours / theirs))
    rows = [
        [*case, *map(statistics.median, zip(*seen, strict=True))] for case, seen in found.items()
    ]
    print(f"{hardware()}, {versions('pymoo')}")
    print(tabulate(rows, ["", "When", "Beside", "jmoead", "The other", "Ratio"], "github", ".2f"))
