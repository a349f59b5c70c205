"""Each survival against a plain loop written from its description."""

import collections
import functools

import jax
import moocore
import numpy as np
import pytest

from jmoead import parts
from jmoead.ops.weights import spread_weights
from tests.ops.test_crowding import crowding_of_one_front
from tests.parts.scenes import angles, cloud, draws_of, points, view_of

SIZE, KEPT = 40, 20
CLOUDS = [cloud(seed, SIZE, 3, depth) for seed in range(4) for depth in (0.02, 1, 9)]
SURVIVALS = {
    "nsga2": parts.CrowdedFronts(),
    "nsga3": parts.ReferenceNiching(normalize=False),
    "sdr": parts.StrengthenedFronts(),
    "age": parts.FittedGeometry(),
    "cmopso": parts.TruncatedFronts(),
}


@functools.partial(jax.jit, static_argnums=0)
def compiled(name, f, violation, seed):
    part, candidates = SURVIVALS[name], points(f, violation)
    view = view_of(candidates)
    return part.survivors(part.init(view), view, candidates, KEPT, draws_of(seed))[1:]


def survive(name, f, violation=None, seed=0):
    violation = np.zeros(SIZE) if violation is None else violation
    return jax.device_get(compiled(name, np.float32(f), np.float32(violation), seed))


def split(front):
    """The rows of the fronts that fit whole, and of the one that is cut."""
    last = np.sort(front)[KEPT - 1]
    return np.flatnonzero(front < last), np.flatnonzero(front == last)


def assert_crowded_cut(f, front, rows, standing):
    distance = np.zeros(SIZE)
    for level in set(front):
        distance[front == level] = crowding_of_one_front(f[front == level])
    assert rows.tolist() == sorted(np.lexsort((-distance, front))[:KEPT])
    np.testing.assert_array_equal(standing.front, front[rows])
    np.testing.assert_allclose(standing.score, distance[rows], rtol=1e-4)


def test_nsga2_keeps_moocores_fronts_and_cuts_by_crowding(arrangement):
    for f in CLOUDS:
        front = moocore.pareto_rank(f)
        assert_crowded_cut(f, front - front.min(), *survive("nsga2", f))


def strengthened_fronts(f):
    between = angles(f, f) + np.diag(np.full(SIZE, np.inf))
    nearest = np.unique(between.min(axis=1))
    niche, sums = nearest[min(SIZE // 2, len(nearest)) - 1], f.sum(axis=1)
    beats = sums[:, None] * np.maximum(1, between / niche) < sums
    front, left = np.zeros(SIZE, int), np.ones(SIZE, bool)
    while left.any():
        left &= beats[left].any(axis=0)
        front += left
    return front


def test_sdr_follows_its_dominance(arrangement):
    for f in CLOUDS:
        scaled = f / f.max(axis=0)
        assert_crowded_cut(scaled, strengthened_fronts(scaled), *survive("sdr", f))


def test_sdr_drops_duplicates_first():
    rows, _ = survive("sdr", np.tile(CLOUDS[2][:KEPT], (2, 1)))
    assert rows.tolist() == list(range(KEPT))


def niching(f, rng):
    rays = spread_weights(KEPT, 3)
    aside = np.linalg.norm(f, axis=1)[:, None] * np.sin(angles(f, rays))
    niche = aside.argmin(axis=1)
    kept, waiting = map(list, split(moocore.pareto_rank(f)))
    while len(kept) < KEPT:
        counts = collections.Counter(niche[kept])
        open_rays = set(niche[waiting])
        fewest = min(counts[ray] for ray in open_rays)
        ray = rng.choice([ray for ray in open_rays if counts[ray] == fewest])
        members = [row for row in waiting if niche[row] == ray]
        row = rng.choice(members) if fewest else min(members, key=lambda row: aside[row, ray])
        waiting.remove(row)
        kept.append(row)
    return kept


def test_nsga3_keeps_each_point_as_often_as_the_papers_loop(arrangement):
    rng, trials = np.random.default_rng(0), 400
    for f in CLOUDS[:3]:
        ours = [survive("nsga3", f, seed=seed)[0] for seed in range(trials)]
        theirs = [niching(f, rng) for _ in range(trials)]
        ours, theirs = (np.bincount(np.ravel(rows), minlength=SIZE) for rows in (ours, theirs))
        assert ((ours == trials) == (theirs == trials)).all() and (
            (ours == 0) == (theirs == 0)
        ).all()
        # Four standard deviations of the difference of two such counts.
        assert np.abs(ours - theirs).max() < 4 * np.sqrt(trials / 2)


def age_scores(f, front):
    first = np.flatnonzero(front == 0)
    f = f.astype(float) - f[first].min(axis=0)
    chosen = []
    n_obj = f.shape[1]
    for axis in range(n_obj):
        aside = np.linalg.norm(np.delete(f, axis, axis=1), axis=1)
        chosen.append(min(set(first) - set(chosen), key=aside.__getitem__))
    plane = np.linalg.solve(f[chosen], np.ones(n_obj))
    f = f * plane if (plane > 0).all() else f / f[first].max(axis=0)
    rest = sorted(set(first) - set(chosen))
    central = f[min(rest, key=lambda row: f[row].std())].mean()
    p = np.log(n_obj) / np.log(1 / central)
    p = min(p, 20) if p > 0.1 else 1
    score = 1 / np.linalg.norm(f, p, axis=1)
    gaps = np.linalg.norm(f[:, None] - f, p, axis=2) * score[:, None]
    score[chosen] = np.inf
    while rest:
        sums = np.sort(gaps[np.ix_(rest, chosen)], axis=1)[:, :2].sum(axis=1)
        chosen.append(rest.pop(sums.argmax()))
        score[chosen[-1]] = sums.max()
    return score


def test_age_scores_match_a_plain_loop():
    concave_and_convex = [cloud(seed, SIZE, 2, 0.001) ** k for seed in range(3) for k in (1, 4)]
    for f in CLOUDS + concave_and_convex:
        front = moocore.pareto_rank(f)
        score = age_scores(f, front - front.min())
        rows, standing = survive("age", f)
        assert rows.tolist() == sorted(np.lexsort((-score, front))[:KEPT])
        np.testing.assert_allclose(standing.score, score[rows], rtol=1e-3)


def test_cmopso_truncates_as_spea2_does(arrangement):
    for f in CLOUDS:
        front = moocore.pareto_rank(f)
        kept, last = map(list, split(front))
        scaled = f / np.ptp(f[front == front.min()], axis=0)
        while len(kept) + len(last) > KEPT:
            gaps = np.sort(np.linalg.norm(scaled[last, None] - scaled[last], axis=2), axis=1)
            last.pop(np.lexsort(gaps.T[::-1])[0])
        assert survive("cmopso", f)[0].tolist() == sorted(kept + last)


@pytest.mark.parametrize("name", SURVIVALS)
@pytest.mark.parametrize("n_feasible", [0, 1, 7])
def test_feasible_points_come_first_and_then_the_least_violating(arrangement, name, n_feasible):
    violation = np.random.default_rng(0).permutation(np.arange(1, SIZE + 1) - n_feasible).clip(0)
    violation = np.where(violation > 25, np.inf, violation)
    rows, _ = survive(name, CLOUDS[1], violation)
    assert rows.tolist() == sorted(np.argsort(violation)[:KEPT])


@pytest.mark.parametrize("name", SURVIVALS)
def test_degenerate_sets_still_give_distinct_rows(arrangement, name):
    on_a_ray = np.linspace(0, 1, SIZE)[:, None] * np.ones(3)
    for f in (np.zeros((SIZE, 3)), on_a_ray, CLOUDS[0] * [1, 1, 0], CLOUDS[1] * 1e25):
        rows, standing = survive(name, f)
        assert len(set(rows)) == KEPT and not np.isnan(standing.score).any()
    assert survive(name, on_a_ray)[0].tolist() == list(range(KEPT))
