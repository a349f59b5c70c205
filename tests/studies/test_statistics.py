"""Each expected value is worked out by hand in the test."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats
from scipy.stats import mannwhitneyu, rankdata

from jmoead.studies import statistics as st

INF = math.inf


def sample(*values):
    return dict(enumerate(values))


def performance(samples, test, alpha, corrected):
    marks = st.marks([*st.all_pairs(samples, test)], alpha, corrected)
    return st.performance_scores(st.mark_matrix(marks, len(samples)))


def two_sided(z):
    return math.erfc(abs(z) / math.sqrt(2))


def test_summaries():
    values = np.array([1.0, 2, 4, 9])
    assert st.mean_and_deviation(values) == pytest.approx((4, math.sqrt((9 + 4 + 0 + 25) / 3)))
    assert st.median_and_iqr(values) == pytest.approx((3, 5.25 - 1.75))
    for scale in (1e-250, 1e250):
        assert st.mean_and_deviation(values * scale)[1] / scale == pytest.approx(math.sqrt(38 / 3))


@pytest.mark.parametrize("summary", st.SUMMARIES.values())
def test_one_seed_has_no_width(summary):
    centre, width = summary(np.array([3.0]))
    assert centre == 3
    assert math.isnan(width)


def test_an_infeasible_run_spoils_the_mean_but_not_the_median():
    values = np.array([1.0, 2, 3, 4, INF])
    assert st.mean_and_deviation(values) == pytest.approx((INF, math.nan), nan_ok=True)
    assert st.median_and_iqr(values) == (3, 2)
    assert st.median_and_iqr(np.array([1, INF, INF])) == pytest.approx((INF, math.nan), nan_ok=True)


def test_rank_sum_of_separate_samples_is_exact():
    low, high = sample(1, 2, 3, 4), sample(5, 6, 7, 8)
    assert st.rank_sum(low, high)[:2] == (pytest.approx(2 / math.comb(8, 4)), True)
    assert st.rank_sum(high, low)[:2] == (pytest.approx(2 / 70), False)


def enumerated(sums, observed):
    return min(1, 2 * min(np.mean(sums <= observed), np.mean(sums >= observed)))


def test_tied_samples_get_the_p_of_all_their_permutations():
    assert st.rank_sum(sample(1, 1, 1), sample(INF, INF, INF))[:2] == (pytest.approx(0.1), True)
    rng = np.random.default_rng(0)
    for size in rng.integers(1, 8, 30):
        values = rng.choice([0, 1, 2, 5, INF], 12)
        ranks = rankdata(values)
        sums = np.array([sum(chosen) for chosen in itertools.combinations(ranks, size)])
        found = st.rank_sum(sample(*values[:size]), sample(*values[size:]))
        assert found.p == pytest.approx(enumerated(sums, ranks[:size].sum()))

        gaps = rng.choice([-INF, -1, 1, 2, INF], 7 + size)
        ranks = rankdata(np.abs(gaps))
        sums = (np.arange(2 ** len(gaps))[:, None] >> np.arange(len(gaps)) & 1) @ ranks
        found = st.signed_rank(sample(*gaps), sample(*np.zeros(len(gaps))))
        assert found.p == pytest.approx(enumerated(sums, ranks[gaps > 0].sum()))


@pytest.mark.parametrize("runs", [30, 1000])
def test_four_feasible_runs_among_many_prove_nothing(runs):
    lucky, unsolved = sample(1, 2, 3, 4, *[INF] * (runs - 4)), sample(*[INF] * runs)
    p = 2 * math.comb(runs, 4) / math.comb(2 * runs, 4)
    assert st.rank_sum(lucky, unsolved)[:2] == (pytest.approx(p), True)


def test_large_tied_samples_get_the_normal_approximation():
    first, second = sample(*[1] * 70, *[2] * 35), sample(*[2] * 35, *[3] * 70)
    variance = 105**2 / 12 * (211 - 3 * (70**3 - 70) / (210 * 209))
    p = two_sided((105**2 / 2 - 35**2 / 2 - 0.5) / math.sqrt(variance))
    assert st.rank_sum(first, second)[:2] == (pytest.approx(p, rel=1e-6, abs=0), True)


def test_infeasible_runs_rank_last():
    solved, unsolved = sample(*range(10)), sample(*[INF] * 10)
    assert st.rank_sum(solved, unsolved)[:2] == (pytest.approx(2 / math.comb(20, 10)), True)
    assert st.signed_rank(sample(*range(6)), unsolved)[:2] == (pytest.approx(2 / 2**6), True)


def test_signed_rank_pairs_by_seed_and_drops_equal_pairs():
    # The gaps are 1, -2, 3, 4, 5; three of the 32 sign patterns have a negative sum of 2 or less.
    first = {0: 1, 1: 0, 2: 3, 3: 4, 4: 5, 5: INF, 6: 7, 9: 100}
    second = {6: 7, 5: INF, 4: 0, 3: 0, 2: 0, 1: 2, 0: 0, 8: -100}
    assert st.signed_rank(first, second)[:2] == (pytest.approx(2 * 3 / 32), False)


@pytest.mark.parametrize("test", st.TESTS.values())
@pytest.mark.parametrize(
    ("first", "second"),
    [((1,), (2,)), ((1, 2, 3), (1, 2, 3)), ((5, 5), (5, 5)), ((INF, INF), (INF, INF))],
)
def test_no_evidence_is_no_difference(test, first, second):
    assert test(sample(*first), sample(*second)).p == 1


def test_holm():
    assert st.holm([0.04, 0.01, 0.03, 0.6]) == pytest.approx([0.09, 0.04, 0.09, 0.6])
    assert st.holm([0.6, 0.7]).tolist() == [1, 1]
    outcomes = [
        st.Significance(0.04, True, 0),
        st.Significance(0.01, False, 0),
        st.Significance(0.03, True, 0),
    ]
    assert st.marks(outcomes, 0.05, corrected=False) == ["+", "−", "+"]
    assert st.marks(outcomes, 0.05, corrected=True) == ["≈", "−", "≈"]


@pytest.mark.parametrize(("n", "m"), [(1, 1), (3, 3), (3, 5), (5, 5), (8, 12), (9, 10)])
def test_the_least_p_is_scipys_for_runs_that_all_win(n, m):
    mixed = np.random.default_rng(0).random(n + m)
    first, second = sample(*mixed[:n]), sample(*mixed[n:])
    assert st.rank_sum(first, second).least_p == mannwhitneyu(mixed[:n], mixed[n:] + 1).pvalue
    assert st.signed_rank(first, second).least_p == pytest.approx(stats.wilcoxon(mixed[:n]).pvalue)
    tied = st.rank_sum(sample(*[0] * n), sample(*[0] * m))
    assert tied.least_p == pytest.approx(2 / math.comb(n + m, n))


@pytest.mark.parametrize(
    ("test", "family", "seeds"),
    # 2 / C(2n, n) is 0.1, 0.029, 0.0079 and 0.0022 for n = 3 to 6, and 2 / 2ⁿ is 0.031 for n = 6.
    [
        ("rank-sum", 1, 4),
        ("rank-sum", 2, 5),
        ("rank-sum", 7, 6),
        ("signed-rank", 1, 6),
        ("signed-rank", 2, 7),
    ],
)
def test_runs_are_alike_only_if_there_are_enough_to_differ(test, family, seeds):
    def marks(count, gap):
        outcome = st.TESTS[test](sample(*range(count)), sample(*range(gap, gap + count)))
        return set(st.marks([outcome] * family, 0.05, corrected=True))

    assert st.seeds_needed(st.TESTS[test], 0.05, family) == seeds
    assert (marks(seeds - 1, 100), marks(seeds - 1, 0)) == ({"?"}, {"?"})
    assert (marks(seeds, 100), marks(seeds, 0)) == ({"+"}, {"≈"})


def test_friedman():
    # Four problems agree on one of six orders by chance once in 6³ times.
    ranks, p = st.friedman(np.array([[1, 2, 3], [5, 6, INF], [0, 1, 2], [-3, -2, -1]]))
    assert (ranks.tolist(), p) == ([1, 2, 3], pytest.approx(1 / 6**3))
    # Three agree on the only feasible one of three once in 3² times, where χ² says 0.0498.
    ranks, p = st.friedman(np.array([[1, INF, INF]] * 3))
    assert (ranks.tolist(), p) == ([1, 2.5, 2.5], pytest.approx(1 / 9))
    # Rank sums 38, 40, 42 give 12 / (20·3·4) · 8 = 0.4, and χ² with 2 degrees is exp(−x / 2).
    costs = np.array([[1, 2, 3]] * 11 + [[3, 2, 1]] * 9)
    assert st.friedman(costs)[1] == pytest.approx(math.exp(-0.4 / 2))
    assert st.friedman(np.full((3, 3), INF))[1] == 1
    assert math.isnan(st.friedman(np.array([[1, 2], [1, 2]]))[1])


def test_performance_score_counts_the_significantly_better():
    best, middle, twin, worst = (sample(*range(k, k + 5)) for k in (0, 10, 11, 20))
    scores = performance([worst, best, middle, twin], st.rank_sum, 0.05, corrected=False)
    assert scores.tolist() == [3, 0, 1, 1]
    assert np.isnan(performance([worst, best, sample(7)], st.rank_sum, 0.05, False)).all()


@pytest.mark.parametrize("test", st.TESTS.values())
def test_all_pairs_give_what_testing_each_pair_does(test):
    rng, samples = np.random.default_rng(0), []
    for level in range(24):
        seeds = [range(12), range(3, 11), range(14)][level % 3]
        values = np.round(rng.normal(level / 2, 1, len(seeds)), level % 4)
        samples.append(dict(zip(seeds, np.where(values > 11, INF, values), strict=True)))
    expected = [test(*pair) for pair in itertools.combinations(samples, 2)]
    np.testing.assert_allclose([*st.all_pairs(samples, test)], expected)


def test_many_settings_need_no_more_tests_than_there_are_sums_of_ranks(monkeypatch):
    made, test = [], stats.mannwhitneyu
    monkeypatch.setattr(stats, "mannwhitneyu", lambda *samples: made.append(1) or test(*samples))
    samples = [sample(*values) for values in np.random.default_rng(0).random((100, 5))]
    performance(samples, st.rank_sum, 0.05, corrected=False)
    # One more may give the least p.
    assert 0 <= len(made) - (5 * 5 + 1) <= 1


def test_a12_is_scipys_u_over_the_number_of_pairs():
    # 1 beats all three, 2 ties one and beats two, and inf ties one: 3 + 2.5 + 0.5 of 9.
    assert st.a12(sample(1, 2, INF), sample(2, 3, INF)) == pytest.approx(6 / 9)
    rng = np.random.default_rng(1)
    for sizes in rng.integers(1, 30, (20, 2)):
        first, second = (rng.choice([0, 1, 2, 5, INF], size) for size in sizes)
        u = mannwhitneyu(second, first, method="asymptotic").statistic
        assert st.a12(sample(*first), sample(*second)) == pytest.approx(u / sizes.prod())
    sizes = [st.effect_size_name(a) for a in (0.5, 0.45, 0.44, 0.56, 0.36, 0.7, 0.29, 0.7051, 1)]
    assert [size[0] for size in sizes] == list("nnssmmlll")


def test_chi_square_with_ties_and_infeasible_runs():
    # Rank sums 5.5, 8 and 10.5 give 12 / (4·3·4) · 12.5, and the ties leave 1 − (6 + 6 + 24) / 96.
    costs = np.array([[1, INF, INF], [1, 2, 3], [4, 4, 5], [INF, INF, INF]])
    statistic = 12 / 48 * 12.5 / (1 - 36 / 96)
    assert st.chi_square(costs) == pytest.approx((statistic, math.exp(-statistic / 2)))
    assert st.chi_square(np.full((3, 3), INF)) == (0, 1)


def test_nemenyi():
    # Two algorithms: the sign test's normal form, z = gap · √problems.
    assert st.nemenyi(0.5, 2, 16) == pytest.approx(two_sided(2))
    # The upper 5% points of the range of 3, 5 and 10 normal values, as in tables of Tukey's q.
    for count, q in [(3, 3.314), (5, 3.858), (10, 4.474)]:
        difference = st.critical_difference(count, 14, 0.05)
        assert difference == pytest.approx(q * math.sqrt(count * (count + 1) / 168), rel=2e-4)
        assert st.nemenyi(-difference, count, 14) == pytest.approx(0.05)
    # Where no algorithm is better, some pair differs in about 5% of studies.
    ranks = rankdata(np.random.default_rng(0).random((4000, 30, 5)), axis=-1).mean(axis=1)
    assert 0.035 < np.mean(np.ptp(ranks, axis=1) > st.critical_difference(5, 30, 0.05)) < 0.06
