"""The transitions as a user calls them: outside `jit`, and inside a `shard_map`."""

import chex
import jax
import numpy as np
import pytest
from jax.sharding import Mesh, PartitionSpec

import jmoead
from jmoead import InputError, algorithms
from jmoead.xla.stepping import STEPS_PER_BLOCK

ALGORITHM = algorithms.get("moead-de", pop_size=8, batch_size=4)


def test_a_python_loop_traces_the_algorithm_once_and_accept_takes_plain_values():
    traces = []

    class Counted(jmoead.parts.BestSeen):
        def reference(self, ideal):
            traces.append(1)
            return ideal

    algorithm = ALGORITHM.replace(ideal=Counted())
    problem = jmoead.Problem(lambda x: (x[0] ** 2, (x[0] - 2) ** 2), [-5], [5])
    first = algorithm.init(jax.random.key(0), problem, evaluations=40)
    state = second = algorithm.step(first, problem)
    assert traces
    traces.clear()
    while not algorithm.done(state):
        state = algorithm.step(state, problem)
    assert not traces and state.evaluations == 40

    waiting, batch = algorithm.propose(first)
    f, g = problem.evaluate(batch.x)
    for values in (np.asarray(f), (f, g), jmoead.Evaluation(f)):
        told = algorithm.accept(waiting, batch, values)
        np.testing.assert_allclose(told.population.f, second.population.f, rtol=1e-5)


def test_a_seed_is_not_a_key():
    with pytest.raises(InputError, match=r"jax\.random\.key"):
        ALGORITHM.init(0, jmoead.problems.get("zdt1"), evaluations=40)


def test_step_traces_inside_a_shard_map():
    problem, lanes = jmoead.problems.get("zdt1"), PartitionSpec("seeds")

    def one(seed):
        state = ALGORITHM.init(jax.random.key(seed), problem, evaluations=40)
        return ALGORITHM.result(ALGORITHM.step(state, problem)).f

    mesh = Mesh(np.array(jax.devices()[:1]), ("seeds",))
    sharded = jax.shard_map(jax.vmap(one), mesh=mesh, in_specs=lanes, out_specs=lanes)
    assert jax.eval_shape(sharded, np.arange(3)).shape == (3, 8, 2)


@pytest.mark.parametrize("name", ["moead-ira", "nsga2"])
def test_on_an_accelerator_each_lane_stops_where_single_steps_would(name):
    """The first goes in blocks, and the second, which has loops of its own, does not."""
    problem, size, budget = jmoead.problems.get("zdt1"), 8, 803
    stops = np.int32([0, 20, size * STEPS_PER_BLOCK + 1, size * (STEPS_PER_BLOCK + 1), 700, 9999])
    with jmoead.target("cuda"):
        algorithm = algorithms.get(name, pop_size=size)
        advance = jax.jit(jax.vmap(lambda state, stop: algorithm.advance(state, problem, stop)))
        keys = jax.random.split(jax.random.key(0), len(stops))
        begin = jax.vmap(lambda key: algorithm.init(key, problem, evaluations=budget))
        stepped = first = jax.jit(begin)(keys)
        for until in range(0, budget + size, size):
            stepped = advance(stepped, np.minimum(stops, until))
        # Without the finished lanes beside them, the others have room for blocks at once.
        for state in (first, advance(first, np.minimum(stops, 20))):
            chex.assert_trees_all_equal(advance(state, stops), stepped)
    expected = np.clip(-(-stops // size) * size, size, budget)
    np.testing.assert_array_equal(stepped.evaluations, expected)
