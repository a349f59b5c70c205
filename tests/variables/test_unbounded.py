"""Variables without bounds, and the leaves of a model that are carried along with them."""

import shutil
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jmoead
from jmoead import InputError, Optimizer, Problem, algorithms
from jmoead import variables as v
from jmoead.core.draws import Draws
from jmoead.core.space import in_jax

KEY = jax.random.key(0)
START, SCALE = np.array([1.0, -2.0]), 0.5
# The best points are the segment between these two, which lie 30 scales from the start.
ENDS = START + SCALE * np.array([[30.0, -30.0], [34.0, -30.0]])
SAMPLE = Path(__file__).parents[1] / "data" / "checkpoint-v4.npz"


def pytest_generate_tests(metafunc):
    if "name" in metafunc.fixturenames:
        full = metafunc.config.getoption("--full-matrix")
        metafunc.parametrize("name", algorithms.names() if full else ["nsga2", "moead-grad"])


def far(x):
    return tuple(((x - end) ** 2).sum() for end in ENDS)


def far_problem(fn=far, **options):
    return Problem(fn, variables=v.Unbounded(START, SCALE), **options)


def scales_off(x):
    """The median distance of points from the best ones."""
    return np.median(np.linalg.norm(x - np.clip(x, ENDS.min(0), ENDS.max(0)), axis=-1)) / SCALE


def de():
    return algorithms.get("moead-de", pop_size=12)


def test_the_space_keeps_the_first_box_and_limits_nothing_by_it():
    declared = {"a": v.Real(1, 10, log=True), "b": v.Unbounded([1, 2], [0.5, 3])}
    problem = Problem(None, variables=declared, n_obj=2)
    space, row = problem.space, np.array([50.0, 1e9, -1e9])
    assert space.lower.tolist() == [1, 0.5, -1] and space.upper.tolist() == [10, 1.5, 5]
    assert problem.lower["b"].tolist() == [-np.inf] * 2 and problem.upper["a"] == 10
    assert space.layout.is_continuous
    for own in space, space.box:
        assert own.layout.unbounded_mask.tolist() == [False, True, True]
        assert own.clip(row)[1:].tolist() == [1e9, -1e9]
    repaired = in_jax(space).repair(jnp.asarray(row), Draws.from_words(Draws.words_of(KEY)))
    for kept in space.nearest(row), space.at(row), space.in_float64(row), repaired:
        assert kept.tolist() == [10, 1e9, -1e9]
    assert space.fault(np.array([[5, 1e200, -1e9]])) is None
    assert space.fault(np.array([[5, 0, np.inf]]))[:2] == (0, 2)
    # A variable that nothing depends on drifts, and must not overflow.
    assert jnp.isfinite(8 * in_jax(space).clip(jnp.full(3, jnp.inf))).all()


@pytest.mark.parametrize(
    ("declared", "message"),
    [
        (v.Unbounded(np.zeros(2), 0), "scale must be finite and above 0"),
        (v.Unbounded(np.zeros(2), np.ones(3)), r"fits the shape \(2,\)"),
        (v.Unbounded([0, np.nan]), "start must be finite"),
        (v.Unbounded([[0], [0, 1]]), "differ in length"),
        ({"net": v.Unbounded({"size": 3})}, "'net', start holds no float array"),
        (v.Unbounded({"w": np.zeros(2)}, {"b": 1}), "structure of start"),
    ],
)
def test_a_bad_declaration_is_refused(declared, message):
    with pytest.raises(InputError, match=message):
        Problem(None, variables=declared, n_obj=2)


def test_a_search_reaches_an_optimum_30_scales_away(name):
    is_modelled = name == "moead-gp"
    algorithm = algorithms.get(name, pop_size=10 if is_modelled else 20)
    result = jmoead.run(KEY, far_problem(), algorithm, evaluations=60 if is_modelled else 4000)
    assert result.failures == 0 and scales_off(result.front()[0]) < 1


def test_a_surrogate_models_and_searches_a_box_that_follows_the_best_points():
    from jmoead.core.population import Population
    from jmoead.engines.surrogate.training_set import TrainingSet

    problem = Problem(None, variables=[v.Unbounded(0.0), v.Real(0, 1)], n_obj=2)
    x, f = jnp.array([[20.0, 0.5], [-7.0, 0.5]]), jnp.array([[0.0, 0.0], [1.0, 1.0]])
    points = Population.evaluated(x, jmoead.Evaluation(f), problem.outline, jnp.arange(2))
    region = jax.jit(TrainingSet.region)(TrainingSet.of(points, 4, 1), in_jax(problem.space))
    assert [limit.tolist() for limit in region.limits] == [[-7, 0], [30, 1]]


def test_start_and_scale_may_be_traced():
    def first_points(start, scale):
        problem = Problem(far, variables=v.Unbounded(start, scale))
        return algorithms.get("moead-de").first_points(KEY, problem)

    starts, scales = jnp.array([[0.0, 5.0], [-40.0, 9.0]]), jnp.array([0.1, 3.0])
    offsets = jax.jit(jax.vmap(first_points))(starts, scales) - starts[:, None]
    np.testing.assert_allclose(abs(offsets).max((1, 2)), scales, rtol=0.05)
    with pytest.raises(InputError, match="'n' is a traced int32"):
        jax.jit(first_points)({"w": starts, "n": jnp.arange(2)}, 1.0)


def test_a_repaired_point_fails_only_if_it_leaves_the_space():
    def repair(x):
        return {"a": jnp.where(x["a"] > 100, jnp.nan, x["a"]), "b": x["b"] * (1 + (x["a"] < -100))}

    declared = {"a": v.Unbounded(0.0), "b": v.Real(0, 1)}
    problem = Problem(lambda x: (x["a"], x["b"]), variables=declared, repair=repair)
    rows = jnp.array([[50, 0.75], [200, 0.75], [-200, 0.75], [-200, 0.25], [2.0**-120, 0.75]])
    f = jax.jit(problem.evaluate)(rows).f
    np.testing.assert_array_equal(
        f, [[50, 0.75], [np.nan] * 2, [np.nan] * 2, [-200, 0.5], [0, 0.75]]
    )


def model_problem(**options):
    model = {
        "net": eqx.nn.MLP(1, 1, 2, 1, jnp.tanh, key=KEY),
        "order": np.array([1, 0]),
        "gain": 2.0,
    }
    declared = {"model": v.Unbounded(model, 0.1), "shift": v.Integer(0, 3)}
    return model, Problem(model_losses, variables=declared, **options)


def model_losses(x):
    model = x["model"]
    y = model["gain"] * model["net"](jnp.ones(1))[0] + x["shift"]
    return jnp.stack([(y - 9) ** 2, (y - 10) ** 2])[model["order"]]


def test_a_model_reaches_the_function_and_the_answer_whole(tmp_path):
    model, problem = model_problem()
    assert problem.n_var == 8
    result = jmoead.minimize(problem, de(), evaluations=600)
    assert result.x["model"]["net"].activation is None and result.x["model"]["order"] is None
    x, f = result.pick()
    assert x["model"]["net"].activation is jnp.tanh and x["model"]["order"] is model["order"]
    np.testing.assert_allclose(model_losses(x), f, rtol=1e-4)
    assert f.max() < 1
    np.testing.assert_allclose(problem.evaluate(result.front()[0]).f, result.front()[1])
    np.testing.assert_allclose(problem.evaluate([x, x]).f, [f, f])
    assert "model.net.layers.0.weight[1,0]" in result.to_frame()
    result.to_html(tmp_path / "page.html")
    result.save(tmp_path / "result.npz")
    assert jmoead.load(tmp_path / "result.npz").pick()[0]["model"]["net"].activation is None
    for like in problem, x:
        assert eqx.tree_equal(jmoead.load(tmp_path / "result.npz", like=like).pick()[0], x)


def test_a_host_function_gets_the_carried_leaves_and_a_checkpoint_notices_them(tmp_path):
    def solve(power, **options):
        def losses(x):
            return x["apply"](x["w"]) ** x["power"]

        start = {"w": START, "apply": np.abs, "power": power}
        problem = Problem(losses, variables=v.Unbounded(start), host=True)
        return jmoead.minimize(problem, de(), checkpoint=tmp_path / "run", **options)

    x, f = solve(3, evaluations=24).front()
    np.testing.assert_allclose(f, np.abs(x["w"]) ** 3)
    with pytest.raises(InputError, match="a function that"):
        solve(2, evaluations=36)
    assert solve(3, evaluations=36).info["resumed_evaluations"] == 24


def test_a_stored_campaign_stays_unbounded(tmp_path):
    """The sample is an `Optimizer` of `far_problem` with `de`, after 240 of 960 trials."""
    optimizer = Optimizer.load(shutil.copy(SAMPLE, tmp_path))
    while not optimizer.done:
        for trial in optimizer.suggest(12):
            optimizer.observe(trial.id, far(trial.x))
    assert (abs(optimizer.result().front()[0] - START) > 10 * SCALE).all()


def test_initial_points_may_lie_anywhere():
    known = ENDS + 1e4
    optimizer = Optimizer(far_problem(None, n_obj=2), de(), evaluations=100, initial=known)
    np.testing.assert_array_equal([trial.x for trial in optimizer.suggest(2)], known)
    with pytest.raises(InputError, match="inf in row 0, column 1, but that variable is a finite"):
        Optimizer(far_problem(None, n_obj=2), de(), evaluations=100, initial=[[0, np.inf]])


def test_pymoo_reaches_the_optimum_too():
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.optimize import minimize

    exported = far_problem(host=True).to_pymoo()
    found = minimize(exported, NSGA2(pop_size=20), ("n_eval", 2000), seed=0)
    x = exported.decode(found.X)
    np.testing.assert_allclose([far(row) for row in x], found.F)
    assert scales_off(x) < 1


def test_a_compiled_run_goes_on_on_the_host_with_its_far_points(tmp_path):
    options = {"evaluations": 2400, "checkpoint": tmp_path / "run"}
    jmoead.minimize(far_problem(), de(), stop_after=1800, **options)
    x, f = Optimizer.load(tmp_path / "run").result().front()
    np.testing.assert_allclose([far(row) for row in x], f, rtol=1e-3, atol=1e-4)
    assert scales_off(x) < 3
