"""What `auto`'s Newton steps cost or gain where gradients mislead, against `gradients=False`.

    python benchmarks/quality_false_gradients.py [BUILT_IN_PROBLEM ...]

A cell is the change in the mean hypervolume of 40 seeds at 20,000 evaluations, with its standard
error. The problem of our own has two rotated ellipsoids of 10 variables and one sphere, and is
scaled to the front of all its runs.
"""

import sys

import jax
import jax.numpy as jnp
import numpy as np
from tabulate import tabulate

import jmoead

EVALUATIONS, SEEDS, SIZE = 20_000, 40, 10
RUGGED = ("cf1", "cf3", "cf5", "mw1", "mw2")

_random = np.random.default_rng(3)
CENTRES = _random.uniform(-1, 1, (2, SIZE))
TURN, ONES = np.linalg.qr(_random.normal(size=(SIZE, SIZE)))[0], np.ones(SIZE)
FACTORS = _random.normal(size=SIZE)
SOUND = {"of_f": ONES, "of_c": ONES, "steps": 0.0, "cap": 1e9, "ripple": 0.0}
FAULTS = {
    "Negated slopes": {"of_f": -ONES, "of_c": -ONES},
    "Only the objectives' negated": {"of_f": -ONES},
    "Slopes times random factors": {"of_f": FACTORS, "of_c": FACTORS},
    "NaN slopes": {"of_f": np.nan * ONES, "of_c": np.nan * ONES},
    "Steps": {"steps": 1.0},
    "A plateau": {"cap": 3.0},
    "Ripples": {"ripple": 0.05},
}


@jax.custom_vjp
def with_slope(x, factors):
    return x


with_slope.defvjp(lambda x, factors: (x, factors), lambda own, pull: (own * pull, 0 * own))


def objectives(x, args):
    x = with_slope(x, args["of_f"])
    x = jnp.where(args["steps"] > 0, jnp.round(20 * x) / 20, x)
    bowls = ((x[None] - CENTRES) @ TURN) ** 2 @ np.logspace(0, 1, SIZE) / SIZE
    return jnp.minimum(bowls, args["cap"]) + args["ripple"] * (1 - jnp.cos(300 * x @ TURN)).mean()


def sphere(x, args):
    return (with_slope(x, args["of_c"]) ** 2).mean() - 0.15


def change(problem):
    algorithms = [jmoead.algorithms.get("auto", gradients=flag) for flag in (True, False)]
    runs = [
        jmoead.minimize(problem, one, evaluations=EVALUATIONS, seeds=SEEDS) for one in algorithms
    ]
    if problem.front is None:
        f = np.concatenate([run.f[run.feasible] for run in runs])
        front = f[np.asarray(jmoead.sorting.ranks(f)) == 0]
        problem = problem.replace(front=lambda _: front)
    ours, plain = (np.asarray(jmoead.Scorer("hv", problem)(run)) for run in runs)
    gains = (ours - plain) / plain.mean()
    return f"{gains.mean():+.1%} ± {gains.std(ddof=1) / np.sqrt(SEEDS):.1%}"


def own_row(name):
    given = ({role: sphere, "args": SOUND | FAULTS[name]} for role in ("equalities", "constraints"))
    return [
        name,
        *(change(jmoead.Problem(objectives, -2 * ONES, 2 * ONES, **one)) for one in given),
    ]


if __name__ == "__main__":
    rows = [] if sys.argv[1:] else list(map(own_row, FAULTS))
    rows += [[name, "", change(jmoead.problems.get(name))] for name in sys.argv[1:] or RUGGED]
    print(tabulate(rows, ["", "On an equality", "Within inequalities"], "github"))
