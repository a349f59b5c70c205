"""A simulated laboratory campaign, through `jmoead suggest` and through `Optimizer`.

    python benchmarks/campaign.py [--seeds 10]    # or --seeds 0, for the time of a call

Each has the same 16 random past rows, and then 6 rounds of 4. The typo is a yield ten times too
large in a past row, which is found after the third round, or never.
"""

import argparse
import contextlib
import io
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import moocore
import numpy as np
import pandas as pd
from tabulate import tabulate

import jmoead
from jmoead.campaigns.space_file import read_space
from jmoead.cli import main

SPACE = """
[variables]
temperature = { lower = 20, upper = 110, step = 5 }
minutes = { lower = 1, upper = 60 }
dose = { lower = 0.001, upper = 1, log = true }
solvent = { options = ["DMF", "THF", "water"] }

[objectives]
yield = "max"
cost = "min"
"""
LIMIT = "[[known_constraints]]\nsum = { temperature = 1, minutes = 2 }\nupper = 110\n"
SOLVENTS = {"DMF": (1.0, 6), "THF": (0.6, 2), "water": (0.1, 0)}
PAST, ROUNDS, AT_ONCE, FOUND_AFTER = 16, 6, 4, 3


def run(x):
    """A first-order reaction, whose product decays with heat."""
    speed, price = SOLVENTS[x["solvent"]]
    warmth = (x["temperature"] - 60) / 20
    rate, decay = 0.3 * speed * x["dose"] ** 0.5 * np.exp(warmth), 0.002 * np.exp(1.8 * warmth)
    gain = 100 * (1 - np.exp(-rate * x["minutes"])) * np.exp(-decay * x["minutes"])
    return {**x, "yield": gain, "cost": 1 + price + 30 * x["dose"] + 0.15 * x["minutes"]}


def random_runs(problem, count, seed):
    space = problem.space
    x = space.from_unit(np.random.default_rng(seed).random((count, space.n_var)))
    x = pd.DataFrame(space.users_values(x[problem.allows(x)]))
    return list(map(run, x.to_dict("records")))


def volume(runs):
    return moocore.hypervolume([[-one["yield"], one["cost"]] for one in runs], ref=[0, 30])


def by_optimizer(problem, past, seed):
    optimizer, runs = jmoead.Optimizer(problem, evaluations=ROUNDS * AT_ONCE, seed=seed), [*past]
    optimizer.record(past)
    while trials := optimizer.suggest(AT_ONCE):
        optimizer.record([run(trial.x) | {"id": trial.id} for trial in trials])
        runs += [run(trial.x) for trial in trials]
    return runs


def by_command(past, seed, rounds_with_typo=0):
    runs = [*past]
    for turn in range(ROUNDS):
        log = pd.DataFrame(runs)
        log.loc[log["yield"][:PAST].argsort()[PAST - 4], "yield"] *= 1 + 9 * (
            turn < rounds_with_typo
        )
        log.to_csv("log.csv", index=False)
        with contextlib.redirect_stderr(io.StringIO()):
            flags = f"-n {AT_ONCE} --seed {seed} --out next.csv"
            assert main(f"suggest space.toml log.csv {flags}".split()) == 0
        runs += map(run, pd.read_csv("next.csv").to_dict("records"))
    return runs


def quality(label, text, seeds):
    Path("space.toml").write_text(text)
    problem = read_space("space.toml").problem
    best = volume(random_runs(problem, 200_000, 99))
    ways = {
        "Random": lambda past, seed: random_runs(problem, 1000, seed)[: PAST + ROUNDS * AT_ONCE],
        "`Optimizer`": lambda past, seed: by_optimizer(problem, past, seed),
        "The command": by_command,
    }
    if not problem.known_constraints:
        ways["With a typo, corrected"] = lambda *start: by_command(*start, FOUND_AFTER)
        ways["With a typo that stays"] = lambda *start: by_command(*start, ROUNDS)
    for name, way in ways.items():
        campaigns = (way(random_runs(problem, 1000, seed)[:PAST], seed) for seed in range(seeds))
        shares = np.array([100 * volume(runs) / best for runs in campaigns])
        yield label, name, shares.mean(), shares.std(ddof=1) / seeds**0.5, shares.min()


def seconds(rows):
    """Wall seconds of the first call for this many rows, and the median of three later ones."""
    Path("space.toml").write_text(SPACE)
    runs = random_runs(read_space("space.toml").problem, rows, 0)
    pd.DataFrame(runs).to_csv("log.csv", index=False)
    command, times = [sys.executable, *"-m jmoead suggest space.toml log.csv -n 4".split()], []  # noqa: SIM905
    cache = dict.fromkeys(
        ("JMOEAD_CACHE", "JAX_COMPILATION_CACHE_DIR"), os.path.abspath(f"c{rows}")
    )
    for _ in range(4):
        began = time.perf_counter()
        subprocess.run(command, env=os.environ | cache, check=True, capture_output=True)
        times.append(time.perf_counter() - began)
    return rows, times[0], np.median(times[1:])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--seeds", type=int, default=10, help="0 measures only the times")
    seeds = parser.parse_args().seeds
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        if seeds:
            rows = [*quality("No", SPACE, seeds), *quality("Yes", SPACE + LIMIT, seeds)]
            header = ["Known limit", "Way", "Hypervolume, %", "Standard error", "Worst seed"]
            print(tabulate(rows, header, "github", floatfmt=".1f"), flush=True)
        else:
            header = ["Rows", "First call, s", "Later calls, s"]
            print(tabulate(map(seconds, (100, 500)), header, "github", floatfmt=".1f"))
