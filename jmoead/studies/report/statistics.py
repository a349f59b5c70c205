"""Summaries and rank tests over runs.

Tests take costs, where lower is better. A run with no feasible point costs infinity, so it ranks
last and is never dropped.
"""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

Sample = Mapping[int, float]
"""One value for each seed."""

BETTER, WORSE, SIMILAR = "+", "−", "≈"


class Outcome(NamedTuple):
    """A two-sided test: its p-value, and whether the first sample tends to cost less."""

    p: float
    lower: bool


def mean_and_deviation(values: np.ndarray) -> tuple[float, float]:
    """The mean and the sample standard deviation, which is NaN for one value or an infinite one."""
    known = len(values) > 1 and np.isfinite(values).all()
    return float(np.mean(values)), float(np.std(values, ddof=1)) if known else np.nan


def median_and_iqr(values: np.ndarray) -> tuple[float, float]:
    """The median and the interquartile range, which is NaN for one value or infinite quartiles."""
    low, median, high = (_quantile(np.sort(values), share) for share in (0.25, 0.5, 0.75))
    return median, high - low if len(values) > 1 else np.nan


def _quantile(ordered: np.ndarray, share: float) -> float:
    # NumPy's interpolation turns an infinite neighbour into NaN, even at zero weight.
    index, weight = divmod(share * (len(ordered) - 1), 1)
    below = float(ordered[int(index)])
    return below if weight == 0 else (1 - weight) * below + weight * float(ordered[int(index) + 1])


def rank_sum(first: Sample, second: Sample) -> Outcome:
    """Wilcoxon's rank-sum test, with SciPy's corrections for ties and continuity."""
    from scipy import stats

    a, b = list(first.values()), list(second.values())
    if len({*a, *b}) == 1:
        return Outcome(1.0, False)
    test = stats.mannwhitneyu(a, b)
    return Outcome(float(test.pvalue), bool(test.statistic < len(a) * len(b) / 2))


def signed_rank(first: Sample, second: Sample) -> Outcome:
    """Wilcoxon's signed-rank test on the seeds that both ran. Equal pairs are left out."""
    from scipy import stats

    gaps = np.array([first[s] - second[s] for s in first if s in second and first[s] != second[s]])
    if len(gaps) < 2:
        return Outcome(1.0, bool(gaps.sum() < 0))
    ranks = np.sign(gaps) * stats.rankdata(np.abs(gaps))
    return Outcome(float(stats.wilcoxon(ranks).pvalue), bool(ranks.sum() < 0))


Test = Callable[[Sample, Sample], Outcome]
TESTS: dict[str, Test] = {"rank-sum": rank_sum, "signed-rank": signed_rank}
SUMMARIES = {"mean": mean_and_deviation, "median": median_and_iqr}


def holm(p: Sequence[float]) -> np.ndarray:
    """Holm's step-down adjustment of one family of p-values."""
    order = np.argsort(p, kind="stable")
    adjusted = np.empty(len(p))
    adjusted[order] = np.maximum.accumulate(np.asarray(p)[order] * np.arange(len(p), 0, -1))
    return np.minimum(adjusted, 1)


def marks(outcomes: Sequence[Outcome], alpha: float, corrected: bool) -> list[str]:
    """BETTER, WORSE or SIMILAR for the first sample of each test in a family."""
    p = [outcome.p for outcome in outcomes]
    return [
        SIMILAR if value >= alpha else BETTER if outcome.lower else WORSE
        for outcome, value in zip(outcomes, holm(p) if corrected else p, strict=True)
    ]


def performance_scores(
    samples: Sequence[Sample], test: Test, alpha: float, corrected: bool
) -> np.ndarray:
    """For each sample, how many of the others are significantly better (Ying et al., eq. 13)."""
    pairs = list(itertools.combinations(range(len(samples)), 2))
    found = marks([test(samples[i], samples[j]) for i, j in pairs], alpha, corrected)
    scores = np.zeros(len(samples), int)
    for (i, j), mark in zip(pairs, found, strict=True):
        if mark != SIMILAR:
            scores[j if mark == BETTER else i] += 1
    return scores


def friedman(costs: np.ndarray) -> tuple[np.ndarray, float]:
    """Mean ranks over the rows of (problems, algorithms), 1 being best, and Friedman's p-value.

    The p-value is NaN with fewer than three algorithms or two problems.
    """
    from scipy import stats

    ranks = stats.rankdata(costs, axis=1)
    if ranks.shape[0] < 2 or ranks.shape[1] < 3:
        return ranks.mean(axis=0), np.nan
    all_tied = (ranks == ranks[:, :1]).all()
    return ranks.mean(axis=0), 1.0 if all_tied else float(stats.friedmanchisquare(*ranks.T).pvalue)
