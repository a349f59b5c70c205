"""What every algorithm promises.

The checks run on algorithms that between them use every engine and part, compiled without LLVM's
optimisations. `--full-matrix` runs them on all ids, batch sizes and targets, fully optimised.
`--device gpu` runs them on a GPU, arranged and optimised for it.
"""

import functools

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jmoead
from jmoead import algorithms
from jmoead.engines.decomposition.gradient import GradientDecomposition
from jmoead.xla.fusion import equations
from tests.covering import FOR_ENGINES, FOR_PARTS, algorithm_of
from tests.jaxprs import primitives

POP_SIZE, BUDGET = 13, 403
KEYS = np.arange(2)
pytestmark = pytest.mark.usefixtures("strict_promotion")
# A model that the budget overflows many times, searched briefly.
LIGHT = {"moead-gp": {"model_size": 24, "n_directions": 8, "search_generations": 10}}
# tests/engines takes these a batch at a time, and plainer ids are stepped here.
STEPPED_ELSEWHERE = "auto", "moead-dpaw"

# Run only in the full matrix; tests/parts/test_recent_baselines.py runs their parts.
ONLY_TRACED = "ccmo", "moead-dd", "moead-frrmab", "moead-m2m", "rvea"


def objectives(x, limits):
    distance = (x[3] - 0.4) ** 2 + 0.1 * jnp.abs(x[4] - 2) + (x[2] - 0.25)
    f = jnp.stack([x[0] * x[1], x[0] * (1 - x[1]), 1 - x[0]]) + distance
    failure = jnp.array([jnp.nan, jnp.inf, -jnp.inf])[(x[1] * 2.999).astype(int)]
    return (f * jnp.array([1.0, -1, 1]) - 2).at[0].add(jnp.where(x[0] > limits[0], failure, 0))


def at_least(x, limits):
    return limits[1] - x[0] - x[1]


def awkward(fails_above=0.8, least_sum=0.5):
    """Constrained, failing in a region, negative, with a maximised objective and odd variables."""
    return jmoead.Problem(
        objectives,
        [0, 0, 0.25, 0, 0],
        [1, 1, 0.25, 1, 5],
        constraints=at_least,
        maximize=[False, True, False],
        integer=[False, False, False, False, True],
        args=np.array([fails_above, least_sum], float),
    )


def pytest_generate_tests(metafunc):
    full = metafunc.config.getoption("--full-matrix")
    if "name" in metafunc.fixturenames:
        metafunc.parametrize("name", algorithms.names() if full else FOR_PARTS)
    if "case" not in metafunc.fixturenames:
        return
    if full:
        forms = [(None, "cpu"), (4, "cpu"), (1, "gpu"), ("auto", "gpu")]
        cases = [(name, *form) for name in algorithms.names() for form in forms]
    else:
        cases = [(name, None, "cpu") for name in FOR_PARTS if name not in ONLY_TRACED]
        cases += [(name, 4, "gpu") for name in FOR_ENGINES]
        cases += [("moead-ira", 4, "cpu"), ("moead-de", 1, "gpu")]
        if metafunc.config.getoption("--device") == "cpu":
            # It takes a minute to compile, and tests/engines/test_surrogate.py runs it.
            cases = [case for case in cases if case[0] != "moead-gp"]
    if metafunc.config.getoption("--device") == "gpu":
        cases = list(dict.fromkeys((name, batch_size, "gpu") for name, batch_size, _ in cases))
    metafunc.parametrize("case", cases, ids=lambda case: "-".join(map(str, case)))


def start(algorithm, problem, budget):
    return jax.vmap(lambda seed: algorithm.init(jax.random.key(seed), problem, evaluations=budget))(
        KEYS
    )


def test_behaviour(case, request):
    """One test for each case, so that its promises share their compilations."""
    name, batch_size, platform = case
    algorithm = algorithm_of(name, pop_size=POP_SIZE, batch_size=batch_size, **LIGHT.get(name, {}))
    traces = []

    @jax.jit
    def advance(algorithm, state, problem, until):
        traces.append(1)
        return jax.vmap(lambda one: algorithm.advance(one, problem, until))(state)

    with jmoead.target(platform):
        begin, result = jax.jit(start), jax.jit(algorithm.result)

        def run(problem, algorithm=algorithm, budget=BUDGET):
            return advance(algorithm, begin(algorithm, problem, budget), problem, budget)

        problem = awkward()
        first, last = begin(algorithm, problem, BUDGET), run(problem)
        check_sound(jax.device_get(result(first)), problem)
        check_sound(jax.device_get(result(last)), problem)
        check_improved(*jax.device_get((result(first), result(last))))

        paused = advance(algorithm, advance(algorithm, first, problem, 50), problem, 211)
        chex.assert_trees_all_equal(advance(algorithm, paused, problem, BUDGET), last)

        check_nothing_feasible(jax.device_get(result(run(awkward(2, 3)))))
        check_everything_failed(jax.device_get(result(run(awkward(-1)))), algorithm)

        nudged = jax.tree.map(lambda number: type(number)(number * 0.999), algorithm)
        assert (run(problem, nudged, BUDGET + 7).evaluations == BUDGET + 7).all()
        assert len(traces) == 1

        # `accept` belongs to the engines, of which the one with gradients refuses it.
        option = request.config.option
        is_repeat = name in STEPPED_ELSEWHERE and option.device == "cpu"
        is_due = option.full_matrix or (batch_size and not is_repeat)
        if is_due and not isinstance(algorithm, GradientDecomposition):
            check_propose_and_accept(algorithm, problem, first, last)


def check_sound(result, problem):
    x, valid = result.x, result.valid
    assert valid.any(axis=1).all()
    assert (x >= problem.lower).all() and (x <= problem.upper).all()
    assert (x[..., 4] == x[..., 4].round()).all()
    assert np.isfinite(result.f).all() and (x[..., 0] <= 0.8).all()
    f, g = jax.jit(problem.evaluate)(x)
    np.testing.assert_allclose(result.f, f, atol=1e-5)
    np.testing.assert_allclose(result.g, g, atol=1e-5)
    np.testing.assert_array_equal(result.feasible, valid & (result.g <= 0).all(-1))


def check_improved(first, last):
    def distance(result):
        return (result.f * [1, -1, 1]).sum(-1).mean(where=result.valid) + 1

    assert (last.evaluations == BUDGET).all() and last.failures.sum() > 0
    assert last.feasible.sum() >= 0.9 * last.valid.sum()
    assert distance(last) < 0.5 * distance(first)
    assert not np.array_equal(last.x[0], last.x[1])


def check_nothing_feasible(result):
    assert not result.feasible.any()
    assert (result.g[..., 0].min(axis=1) < 1.3).all()


def check_everything_failed(result, algorithm):
    assert not result.valid.any() and not result.feasible.any()
    # One round of gradients is tried, and charged beside its points.
    charged = algorithm.gradient_cost * POP_SIZE if algorithm.needs_function else 0
    assert (result.evaluations == BUDGET).all() and (result.failures == BUDGET - charged).all()
    assert np.isfinite(result.x).all()


def check_propose_and_accept(algorithm, problem, state, expected):
    """The two halves make a step, count exactly, and do nothing once the budget is spent."""

    @jax.jit
    @jax.vmap
    def step(state):
        state, batch = algorithm.propose(state)
        return algorithm.accept(state, batch, problem.evaluate(batch.x)), batch.real.sum()

    asked = np.asarray(state.evaluations)
    while (np.asarray(state.evaluations) < BUDGET).any():
        state, count = step(state)
        asked = asked + np.asarray(count)
    assert (asked == BUDGET).all() and np.all(algorithm.done(state))
    chex.assert_trees_all_equal(step(state)[0], state)
    kept = [(one.population, getattr(one, "parts", {}).get("archive")) for one in (state, expected)]
    chex.assert_trees_all_close(*kept, atol=1e-4)


def test_traced_form(name):
    algorithm, problem = algorithm_of(name, batch_size="auto"), awkward()

    def whole_run(seed):
        state = algorithm.init(jax.random.key(seed), problem, evaluations=1000)
        stepped = algorithm.step(state, problem)
        assert types_of(stepped) == types_of(state)
        return algorithm.result(stepped)

    with jmoead.target("gpu"):
        program = jax.jit(jax.vmap(whole_run))
        traced = program.trace(KEYS).jaxpr
        exported = jax.export.export(program, platforms=("cuda", "tpu"))(KEYS)
    assert "f64" not in exported.mlir_module()
    assert not any("callback" in primitive for primitive in primitives(traced))
    assert not has_coarse_matmul(traced)


def test_periodic_work_is_skipped_under_vmap_until_it_is_due():
    class Counted(jmoead.parts.BestSeen):
        def observe(self, ideal, points):
            jax.debug.callback(lambda: calls.append("batch"))
            return super().observe(ideal, points)

        def update(self, state, view, brood):
            jax.debug.callback(lambda: calls.append("generation"))
            return state

    algorithm, calls = algorithms.moead_de(pop_size=12, batch_size=4, ideal=Counted()), []
    with jmoead.target("gpu"):
        step = jax.jit(jax.vmap(lambda state: algorithm.step(state, awkward())))
        state = jax.block_until_ready(jax.jit(start)(algorithm, awkward(), 24))
        calls.clear()
        for _ in range(5):
            state = jax.block_until_ready(step(state))
    assert sorted(calls) == ["batch"] * 3 + ["generation"]


def types_of(state):
    leaves, structure = jax.tree.flatten(state)
    return structure, [(leaf.shape, leaf.dtype, jax.typeof(leaf).weak_type) for leaf in leaves]


def has_coarse_matmul(jaxpr):
    return any(
        equation.primitive.name == "dot_general"
        and jnp.issubdtype(equation.outvars[0].aval.dtype, jnp.floating)
        and "HIGHEST" not in str(equation.params["precision"])
        for equation in equations(jaxpr)
    )


def test_the_matmul_check_can_fail():
    for precision, coarse in ((None, True), ("highest", False)):
        product = functools.partial(jnp.matmul, precision=precision)
        assert has_coarse_matmul(jax.make_jaxpr(product)(np.eye(2), np.eye(2))) == coarse


def test_float64_and_the_smallest_population_keep_their_types(name, x64):
    algorithm, problem = algorithm_of(name, pop_size=4), jmoead.problems.get("zdt1", n_var=2)

    def whole_run(key):
        state = algorithm.init(key, problem, evaluations=100)
        last = algorithm.advance(state, problem)
        assert types_of(last) == types_of(state)
        return last

    state = jax.eval_shape(whole_run, jax.random.key(0))
    assert not any(leaf.dtype == jnp.float32 for leaf in jax.tree.leaves(state))
