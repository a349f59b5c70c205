import jax
import moocore
import numpy as np
import pytest

from jmoead import InputError, parts
from jmoead.ops.weights import spread_weights
from tests.ops import plain_thinning as plain
from tests.parts.scenes import angles, brood_of, cloud, points, view_of


def after_a_generation(archive, first, population, children, **fields):
    kept = archive.init(view_of(first))
    brood = brood_of(children, np.zeros(children.size))
    return archive.update(kept, view_of(population, **fields), brood)


def rows_of(kept):
    return sorted(np.asarray(kept.born)[np.asarray(kept.valid)])


def ibmoead_selection(f, seen, weights, order, capacity):
    """Algorithms 2 and 3 of the paper; `seen` is `f` from where angles are measured."""
    rest = list(np.flatnonzero(moocore.is_nondominated(f)))
    assert len(rest) > capacity
    cones, protected = np.sort(angles(weights, weights))[:, 1], []
    for k in order:
        to_weight = angles(seen[rest], weights[[k]])[:, 0]
        if to_weight.min() < cones[k]:
            protected.append(rest.pop(to_weight.argmin()))
    assert 0 < len(protected) < len(weights)
    return sorted(
        protected + [rest[i] for i in plain.by_penalty(f[rest], capacity - len(protected))]
    )


def test_the_indicator_archive_follows_the_paper(x64):
    @jax.jit
    def update(f, ideal):
        first, population, children = (points(f[i : i + 45], first_born=i) for i in (0, 45, 90))
        archive = parts.IndicatorArchive()
        return after_a_generation(archive, first, population, children, ideal=ideal)

    order = np.argsort(brood_of(points(np.ones((1, 3))), [0]).draws.bits("order", (45,)))
    for seed, shift in enumerate([0, 0, -3]):
        # Flattened, so that some directions find no point and others want the same one.
        seen = cloud(seed, 135, 3, 0.02).astype(float) * [1, 1, 0.3]
        kept = update(seen + shift, np.full(3, shift or 0.001, float))
        assert rows_of(kept) == ibmoead_selection(seen, seen, spread_weights(45, 3), order, 90)
        np.testing.assert_array_equal(kept.x, (seen + shift)[np.asarray(kept.born)])


@jax.jit
def constrained_update(violations, archive_from):
    f = np.array([[i, 11.0 - i] for i in range(12)])
    f[5], f[9] = f[1], f[8] + 1
    sets = (points(f[i : i + 4], violations[i : i + 4], first_born=i) for i in (0, 4, 8))
    archive = parts.CrowdingDistanceArchive(
        archive_share=3, offer_population=True, archive_from=archive_from
    )
    return after_a_generation(archive, *sets)


@pytest.mark.parametrize(
    ("violations", "archive_from", "expected"),
    [
        ([0] * 12, 0, [0, 1, 2, 3, 4, 6, 7, 8, 10, 11]),  # 5 repeats 1, and 8 dominates 9.
        ([0] * 12, 0.5, [0, 1, 2, 3]),
        ([2] * 4 + [1, 0, 3, 3] + [1, 0, np.inf, 1], 0, [5, 9]),
        ([2, 1, 2, 2] + [3] * 4 + [1, 2, np.inf, 2], 0, [1, 8]),
        ([np.inf] * 12, 0, []),
    ],
)
def test_an_archive_keeps_the_distinct_front_of_the_least_violating(
    arrangement, violations, archive_from, expected
):
    assert rows_of(constrained_update(np.float32(violations), float(archive_from))) == expected


def test_a_normalised_archive_does_not_depend_on_the_units():
    @jax.jit
    def update(f, scale):
        first, children = points(f[:15] * scale[None]), points(f[15:] * scale[None], first_born=15)
        archive = parts.IndicatorArchive(archive_share=1.4)
        return after_a_generation(archive, first, first, children, scale=scale)

    f = cloud(0, 60, 3, 0)
    kept = [rows_of(update(f, np.float32(scale))) for scale in ([1, 1, 1], [1, 1024, 2**-10])]
    assert len(kept[0]) == 21 and kept[0] == kept[1]


def test_an_archive_that_is_offered_nothing_is_refused():
    with pytest.raises(InputError, match="offered nothing"):
        parts.NicheArchive(offer_children=False).resolve(None)
