"""The problems of quality_surrogate.py, and Optuna's fronts on them.

    pip install optuna torch
    python benchmarks/surrogate_peers.py [--seeds 2] [--problems zdt3 ...] [--samplers TPESampler]

GPSampler takes minutes a run, so its fronts and CPU seconds are kept in surrogate_peers.jsonl, and
only the runs that are missing there are made.
"""

import argparse
import json
import time
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import moocore
import numpy as np

import jmoead
from jmoead import problems

EVALUATIONS = 120
SAMPLERS = ("GPSampler", "TPESampler")
RECORD = Path(__file__).with_suffix(".jsonl")


def kursawe(x):
    pairs = jnp.sqrt(x[:-1] ** 2 + x[1:] ** 2)
    return -10 * jnp.exp(-0.2 * pairs).sum(), (jnp.abs(x) ** 0.8 + 5 * jnp.sin(x**3)).sum()


def viennet(x):
    squares = (x**2).sum()
    bowl = (3 * x[0] - 2 * x[1] + 4) ** 2 / 8 + (x[0] - x[1] + 1) ** 2 / 27 + 15
    return squares / 2 + jnp.sin(squares), bowl, 1 / (squares + 1) - 1.1 * jnp.exp(-squares)


def dtlz_variant(number, moved=lambda x: x, powers=1):
    """With 6 variables, which are `moved` first, and its three objectives raised to `powers`."""
    plain = problems.dtlz(number, n_obj=3, n_var=6)
    return jmoead.Problem(
        lambda x: plain.evaluate(moved(x)[None]).f[0] ** powers,
        plain.lower,
        plain.upper,
        front=lambda n: plain.pareto_front(n) ** powers,
    )


def mirrored_with_inner_optimum(x):
    return jnp.hstack([1 - x[:2], 2 * (x[2:] - jnp.array([0.3, 0.6, 0.45, 0.7])) ** 2])


def off_centre(x):
    return x + jnp.array([0, 0, 0.2, -0.15, 0.1, -0.25])


# Not tuned on.
TEST = {
    "zdt3": ("disconnected", problems.zdt(3, n_var=8)),
    "kursawe": ("disconnected, rugged", jmoead.Problem(kursawe, [-5] * 3, 5)),
    "wfg4": ("rugged", problems.wfg(4, n_obj=2, n_var=6, k=2)),
    "uf2": ("linked variables", problems.uf(2, n_var=10)),
    "osy": ("constrained", problems.osy()),
    "welded-beam": ("constrained, badly scaled", problems.welded_beam()),
    "mw3": ("narrow feasible band", problems.mw(3, n_var=5)),
    "re34": ("a car's crash", problems.real_world(34)),
    "dtlz7-moved": ("disconnected", dtlz_variant(7, mirrored_with_inner_optimum)),
    "dtlz2-fourth": ("convex", dtlz_variant(2, off_centre, powers=4)),
    "maf1": ("inverted", problems.maf(1, n_obj=3, n_var=6)),
    "viennet": ("curves", jmoead.Problem(viennet, [-3] * 2, 3)),
    "mw8": ("constrained, disconnected", problems.mw(8, n_obj=3, n_var=7)),
    "mw14": ("constrained, disconnected", problems.mw(14, n_obj=3, n_var=7)),
}
# Tuned on, with seeds below 100.
TUNED = {
    "dtlz7": ("disconnected", problems.dtlz(7, n_obj=3, n_var=6)),
    "c2-dtlz2": ("constrained, disconnected", problems.c2_dtlz2(n_obj=3, n_var=7)),
    "wfg2": ("disconnected", problems.wfg(2, n_obj=3, n_var=6, k=2)),
    "dtlz2-convex": ("convex", dtlz_variant(2, powers=np.array([4, 4, 2]))),
    "dtlz2-inverted": ("inverted", problems.inverted_dtlz(2, n_obj=3, n_var=6)),
}
CASES = TEST | TUNED


def recorded():
    lines = RECORD.read_text().splitlines() if RECORD.exists() else []
    return [json.loads(line) for line in lines]


def optuna_run(name, problem, seed):
    """The feasible front of one run with no settings, and the sampler's own CPU seconds."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    limits = {"constraints_func": lambda trial: trial.user_attrs["g"]}
    sampler = getattr(optuna.samplers, name)(seed=seed, **limits if problem.n_constraints else {})
    study = optuna.create_study(directions=["minimize"] * problem.n_obj, sampler=sampler)
    evaluate = jax.jit(lambda x: tuple(problem.evaluate(x)))
    evaluate(np.asarray(problem.lower, float))
    bounds = list(zip(map(float, problem.lower), map(float, problem.upper), strict=True))
    found, began = [], time.process_time()
    for _ in range(EVALUATIONS):
        trial = study.ask()
        x = np.array([trial.suggest_float(f"x{i}", *ends) for i, ends in enumerate(bounds)])
        f, g = (np.asarray(values, float) for values in evaluate(x))
        trial.set_user_attr("g", g.tolist())
        study.tell(trial, f.tolist())
        found += [f] if (g <= 0).all() else []
    seconds = time.process_time() - began
    return moocore.filter_dominated(np.array(found)) if found else [], seconds


def main():
    import optuna
    import torch

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--problems", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--samplers", nargs="+", choices=SAMPLERS, default=SAMPLERS)
    options = parser.parse_args()
    torch.set_num_threads(1)
    warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
    for seed in range(options.seeds):
        for case in options.problems:
            for sampler in options.samplers:
                run = {"problem": case, "sampler": sampler, "seed": seed}
                if any(run.items() <= kept.items() for kept in recorded()):
                    continue
                front, seconds = optuna_run(sampler, CASES[case][1], seed)
                run |= {"optuna": optuna.__version__, "seconds": round(seconds, 1)}
                run["front"] = [[float(f"{value:.6g}") for value in f] for f in front]
                with RECORD.open("a") as file:
                    print(json.dumps(run, separators=(",", ":")), file=file)


if __name__ == "__main__":
    main()
