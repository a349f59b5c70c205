"""Results written by hand, so that no test here needs a run."""

import numpy as np

from jmoead import Problem, Result
from jmoead.results.history import History
from jmoead.results.trials import FAILED, OK, Trials


def result_of(f, feasible=None, **options):
    """One variable, equal to each point's flat index; `options` go to `Problem`."""
    f = np.asarray(f, np.float32)
    rows = f.shape[:-1]
    feasible = np.ones(rows, bool) if feasible is None else np.asarray(feasible, bool)
    return Result(
        x=np.arange(feasible.size, dtype=np.float32).reshape(*rows, 1),
        f=f,
        g=np.zeros((*rows, 0), np.float32),
        valid=np.ones(rows, bool),
        feasible=feasible,
        evaluations=np.full(rows[:-1], 100, np.int32),
        failures=np.zeros(rows[:-1], np.int32),
        outline=Problem(None, [0], [99], n_obj=f.shape[-1], **options).outline,
        algorithm="made",
        pop_size=rows[-1],
        batch_size=1,
    )


def with_trials(problem, x, f, g=None, ids=None, runs=None):
    """A result of these flat trials, whose answer is all of them. A row with a NaN has failed."""
    x, f = np.asarray(x, float), np.asarray(f, float)
    g = f[:, :0] if g is None else np.asarray(g, float)
    ids = np.arange(len(x)) if ids is None else np.asarray(ids)
    runs = np.zeros(len(x), int) if runs is None else np.asarray(runs)
    is_ok, is_own = np.isfinite(f).all(1), np.unique(runs)[:, None] == runs
    arrays = {"run": runs, "id": ids, "x": x, "f": f, "g": g, "status": np.where(is_ok, OK, FAILED)}
    arrays |= {"started": 0.0 * ids, "seconds": 0.0 * ids, "error": 0 * ids}
    each_x, each_f, each_g = (np.stack([array] * len(is_own)) for array in (x, f, g))
    return Result(
        x=problem.outline.layout.unflatten(each_x),
        f=each_f,
        g=each_g,
        valid=is_own & is_ok,
        feasible=is_own & is_ok & (g <= 0).all(1),
        evaluations=(is_own & (ids >= 0)).sum(1),
        failures=(is_own & ~is_ok).sum(1),
        outline=problem.outline,
        algorithm="made",
        pop_size=len(x),
        batch_size=1,
    )._with_trials(Trials(arrays, [""], 0))


def design():
    """Two runs with every feature that a file must keep. tests/data/result-v1.npz holds it."""
    problem = Problem(
        None,
        {"size": [0, 0], "teeth": 0},
        {"size": [1, 1], "teeth": 9},
        integer={"size": False, "teeth": True},
        n_obj=2,
        n_constraints=1,
        maximize=[False, True],
        objective_names=["=1+1", "range, km"],
        name="gear",
    )
    g = np.float32([[[-1], [0], [2]], [[-1], [0], [-3]]])
    made = result_of([[[1, 5], [2, 7], [0, 9]], [[3, 8], [2, 7], [2, 6]]], g[..., 0] <= 0)
    size = (np.arange(12).reshape(2, 3, 2) / 20).astype(np.float32)
    values = {"igd": np.float32([[3, 1], [4, np.nan]]), "a/b": np.float32([[0, 1], [2, 3]])}
    return made.replace(
        x={"size": size, "teeth": np.int64([[1, 2, 3], [4, 5, 6]])},
        g=g,
        outline=problem.outline,
        history=History(evaluations=np.int32([[50, 100], [50, 0]]), values=values),
    ).with_info(seeds=[7, 11])


def noisy_design():
    """`design` with errors, by which (2, 6) is not clearly beaten. result-v3.npz holds it."""
    steps = np.float32([[1, 2, 3], [4, 5, 6]])[..., None]
    return design().replace(f_error=steps * np.float32([0.01, 0.1]), g_error=steps / 64)
