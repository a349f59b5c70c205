"""The operators' distributions, against their published densities."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jmoead import parts
from jmoead.core.bounds import make_space

LEVEL = 1e-4


def sample(operator, parents, lower, upper, integer=None, n=20_000):
    space = jax.tree.map(jnp.asarray, make_space(lower, upper, integer))
    rows = parts.Parents(*(jnp.asarray(row, float) for row in parents))
    source = parts.Draws(jnp.uint32(5), jnp.uint32(6))
    vary = jax.vmap(lambda i: operator.vary(None, rows.current, rows, space, source.fork(i)))
    return np.asarray(jax.jit(vary)(jnp.arange(n)))


@pytest.mark.parametrize("rate", [None, 0.0, 0.6, 1.0])
def test_each_variable_mutates_independently_at_its_rate(arrangement, rate):
    x = np.full(10, 0.5)
    children = sample(parts.PolynomialMutation(mutation_rate=rate), [x] * 3, x * 0, x * 2)
    mutated, rate = children != 0.5, 0.1 if rate is None else rate
    np.testing.assert_allclose(mutated.mean(0), rate, atol=0.015)
    frequencies = np.bincount(mutated.sum(1), minlength=11) / len(mutated)
    np.testing.assert_allclose(frequencies, stats.binom(10, rate).pmf(range(11)), atol=0.012)


def test_mutation_steps_follow_the_bounded_polynomial_distribution(arrangement):
    operator = parts.PolynomialMutation(mutation_rate=1, mutation_eta=5)
    steps = (sample(operator, [[2.0]] * 3, [0], [10])[:, 0] - 2) / 10

    def cdf(s):
        down = ((1 + s) ** 6 - 0.8**6) / (2 * (1 - 0.8**6))
        return np.where(s <= 0, down, 1 - ((1 - s) ** 6 - 0.2**6) / (2 * (1 - 0.2**6)))

    assert stats.kstest(steps, cdf).pvalue > LEVEL


def test_a_mutated_integer_moves_a_bit_flips_and_a_pinned_variable_stays(arrangement):
    x, lower, upper = [0, 1, 4, 3, 0.3], [0, 0, 0, 3, 0.3], [1, 1, 9, 3, 0.3]
    operator = parts.PolynomialMutation(mutation_rate=1)
    children = sample(operator, [x] * 3, lower, upper, [True] * 4 + [False], n=2000)
    assert (children[:, [0, 1, 3, 4]] == np.float32([1, 0, 3, 0.3])).all()
    assert {3, 5} <= set(children[:, 2]) <= set(range(10)) - {4}


@pytest.mark.parametrize("bounded", [True, False])
def test_sbx_spreads_by_its_published_density(bounded):
    lower, upper = (0, 5) if bounded else (-1e4, 1e4)
    operator = parts.SBX(crossover_eta=2, bounded=bounded)
    children = sample(operator, [[9.0], [1.0], [3.0]], [lower], [upper])[:, 0]
    crossed = children[children != 1]
    assert stats.binomtest(len(crossed), len(children)).pvalue > LEVEL
    assert stats.binomtest(int((crossed > 2).sum()), len(crossed)).pvalue > LEVEL

    def cdf(spread):
        return np.where(spread <= 1, spread**3 / 2, 1 - spread**-3.0 / 2)

    for side, room in ((crossed[crossed < 2], 2.0 - lower), (crossed[crossed > 2], upper - 2.0)):
        assert stats.kstest(np.abs(side - 2), lambda s, r=room: cdf(s) / cdf(r)).pvalue > LEVEL


def test_sbx_with_swapped_parents_gives_the_mirrored_sibling():
    a, b = np.array([1.0, 4, 2]), np.array([3.0, 1, 2])
    first, second = (
        sample(parts.SBX(bounded=False), [a, *pair], [-99] * 3, [99] * 3, n=200)
        for pair in ((a, b), (b, a))
    )
    np.testing.assert_allclose(first + second, np.broadcast_to(a + b, first.shape), atol=1e-5)


def test_de_rounds_integers_without_bias(arrangement):
    children = sample(parts.DE(), [[2, 3], [1, 1], [0, 0]], [0, 0], [9, 9], True)
    np.testing.assert_allclose(children.mean(0), [2.5, 3.5], atol=0.02)
    assert (children == children.round()).all()


def test_mutation_still_approaches_a_bound_from_very_near_it(arrangement):
    children = sample(parts.PolynomialMutation(mutation_rate=1), [[1e-9]] * 3, [0], [1])[:, 0]
    assert stats.kstest(children[children <= 1e-9] / 1e-9, "uniform").pvalue > LEVEL
