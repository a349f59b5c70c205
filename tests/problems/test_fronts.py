"""True fronts: attained, complete, never beaten, and of the size asked for."""

import itertools

import jax
import moocore
import numpy as np
import pytest

from jmoead import problems
from tests.problems.optima import at_positions, optimal_points
from tests.problems.tools import compiled, gap, in_numpy, lead, uniform

UNTESTED = "re", "mnrp", "tsp", "flow-shop", "knapsack", "pendulum", "cart-pole"
KNOWN = [name for name in problems.names() if name == "re21" or not name.startswith(UNTESTED)]
SCALABLE = """
    dtlz2 dtlz5 dtlz7 inverted-dtlz2 wfg1 wfg2 wfg3 c2-dtlz2 mw8 mw14 maf1 maf2 maf3 maf4 maf5 maf8
    maf9 maf13 lsmop3 lsmop6 lsmop7
""".split()  # noqa: SIM905
N_RANDOM = 300


def images(name):
    """The feasible images of random points and of the Pareto set."""
    problem, optima = problems.get(name), optimal_points(name, 10_000)
    x = np.vstack([uniform(problem, N_RANDOM), *([] if optima is None else [optima])])
    f, g = compiled(problem, x)
    for found, expected in zip((f, g), in_numpy(problem, x[:5]), strict=True):
        np.testing.assert_allclose(found[:5], expected, rtol=1e-9, atol=1e-12)
    feasible, is_random = (g <= 1e-9).all(axis=1), np.arange(len(f)) < N_RANDOM
    return f[feasible & is_random], f[feasible & ~is_random]


@pytest.mark.parametrize("name", KNOWN)
def test_front_is_the_image_of_the_pareto_set(name, x64):
    # Evenly spread directions meet the thin tails of WFG2's front sparsely.
    front = problems.get(name).pareto_front(20_000 if name == "wfg2" else 2000)
    assert moocore.is_nondominated(front).all()
    random, optimal = (points / np.ptp(front, axis=0) for points in images(name))
    front /= np.ptp(front, axis=0)
    if len(random):
        assert lead(random, front[::10]) < 1e-7
    if len(optimal):
        optimal = moocore.filter_dominated(optimal.round(9))
        assert lead(optimal[::20], front[::5]) < 1e-7
        # The limits are the spacing of the two samples, where the front is steepest.
        assert gap(front, optimal) < (0.02 if front.shape[1] == 2 else 0.04)
        assert gap(optimal, front) < (0.02 if front.shape[1] == 2 else 0.06)


@pytest.mark.parametrize("number", [4, 5, 6, 9])
def test_rugged_wfg_optima_lie_on_the_front(number):
    problem = problems.wfg(number)
    y = np.full((20, 24), 0.35)
    y[:, :4] = np.random.default_rng(0).random((20, 4))
    if number == 9:
        for i in range(22, 3, -1):
            y[:, i] = 0.35 ** (1 / (0.02 + 1.96 * y[:, i + 1 :].mean(axis=1)))
    for points in in_numpy(problem, y * problem.upper).f, problem.pareto_front(100):
        np.testing.assert_allclose(np.linalg.norm(points / [2, 4, 6], axis=1), 1, rtol=1e-9)


@pytest.mark.parametrize(
    "name", ["zdt1", "zdt2", "zdt3", "zdt4", "zdt6", "bnh", "mw1", "mw2", "mw3"]
)
def test_fronts_agree_with_pymoo(name):
    from pymoo.problems import get_problem

    theirs, ours = get_problem(name).pareto_front(), problems.get(name).pareto_front(10_000)
    scale = np.ptp(ours, axis=0)
    theirs, ours = theirs / scale, ours / scale
    # pymoo gives 100 points, and finds MW3's in steps of 0.1%.
    assert max(lead(theirs, ours), lead(ours[::5], theirs)) < 1e-3
    assert max(gap(theirs, ours), gap(ours, theirs)) < 0.06


@pytest.mark.parametrize("name", ["dtlz1", "dtlz2", "dtlz3", "dtlz4", "c1-dtlz1"])
def test_lattice_fronts_equal_pymoo(name):
    from pymoo.problems import get_problem
    from pymoo.util.ref_dirs import get_reference_directions

    directions = get_reference_directions("das-dennis", 5, n_partitions=6)
    theirs = get_problem(name.replace("-", ""), n_var=12, n_obj=5).pareto_front(directions)
    ours = problems.get(name, n_obj=5).pareto_front(210)
    assert len(ours) == 210 and gap(theirs, ours) < 1e-12


@pytest.mark.parametrize("name", SCALABLE)
@pytest.mark.parametrize("n_obj", [2, 4, 8, 15])
def test_scalable_fronts_have_about_n_nondominated_points(name, n_obj):
    n_obj = 3 if n_obj == 2 and name in ("maf8", "maf9", "maf13") else n_obj
    problem = problems.get(name, n_obj=n_obj)
    front = problem.pareto_front(500)
    assert front.shape[1] == n_obj and 375 <= len(front) <= 600
    assert moocore.is_nondominated(front).all()
    assert np.isfinite(problem.pareto_front(1)).all()


@pytest.mark.parametrize("n_obj", [2, 5])
@pytest.mark.parametrize("number", [1, 2])
def test_convex_wfg_fronts_are_attained(number, n_obj):
    problem = problems.wfg(number, n_obj=n_obj, k=n_obj - 1)
    front = problem.pareto_front(200)
    # Undo the shape from the inside out: each position fixes the ratio of two sizes.
    size, *others = (front / (2 * np.arange(1, n_obj + 1))).T
    positions = []
    for other in others[:-1]:
        grown = size + other + np.sqrt(2 * size * other)
        positions.insert(0, np.arccos(1 - size / np.maximum(grown, 1e-300)))
        size = grown
    y = np.full((len(front), problem.n_var), 0.35)
    y[:, : n_obj - 1] = np.column_stack([np.arccos(1 - size), *positions]) * (2 / np.pi)
    y[:, : n_obj - 1] **= 50 if number == 1 else 1
    np.testing.assert_allclose(in_numpy(problem, y * problem.upper).f, front, atol=1e-7)


@pytest.mark.parametrize(("n_obj", "radius"), [(2, 0.2), (3, 0.4), (5, 0.5), (15, 0.5)])
def test_c2_dtlz2_front_is_feasible(n_obj, radius):
    from pymoo.problems.many.cdtlz import constraint_c2

    front = problems.c2_dtlz2(n_obj=n_obj).pareto_front(500)
    np.testing.assert_allclose(np.linalg.norm(front, axis=1), 1)
    assert constraint_c2(front, radius).max() < 1e-12


@pytest.mark.parametrize("n_obj", [2, 5])
@pytest.mark.parametrize("name", ["mw8", "maf2", "lsmop6", "lsmop7"])
def test_parts_of_the_sphere_are_attained(name, n_obj):
    problem = problems.get(name, n_obj=n_obj)
    front = problem.pareto_front(100)
    levels = np.sqrt((front**2).cumsum(axis=1))
    position = np.arctan2(front[:, 1:], levels[:, :-1])[:, ::-1] * (2 / np.pi)
    position = 2 * position - 0.5 if name == "maf2" else position
    x = np.clip(at_positions(name, position, problem.n_var), problem.lower, problem.upper)
    f, g = in_numpy(problem, x)
    np.testing.assert_allclose(f, front, atol=1e-9)
    assert (g < 1e-9).all()


def test_dtlz7_front_leaves_out_the_dominated_hollows():
    front = problems.dtlz(7, n_obj=4).pareto_front(10_000)
    assert moocore.is_nondominated(front).all()
    assert not ((front[:, :3] > 0.252) & (front[:, :3] < 0.631)).any()
    assert lead(front, np.array([[0.5, 0, 0, 8]])) >= 0


def test_reference_sets_of_the_papers():
    on_uf9 = sum(3 * min(a, b) <= max(a, b) for a in range(140) for b in range(140 - a))
    sizes = {("dtlz2", 10_000): 9870, ("uf9", 5000): on_uf9, ("uf6", 500): 501, ("uf5", 1000): 21}
    for (name, n), size in sizes.items():
        assert len(problems.get(name).pareto_front(n)) == size
    np.testing.assert_array_equal(problems.uf(1).pareto_front(1000)[:, 0], np.linspace(0, 1, 1000))
    assert problems.zdt(6).pareto_front()[0, 0] == pytest.approx(0.280775, abs=1e-6)
    volume = moocore.hypervolume(problems.ipmop(3).pareto_front(200), ref=[1.2, 2.2])
    assert volume == pytest.approx(1.63784, abs=2e-5)


def test_changing_a_returned_front_does_not_reach_the_cache():
    problems.zdt(1).pareto_front(5)[:] = 7
    assert problems.zdt(1).pareto_front(5).max() == 1


def test_re21_front_reaches_the_published_ideal_point():
    # From Tanabe and Ishibuchi's ideal_point_RE21.dat.
    front = problems.real_world(21).pareto_front(50)
    np.testing.assert_allclose(front.min(axis=0), [1237.8414230005742, 0.002761423749158419])


@pytest.mark.parametrize("name", ["welded-beam", "re21"])
def test_design_fronts_match_a_local_solver(name, x64):
    from scipy.optimize import minimize

    problem = problems.get(name)
    evaluate = jax.jit(problem.evaluate)
    for f1, f2 in problem.pareto_front(200)[[0, 1, 5, 40, 120, 198]]:

        def slack(x, f2=f2):
            f, g = evaluate(x)
            return np.r_[1 - float(f[1]) / f2, -np.asarray(g)]

        found = minimize(
            lambda x, f1=f1: np.asarray(evaluate(x).f)[0] / f1,
            (problem.lower + problem.upper) / 2,
            method="SLSQP",
            bounds=np.column_stack([problem.lower, problem.upper]),
            constraints={"type": "ineq", "fun": slack},
            options={"ftol": 1e-10, "maxiter": 300},
        )
        assert found.fun == pytest.approx(1, abs=2e-4)


@pytest.mark.parametrize("seed", [0, 1])
def test_mnrp_front_equals_brute_force(seed, x64):
    problem = problems.mnrp(3, 12, seed=seed)
    x = np.array(list(itertools.product([0, 1], repeat=12)))
    cost, score = problem.args["cost"], problem.args["score"]
    f = compiled(problem, x).f
    shares = np.column_stack([x @ cost / cost.sum(), 1 - x @ score / score.sum()])
    np.testing.assert_allclose(f, shares, atol=1e-15)
    best = np.unique(moocore.filter_dominated(f), axis=0)
    np.testing.assert_allclose(problem.pareto_front(10**6), best, atol=1e-15)
    np.testing.assert_allclose(problem.pareto_front(2), best[[0, -1]], atol=1e-15)


def test_mnrp_instances_resemble_the_papers():
    problem = problems.get("mnrp-100-1000")
    assert problem.space.layout.binary
    assert set(problem.args["cost"]) == set(range(1, 10))
    assert problem.args["score"].mean() == pytest.approx(250, abs=2)
    assert 0.635 < moocore.hypervolume(problem.pareto_front(10**6), ref=[1, 1]) < 0.665
    assert (problem.args["cost"] != problems.get("mnrp-100-1000", seed=1).args["cost"]).any()
