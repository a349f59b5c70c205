import jax
import numpy as np
from scipy.spatial.distance import cdist

from jmoead.ops.proximity import nearest_with_tolls


def test_tolls_add_to_distances_whether_these_are_short_or_long(arrangement, x64):
    search = jax.jit(nearest_with_tolls, static_argnums=3)
    rng = np.random.default_rng(0)
    for scale in (0.1, 1, 30):
        points, rows = scale * rng.random((150, 3)), scale * rng.random((21, 3))
        tolls = rng.integers(7, size=21, dtype=np.int32)
        expected = np.argsort(cdist(points, rows) + tolls, axis=1)[:, :3]
        np.testing.assert_array_equal(search(points, rows.T, tolls, 3), expected)
