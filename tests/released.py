"""The calls that wrote tests/data/released with commit 64880ab. Later code goes on from them."""

import sys
from pathlib import Path

import jax.numpy as jnp

import jmoead

SAMPLES = Path(__file__).parent / "data" / "released"
# An archive of each kind, a second population, and the generational engine.
IDS = "auto", "moead-dpaw", "ibmoead", "nsga2"
SIZE, BUDGET, PAUSE = 12, 1200, 600


def beam(x):
    return x["width"] * x["height"], -1 / (1 + jnp.abs(x["width"]) * x["height"] ** 3)


def problem(**options):
    return jmoead.Problem(
        beam,
        {"height": 1.0, "width": 1.0},
        {"height": 3.0, "width": 2.0},
        constraints=lambda x: x["height"] - 2 * x["width"],
        maximize=[False, True],
        objective_names=["mass", "-sag"],
        name="beam",
        **options,
    )


def algorithm(name):
    return jmoead.algorithms.get(name, pop_size=SIZE)


def resumed(name, folder, **options):
    path = folder / f"{name}.checkpoint.npz"
    return jmoead.minimize(
        problem(), algorithm(name), evaluations=BUDGET, seeds=2, checkpoint=path, **options
    )


PLAN = {
    "problems": [{"id": "zdt1", "n_var": 3}],
    "algorithms": ["auto", "nsga2"],
    "pop_size": SIZE,
    "evaluations": BUDGET,
    "indicators": ["igd"],
    "figures": [],
}


def study(folder, seeds):
    return jmoead.study(PLAN, seeds=seeds, out=folder / "study")


def write(folder):
    for name in IDS:
        resumed(name, folder, stop_after=PAUSE).save(folder / f"{name}.result.npz")
    optimizer = jmoead.Optimizer(problem(), algorithm("auto"), evaluations=BUDGET)
    while optimizer.evaluations < PAUSE:
        optimizer.tell(problem().evaluate(optimizer.ask()))
    optimizer.ask()
    optimizer.save(folder / "asked.optimizer.npz")
    optimizer.result().save(folder / "asked.result.npz")
    study(folder, seeds=2)


if __name__ == "__main__":
    write(Path(sys.argv[1]))
