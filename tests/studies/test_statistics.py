"""Each expected value is worked out by hand in the test."""

import math

import numpy as np
import pytest

from jmoead.studies.report import statistics as st

INF = math.inf


def sample(*values):
    return dict(enumerate(values))


def two_sided(z):
    return math.erfc(abs(z) / math.sqrt(2))


def test_summaries():
    values = np.array([1.0, 2, 4, 9])
    assert st.mean_and_deviation(values) == pytest.approx((4, math.sqrt((9 + 4 + 0 + 25) / 3)))
    assert st.median_and_iqr(values) == pytest.approx((3, 5.25 - 1.75))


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
    assert st.rank_sum(low, high) == (pytest.approx(2 / math.comb(8, 4)), True)
    assert st.rank_sum(high, low) == (pytest.approx(2 / 70), False)


def test_rank_sum_with_ties():
    # Ranks 1-10 of 20 are two groups of five, and so are 11-20, but the middle two groups merge.
    first, second = sample(*[1] * 5, *[2] * 5), sample(*[2] * 5, *[3] * 5)
    u, ties = 25 / 2, (125 - 5) + (1000 - 10) + (125 - 5)
    variance = 100 / 12 * (21 - ties / (20 * 19))
    assert st.rank_sum(first, second) == (
        pytest.approx(two_sided((50 - u - 0.5) / math.sqrt(variance))),
        True,
    )


def test_infeasible_runs_rank_last():
    solved, unsolved = sample(*range(10)), sample(*[INF] * 10)
    variance = 100 / 12 * (21 - (1000 - 10) / (20 * 19))
    assert st.rank_sum(solved, unsolved) == (pytest.approx(two_sided(49.5 / variance**0.5)), True)
    assert st.signed_rank(sample(*range(6)), unsolved) == (pytest.approx(2 / 2**6), True)


def test_signed_rank_pairs_by_seed_and_drops_equal_pairs():
    # The gaps are 1, -2, 3, 4, 5; three of the 32 sign patterns have a negative sum of 2 or less.
    first = {0: 1, 1: 0, 2: 3, 3: 4, 4: 5, 5: INF, 6: 7, 9: 100}
    second = {6: 7, 5: INF, 4: 0, 3: 0, 2: 0, 1: 2, 0: 0, 8: -100}
    assert st.signed_rank(first, second) == (pytest.approx(2 * 3 / 32), False)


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
    outcomes = [st.Outcome(0.04, True), st.Outcome(0.01, False), st.Outcome(0.03, True)]
    assert st.marks(outcomes, 0.05, corrected=False) == ["+", "−", "+"]
    assert st.marks(outcomes, 0.05, corrected=True) == ["≈", "−", "≈"]


def test_friedman():
    # Rank sums 4, 8, 12 give 12 / (4·3·4) · 224 − 3·4·4 = 8, and χ² with 2 degrees is exp(−x / 2).
    ranks, p = st.friedman(np.array([[1, 2, 3], [5, 6, INF], [0, 1, 2], [-3, -2, -1]]))
    assert (ranks.tolist(), p) == ([1, 2, 3], pytest.approx(math.exp(-4)))
    # Rank sums 2.5, 3.5, 6 give 3.25, divided by 1 − 6 / (2·3·8) for the tie.
    ranks, p = st.friedman(np.array([[1, 1, 2], [1, 2, 3]]))
    assert (ranks.tolist(), p) == ([1.25, 1.75, 3], pytest.approx(math.exp(-3.25 / 0.875 / 2)))
    assert st.friedman(np.full((3, 3), INF))[1] == 1
    assert math.isnan(st.friedman(np.array([[1, 2], [1, 2]]))[1])


def test_performance_score_counts_the_significantly_better():
    best, middle, twin, worst = (sample(*range(k, k + 5)) for k in (0, 10, 11, 20))
    scores = st.performance_scores([worst, best, middle, twin], st.rank_sum, 0.05, corrected=False)
    assert scores.tolist() == [3, 0, 1, 1]
