import jax
import numpy as np

from jmoead.xla.powers import log2, power


def test_log2_is_accurate_over_the_whole_range_and_near_one():
    x = np.float32([*np.geomspace(1e-37, 1e38, 5000), *np.linspace(0.5, 2, 5000), 1, 1 - 2**-24])
    np.testing.assert_allclose(jax.jit(log2)(x), np.log2(np.float64(x)), rtol=5e-7)


def test_power_is_accurate_and_saturates():
    rng = np.random.default_rng(0)
    base, exponent = (
        np.float32(rng.random(9999) * 2),
        np.float32(rng.choice([21, 1 / 21, -1], 9999)),
    )
    expected = np.float64(base) ** np.float64(exponent)
    np.testing.assert_allclose(jax.jit(power)(base, exponent), expected, rtol=2e-5, atol=2e-38)
    mild = exponent < 21
    np.testing.assert_allclose(jax.jit(power)(base, exponent)[mild], expected[mild], rtol=1e-6)
    edges = jax.jit(power)(
        np.float32([0, 1, 1e-20, 1e20, 0.5]), np.float32([0.05, 21, 21, 21, 1e9])
    )
    np.testing.assert_array_equal(edges, [0, 1, 0, np.inf, 0])


def test_float64_keeps_its_precision(x64):
    np.testing.assert_allclose(jax.jit(power)(np.float64(0.3), 21.0), 0.3**21, rtol=1e-13)
