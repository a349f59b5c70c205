import jax
import numpy as np
import pytest

import jmoead
from jmoead.xla.scatter import scatter


@pytest.mark.parametrize("platform", ["cpu", "gpu"])
@pytest.mark.parametrize(("how", "ufunc"), [("add", np.add), ("min", np.minimum)])
def test_repeated_indices_combine_and_the_length_is_ignored(platform, how, ufunc):
    rng = np.random.default_rng(0)
    array, values = rng.integers(99, size=(5, 3)), rng.integers(99, size=(12, 3))
    indices = np.arange(12) % 6
    with jmoead.target(platform):
        found = jax.jit(lambda *args: scatter(*args, how))(array, indices, values)
    ufunc.at(array, indices[indices < 5], values[indices < 5])
    np.testing.assert_array_equal(found, array)
