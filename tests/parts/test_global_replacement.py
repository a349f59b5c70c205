import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jmoead
from jmoead import parts
from jmoead.ops.weights import spread_weights
from tests.parts.scenes import angles, cloud, draws_of, points, view_of

HOLDERS, CHILDREN = cloud(0, 31, 3, 2).astype(float), cloud(1, 200, 3, 4).astype(float)
WEIGHTS = spread_weights(31, 3)


def cost(f):
    return (f / np.maximum(WEIGHTS, 1e-6)).max(axis=1)


def bids_of(replacement):
    replacement = replacement.resolve(parts.Sizes(None, 31, 4))

    def bid(child):
        return replacement.bids(None, view_of(points(HOLDERS)), child, None, draws_of(child.born))

    return np.asarray(jax.jit(jax.vmap(bid))(points(CHILDREN)))


def test_a_child_takes_the_first_it_beats_by_angle_or_by_distance_from_the_ray(x64):
    bids = bids_of(parts.AngleReplacement())[:, 0]
    units = WEIGHTS / np.linalg.norm(WEIGHTS, axis=1, keepdims=True)
    for f, bid in zip(CHILDREN, bids, strict=True):
        distances = np.linalg.norm(f - (units @ f)[:, None] * units, axis=1)
        for key in (angles(f[None], WEIGHTS)[0], distances):
            beaten = [j for j in np.argsort(key)[:5] if cost(f)[j] < cost(HOLDERS)[j]]
            assert bid == [*beaten, parts.NO_SLOT][0]
    assert 0 < (bids == parts.NO_SLOT).sum() < 100


def test_the_number_of_directions_can_be_swept_in_one_program():
    def final_f(n_nearest):
        algorithm = jmoead.algorithms.get("moead-au", pop_size=20, n_nearest=n_nearest)
        problem = jmoead.problems.get("zdt1", n_var=4)
        return jmoead.run(jax.random.key(0), problem, algorithm, evaluations=400).f

    one, twenty, beyond = jax.jit(jax.vmap(final_f))(jnp.array([1, 20, 99]))
    np.testing.assert_array_equal(twenty, beyond)
    assert not np.allclose(one, twenty)
    with pytest.raises(jmoead.InputError, match="n_nearest must be whole"):
        jax.vmap(final_f)(jnp.array([2.5]))


@pytest.mark.parametrize(("reach", "limit"), [(3, None), (7, 1)])
def test_a_child_competes_around_its_cheapest_subproblem(x64, reach, limit):
    part = parts.GlobalReplacement(replacement_neighbors=reach, max_replacements=limit)
    for f, bids in zip(CHILDREN, bids_of(part), strict=True):
        distances = np.linalg.norm(WEIGHTS - WEIGHTS[cost(f).argmin()], axis=1)
        edge, beaten = np.sort(distances)[reach - 1], cost(f) <= cost(HOLDERS)
        # Weights at the same distance may fall on either side of the edge.
        surely, possibly = (beaten & (distances < edge + slack) for slack in (-1e-9, 1e-9))
        taken = bids[bids != parts.NO_SLOT]
        assert possibly[taken].all() and len(set(taken)) == len(taken)
        assert min(surely.sum(), limit or reach) <= len(taken) <= (limit or reach)


def test_the_mirrored_ideal_is_minus_z_but_never_above_z():
    found = parts.MirroredIdeal().reference(jnp.array([0.25, 0.0, -3.0]))
    np.testing.assert_array_equal(found, [-0.25, 0, -3])
