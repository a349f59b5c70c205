"""The forms that work in rounds on an accelerator, against plain loops that go one at a time."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import jmoead
from jmoead import parts
from jmoead.ops.dominance.epsilon_archive import Members, admit
from jmoead.ops.geometry.pairs import PointSet
from jmoead.ops.matching.cones import nearest_to_directions
from jmoead.ops.sampling import without_replacement
from jmoead.ops.thinning import batch_removal, greedy
from jmoead.ops.thinning.near_rivals import remove_least_leads
from jmoead.ops.weights import spread_weights
from jmoead.xla import batching
from jmoead.xla.reductions import least_few
from tests.ops.test_thinning import RULES, compiled
from tests.parts.scenes import angles, cloud, draws_of, points, view_of
from tests.parts.test_survival import KEPT, SIZE, age_scores, survive


@pytest.fixture(autouse=True)
def on_an_accelerator():
    with jmoead.target("cuda"):
        yield


def graded(size):
    """A front whose gaps grow from one end to the other, so that no two removals are apart."""
    along = np.linspace(0, 1, size) ** 2
    return np.float32(np.c_[along, 1 - along])


def cover(f, rows):
    return cdist(f, f[rows]).min(axis=1)


@pytest.mark.parametrize("k", [1, 2, 5, 20])
def test_the_least_few_are_the_head_of_a_sort(k):
    keys = np.random.default_rng(k).integers(-9, 9, (50, 15), np.int32)
    expected = np.pad(np.sort(keys), ((0, 0), (0, 5)), constant_values=2**31 - 1)[:, :k]
    np.testing.assert_array_equal(jax.jit(jax.vmap(lambda row: least_few(row, k)))(keys), expected)


@pytest.mark.parametrize("rule", RULES)
def test_thinning_keeps_nearly_the_same_points_as_one_at_a_time(rule):
    thin = compiled(rule)
    for seed in range(3):
        f = cloud(seed, 120, 3, 0)
        for used, size in ((120, 100), (90, 60), (50, 50)):
            kept = np.flatnonzero(thin(f, used, size))
            assert len(kept) == size and kept.max() < used
            assert np.isin(kept, RULES[rule][1](f[:used].astype(float), size)).mean() >= 0.85


@pytest.mark.parametrize("rule", RULES)
def test_thinning_cuts_no_long_gap_in_a_graded_front(rule):
    f = graded(160)
    ours, plain = np.flatnonzero(compiled(rule)(f, 160, 80)), RULES[rule][1](f.astype(float), 80)
    assert len(ours) == 80 and cover(f, ours).max() <= 1.5 * cover(f, plain).max()


@pytest.mark.parametrize("shape", ["graded", "identical"])
def test_the_rounds_grow_as_the_logarithm(shape, monkeypatch):
    turns = []

    def counting(unfinished, one_round, start):
        def counted(turn, state):
            jax.debug.callback(turns.append, turn)
            return one_round(turn, state)

        return batching.in_rounds(unfinished, counted, start)

    monkeypatch.setattr(batch_removal, "in_rounds", counting)
    for size in (64, 1024):
        f = graded(size) if shape == "graded" else np.zeros((size, 2), np.float32)
        left = jax.jit(lambda f: greedy.thin_by_sparsity(PointSet.of(f), len(f) // 2))(f)
        assert left.sum() == size // 2
        jax.effects_barrier()
        assert 0 < len(turns) <= 4 * np.log2(size)
        turns.clear()


def test_the_sparsest_points_fill_separate_gaps():
    along = np.linspace(0, 1, 96)
    offered = np.arange(96) % 16 // 4 == 2
    choose = jax.jit(lambda f: greedy.sparsest(PointSet.of(f), offered, ~offered, 6, 8))
    assert sorted(np.asarray(choose(np.c_[along, 1 - along]))[:6] // 16) == list(range(6))


@pytest.mark.parametrize("limit", [45, 9])
def test_directions_claim_the_points_that_they_would_in_turn(limit):
    weights, rng = spread_weights(45, 3), np.random.default_rng(0)
    rays, cones = (
        weights / np.linalg.norm(weights, axis=1)[:, None],
        np.sort(angles(weights, weights))[:, 1],
    )
    claim = jax.jit(lambda f, order: nearest_to_directions(PointSet.of(f), rays, order, limit))
    for seed in range(4):
        f, order, claimed = cloud(seed, 50, 3, 0), rng.permutation(45), []
        for k in order:
            to_ray = np.where(np.isin(range(50), claimed), np.inf, angles(f, rays[[k]])[:, 0])
            claimed += [to_ray.argmin()] * int(to_ray.min() < cones[k] and len(claimed) < limit)
        assert np.flatnonzero(claim(f, order)).tolist() == sorted(claimed)


def test_an_archive_takes_whole_batches_and_a_cpu_goes_on_from_it():
    f, capacity = cloud(0, 240, 3, 0.3), 20
    f[100:110] = f[90:100]
    members = Members.of(jnp.zeros((1, 3)), jnp.zeros(1, bool), capacity)
    take_in = jax.jit(lambda old, new: admit(old, new, jnp.ones(40, bool), jnp.ones(3), 0.0))
    for end in range(40, 241, 40):
        before = np.asarray(members.columns.T[members.present])
        with jmoead.target("cpu" if end == 200 else "cuda"):
            members, rows = jax.device_get(take_in(members, f[end - 40 : end]))
        kept, stayed = members.columns.T[members.present], rows <= capacity
        front = moocore.filter_dominated(np.vstack([before, f[end - 40 : end]]))
        assert len(kept) == min(capacity, len(front)) or end == 200
        assert moocore.is_nondominated(kept).all() and not members.present[members.free]
        np.testing.assert_array_equal(members.columns.T[rows[stayed]], f[end - 40 : end][stayed])
        np.testing.assert_array_equal(members.columns[range(3), members.champions], f[:end].min(0))
    best = moocore.hypervolume(f, ref=1.5)
    assert moocore.hypervolume(kept, ref=1.5) > 0.9 * best


def test_age_chooses_as_even_a_set_as_its_plain_loop():
    ratios = []
    for seed in range(6):
        f = cloud(seed, SIZE, 3, 0)
        plain = np.argsort(-age_scores(f, np.zeros(SIZE)))[:KEPT]
        ratios.append(cover(f, survive("age", f)[0]).mean() / cover(f, plain).mean())
    assert np.mean(ratios) < 1.1


@pytest.mark.parametrize("k", [1, 2, 13, 32])
def test_picks_become_the_places_that_a_list_gives_up(k):
    picks = np.random.default_rng(k).integers(40 - np.arange(k), size=(20, k), dtype=np.int32)
    for row, places in zip(picks, jax.jit(jax.vmap(without_replacement))(picks), strict=True):
        items = list(range(40))
        assert places.tolist() == [items.pop(pick) for pick in row]


def test_tournaments_at_once_choose_each_subproblem_as_often_as_in_turn():
    view, part = view_of(points(cloud(0, 40, 2, 0))), parts.UtilityTournament(tournament_size=3)
    utility = np.float32(np.random.default_rng(0).integers(6, size=40))
    state, rng, trials = part.init(view)._replace(utility=utility), np.random.default_rng(1), 3000
    orders = jax.jit(jax.vmap(lambda k: part.plan(state, view, draws_of(k)).order))(
        np.arange(trials)
    )
    assert all(len(set(order)) == 8 and set(order[:2]) == {0, 39} for order in orders.tolist())
    plain = np.zeros(40, int)
    for _ in range(trials):
        left = list(range(1, 39))
        for _ in range(6):
            entrants = rng.integers(len(left), size=3)
            plain[left.pop(max(entrants, key=lambda i: utility[left[i]]))] += 1
    ours = np.bincount(np.ravel(orders), minlength=40)
    assert stats.chi2_contingency([ours[1:39], plain[1:39]]).pvalue > 1e-4


def plain_least_leads(leads, size):
    leads, left = leads + np.diag(np.full(len(leads), np.inf)), list(range(len(leads)))
    while len(left) > size:
        del left[leads[np.ix_(left, left)].min(1).argmin()]
    return left


def least_leads_left(f, size, protected=False):
    """The rows that stay, and the count of rounds."""
    rounds = []

    @jax.jit
    def thin(f):
        def leads_of(own):
            jax.debug.callback(lambda: rounds.append(1))
            return (f - f[own][None]).max(1)

        everyone = jnp.ones(len(f), bool)
        return remove_least_leads(leads_of, everyone, everyone & protected, size)

    left = np.flatnonzero(thin(f))
    jax.effects_barrier()
    return left, len(rounds)


@pytest.mark.parametrize("size", [240, 150])
@pytest.mark.parametrize("shape", ["cloud", "graded", "decades"])
def test_near_rivals_thin_about_as_well_as_one_at_a_time_in_a_few_rounds(shape, size):
    along = np.geomspace(1e-4, 1, 300)
    fronts = {"cloud": cloud(0, 300, 3, 0), "graded": graded(300), "decades": np.c_[along, -along]}
    f = np.float32(fronts[shape])
    leads = (f[None] - f[:, None]).max(-1)
    (ours, rounds), plain = least_leads_left(f, size), plain_least_leads(leads, size)
    assert len(ours) == size and 0 < rounds <= 2 * np.log2(len(f) - size)
    assert leads[:, ours].min(1).max() <= 1.1 * leads[:, plain].min(1).max()


@pytest.mark.parametrize("value", [0, np.nan])
def test_near_rivals_end_on_points_that_nothing_tells_apart_and_keep_the_protected(value):
    left, _ = least_leads_left(np.full((64, 2), value, np.float32), 2, np.arange(64) % 40 == 3)
    assert list(left) == [3, 43]
