import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import AbstractMesh, AxisType, PartitionSpec

import jmoead
from jmoead.xla.sharding import within_device
from tests.running.cases import SIZE, corner, de

SHARES = PartitionSpec("devices")


def sharded(fn, mesh):
    return jax.shard_map(jax.vmap(fn), mesh=mesh, in_specs=SHARES, out_specs=SHARES)


def test_a_run_and_its_scores_trace_inside_a_default_shard_map():
    def scored(seed):
        result = jmoead.run(jax.random.key(seed), corner(), de(), evaluations=100)
        assert jax.typeof(result.evaluations).manual_axis_type.varying == {"devices"}
        scores = result.score("hv", ref=2), result.score("igd", np.eye(2))
        return result.f, *scores, jmoead.sorting.ranks(result.f)

    mesh = AbstractMesh((2,), ("devices",), (AxisType.Auto,))
    shapes = jax.eval_shape(sharded(scored, mesh), np.arange(4))
    assert [shape.shape for shape in shapes] == [(4, SIZE, 2), (4,), (4,), (4, SIZE)]


def test_a_loop_that_starts_from_a_constant_keeps_its_value():
    def total(row):
        return jax.lax.fori_loop(0, 3, lambda i, so_far: so_far + row[i], jnp.float32(0))

    mesh = jax.sharding.Mesh(np.array(jax.devices()[:1]), ("devices",))
    rows = np.arange(6, dtype=np.float32).reshape(2, 3)
    sums = jax.jit(sharded(lambda row: within_device(total, row), mesh))(rows)
    np.testing.assert_array_equal(sums, [3, 12])
