import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jmoead
from jmoead.xla.batching import each, run_by_run, when
from jmoead.xla.fusion import fused_while
from tests.jaxprs import primitives


def doubled_if_positive(x):
    return when(x > 0, lambda value: 2 * value, x)


def test_when_is_right_and_stays_a_branch_under_nested_vmap():
    x = np.array([[1.0, -1.0], [-2.0, -3.0]], np.float32)
    mapped = jax.vmap(jax.vmap(doubled_if_positive))
    np.testing.assert_array_equal(jax.jit(mapped)(x), np.where(x > 0, 2 * x, x))
    assert "cond" in primitives(jax.make_jaxpr(mapped)(x))


@pytest.mark.parametrize("platform", ["cpu", "gpu"])
def test_maps_agree_with_numpy_when_a_closed_over_value_is_batched_too(platform):
    rows = np.arange(6, dtype=np.float32).reshape(3, 2)

    def lane(factor):
        return run_by_run(lambda rows: each(lambda row: factor * row.sum(), rows), rows)

    with jmoead.target(platform):
        found = jax.jit(jax.vmap(lane))(np.array([1, 10], np.float32))
        looped = "scan" in primitives(jax.make_jaxpr(jax.vmap(lane))(np.ones(2, np.float32)))
    np.testing.assert_array_equal(found, [[1, 5, 9], [10, 50, 90]])
    assert looped == (platform == "cpu")


BODIES = {
    "an input that simplifies away": lambda x, a: x + 1 + 0 * a[0, 0].astype(int),
    "sort": lambda x, a: x + jnp.sort(a[0] * x)[0],
    "scatter": lambda x, a: x.at[(a[0, :8] * 8).astype(int)].add(1.0),
    "matrix-vector": lambda x, a: a[:16, :64] @ x @ a[:16, :64] * 1e-3,
    "matrix-matrix": lambda x, a: ((a * x[None]) @ a.T[:, :64])[0] * 1e-2,
    "large reduction": lambda x, a: jnp.sin(a * x[None]).sum(0) * 1e-2,
    "cumulative sum": lambda x, a: jnp.cumsum(x) * 1e-2,
    "linear solve": lambda x, a: jnp.linalg.solve(a[:64] + 64 * jnp.eye(64), x),
    "random": lambda x, a: x + jax.random.normal(jax.random.key(x[0].astype(int)), x.shape),
}


@pytest.mark.parametrize("body", BODIES.values(), ids=BODIES)
def test_a_fused_loop_equals_a_plain_one_whatever_it_holds(body):
    a = np.random.default_rng(0).random((200, 64), np.float32)

    def run(loop, a):
        return loop(lambda c: c[0] < 3, lambda c: (c[0] + 1, body(c[1], a)), (0, jnp.ones(64)))[1]

    found, expected = jax.jit(lambda a: (run(fused_while, a), run(lax.while_loop, a)))(a)
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-6)


def test_an_unknown_target_is_refused():
    with pytest.raises(jmoead.InputError, match="did you mean 'cuda'"), jmoead.target("cudda"):
        pass
