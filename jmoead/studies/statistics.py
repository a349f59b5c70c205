"""Summaries and rank tests over runs.

Tests take costs, where lower is better. A run with no feasible point costs infinity, so it ranks
last and is never dropped.
"""

import bisect
import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

Sample = Mapping[int, float]
"""One value for each seed."""

BETTER, WORSE, SIMILAR, TOO_FEW = MARKS = "+", "−", "≈", "?"
# With ties, p-values are counted exactly up to this many runs outside the largest tie.
_MOST_EXACT_RUNS = 120
MOST_PERMUTED_PROBLEMS = 15
_PERMUTATIONS = 9999
_MOST_ADVISED_SEEDS = 100
_EFFECT_SIZES = {"large": 0.71, "medium": 0.64, "small": 0.56, "negligible": 0.5}


class Significance(NamedTuple):
    """A two-sided test.

    Attributes:
        lower: Whether the first sample tends to cost less.
        least_p: What `p` would be if every run of one sample beat all those of the other.
    """

    p: float
    lower: bool
    least_p: float


def mean_and_deviation(values: np.ndarray) -> tuple[float, float]:
    """The mean and the sample standard deviation, which is NaN for one value or an infinite one."""
    known = len(values) > 1 and np.isfinite(values).all()
    if not known:
        return float(np.mean(values)), np.nan
    # A hypervolume of many objectives may be too large or too small to square.
    power = np.frexp(np.abs(values).max())[1]
    scaled = np.ldexp(values, -power)
    return float(np.ldexp(scaled.mean(), power)), float(np.ldexp(scaled.std(ddof=1), power))


def median_and_iqr(values: np.ndarray) -> tuple[float, float]:
    """The median and the interquartile range, which is NaN for one value or infinite quartiles."""
    low, median, high = (_quantile(np.sort(values), share) for share in (0.25, 0.5, 0.75))
    return median, high - low if len(values) > 1 else np.nan


def _quantile(ordered: np.ndarray, share: float) -> float:
    # NumPy's interpolation turns an infinite neighbour into NaN, even at zero weight.
    index, weight = divmod(share * (len(ordered) - 1), 1)
    below = float(ordered[int(index)])
    return below if weight == 0 else (1 - weight) * below + weight * float(ordered[int(index) + 1])


def rank_sum(first: Sample, second: Sample) -> Significance:
    """Wilcoxon's rank-sum test: SciPy's, or with ties the exact permutation test."""
    from scipy import stats

    a, b = list(first.values()), list(second.values())
    ranks = (2 * stats.rankdata(a + b)).astype(int)
    lower = bool(ranks[: len(a)].mean() < ranks[len(a) :].mean())
    levels, sizes = np.unique(ranks, return_counts=True)
    if sizes.max() == 1 or len(ranks) - sizes.max() > _MOST_EXACT_RUNS:
        p = float(stats.mannwhitneyu(a, b).pvalue)
        return Significance(p, lower, min(p, _p_of_separate_samples(len(a), len(b))))
    # Counted from the largest tie, whose runs then add nothing to a sum of ranks.
    ranks -= levels[sizes.argmax()]
    rest = ranks[ranks != 0]
    least = rest[rest < 0].sum()
    # ways[j, s]: how many choices of j among the rest have the sum least + s.
    ways = np.zeros((min(len(a), len(rest)) + 1, np.abs(rest).sum() + 1))
    ways[0, -least] = 1
    for rank in rest:
        ways[1:] += np.roll(ways[:-1], rank, axis=1)
    every = math.comb(len(ranks), len(a))
    fillings = [math.comb(sizes.max(), len(a) - j) / every for j in range(len(ways))]
    return Significance(
        _two_sided(fillings @ ways, ranks[: len(a)].sum() - least), lower, 2 / every
    )


@functools.cache
def _p_of_separate_samples(first: int, second: int) -> float:
    from scipy import stats

    # Not 2 / C(n + m, n), since SciPy approximates once both have more than 8 runs.
    return float(stats.mannwhitneyu(np.arange(first), first + np.arange(second)).pvalue)


def signed_rank(first: Sample, second: Sample) -> Significance:
    """Wilcoxon's signed-rank test on the seeds that both ran. Equal pairs are left out."""
    from scipy import stats

    gaps = np.array([first[s] - second[s] for s in first if s in second and first[s] != second[s]])
    ranks = (2 * stats.rankdata(np.abs(gaps))).astype(int)
    signed = np.sign(gaps) * ranks
    lower, least_p = bool(signed.sum() < 0), min(1.0, 2 * 0.5 ** len(first.keys() & second.keys()))
    if len(gaps) > _MOST_EXACT_RUNS:
        return Significance(float(stats.wilcoxon(signed).pvalue), lower, least_p)
    chances = np.zeros(ranks.sum() + 1)
    chances[0] = 1
    for rank in ranks:
        chances = (chances + np.roll(chances, rank)) / 2
    return Significance(_two_sided(chances, ranks[gaps > 0].sum()), lower, least_p)


def _two_sided(chances: np.ndarray, observed: int) -> float:
    return min(1.0, 2 * float(min(chances[: observed + 1].sum(), chances[observed:].sum())))


Test = Callable[[Sample, Sample], Significance]
TESTS: dict[str, Test] = {"rank-sum": rank_sum, "signed-rank": signed_rank}
SUMMARIES = {"mean": mean_and_deviation, "median": median_and_iqr}


def a12(first: Sample, second: Sample) -> float:
    """Vargha and Delaney's effect size: the chance that a run of `first` costs less, ties half."""
    a, b = np.array(list(first.values())), np.sort(list(second.values()))
    not_beaten = np.searchsorted(b, a, "left").sum() + np.searchsorted(b, a, "right").sum()
    return float(1 - not_beaten / (2 * len(a) * len(b)))


def effect_size_name(a12: float) -> str:
    """By their thresholds, of the value as it is printed."""
    size = max(round(a12, 2), round(1 - round(a12, 2), 2))
    return next(name for name, least in _EFFECT_SIZES.items() if size >= least)


def holm(p: Sequence[float]) -> np.ndarray:
    """Holm's step-down adjustment of one family of p-values."""
    order = np.argsort(p, kind="stable")
    adjusted = np.empty(len(p))
    adjusted[order] = np.maximum.accumulate(np.asarray(p)[order] * np.arange(len(p), 0, -1))
    return np.minimum(adjusted, 1)


def marks(outcomes: Sequence[Significance], alpha: float, corrected: bool) -> list[str]:
    """BETTER, WORSE or SIMILAR for the first sample of each test in a family.

    It is TOO_FEW where no values could make so few runs significant, which says nothing of them.
    """
    p, least = [one.p for one in outcomes], [one.least_p for one in outcomes]
    adjusted = (holm(p), holm(least)) if corrected else (p, least)
    return [
        (BETTER if one.lower else WORSE) if own < alpha else SIMILAR if best < alpha else TOO_FEW
        for one, own, best in zip(outcomes, *adjusted, strict=True)
    ]


def seeds_needed(test: Test, alpha: float, family: int) -> int | None:
    """The fewest with which the test can reject, under Holm's correction for `family` tests."""
    for count in range(1, _MOST_ADVISED_SEEDS + 1):
        low, high = ({seed: start + seed for seed in range(count)} for start in (0, count))
        if family * test(low, high).least_p < alpha:
            return count
    return None


def mark_matrix(pair_marks: Sequence[str], count: int) -> np.ndarray:
    """Each sample's mark against each other, (count, count), from those of `all_pairs`."""
    matrix, (first, second) = np.full((count, count), "", "U1"), np.triu_indices(count, 1)
    matrix[first, second] = pair_marks
    opposite = {BETTER: WORSE, WORSE: BETTER}
    matrix[second, first] = [opposite.get(mark, mark) for mark in pair_marks]
    return matrix


def performance_scores(matrix: np.ndarray) -> np.ndarray:
    """For each sample, how many of the others are significantly better (Ying et al., eq. 13).

    They are NaN if a pair has too few runs, since a score of 0 would then pass for the best.
    """
    return np.where((matrix == TOO_FEW).any(), np.nan, (matrix == WORSE).sum(axis=1))


def all_pairs(samples: Sequence[Sample], test: Test) -> Iterator[Significance]:
    """Tests each sample against every later one, but once for all pairs whose ranks are alike."""
    places: dict[tuple[int, ...], list[int]] = {}
    for place, sample in enumerate(samples):
        places.setdefault(tuple(sample), []).append(place)
    costs = {seeds: np.array([[*samples[k].values()] for k in places[seeds]]) for seeds in places}
    known: dict[tuple[int, bytes], Significance] = {}
    for place, first in enumerate(samples):
        patterns: dict[int, np.ndarray] = {}
        for seeds, members in places.items():
            start = bisect.bisect(members, place)
            if start < len(members):
                rows = _PATTERNS[test](first, seeds, costs[seeds][start:])
                patterns.update(zip(members[start:], rows, strict=True))
        for other in range(place + 1, len(samples)):
            if (key := (len(first), patterns[other].tobytes())) not in known:
                known[key] = test(first, samples[other])
            yield known[key]


def _rank_sum_patterns(first: Sample, seeds: Sequence[int], others: np.ndarray) -> np.ndarray:
    """Returns all that the test reads of each pair: its ranks in order, and the first's sum."""
    from scipy import stats

    own = np.tile([*first.values()], (len(others), 1))
    ranks = stats.rankdata(np.hstack([own, others]), axis=1)
    return np.column_stack([np.sort(ranks), ranks[:, : len(first)].sum(axis=1)])


def _signed_rank_patterns(first: Sample, seeds: Sequence[int], others: np.ndarray) -> np.ndarray:
    """Returns all that the test reads of each pair: its gaps' ranks, their sum, and its seeds."""
    from scipy import stats

    # A seed that only the others ran makes an equal pair, which is left out.
    is_shared = [seed in first for seed in seeds]
    own = np.where(is_shared, [first.get(s, 0) for s in seeds], others)
    gaps = np.subtract(own, others, out=np.zeros(others.shape), where=own != others)
    ranks = stats.rankdata(np.abs(gaps), axis=1) - (gaps == 0).sum(axis=1, keepdims=True)
    ranks[gaps == 0] = 0
    shared = np.full(len(others), sum(is_shared))
    return np.column_stack([np.sort(ranks), (np.sign(gaps) * ranks).sum(axis=1), shared])


_PATTERNS: dict[Test, Callable[..., np.ndarray]] = {
    rank_sum: _rank_sum_patterns,
    signed_rank: _signed_rank_patterns,
}


def friedman(costs: np.ndarray) -> tuple[np.ndarray, float]:
    """Mean ranks over the rows of (problems, algorithms), 1 being best, and Friedman's p-value.

    The p-value is NaN with fewer than three algorithms or two problems. With few problems it is
    from a permutation test, since χ² is then far off.
    """
    from scipy import stats

    ranks = stats.rankdata(costs, axis=1)
    means, telling = ranks.mean(axis=0), ranks[(ranks != ranks[:, :1]).any(axis=1)]
    if ranks.shape[0] < 2 or ranks.shape[1] < 3:
        return means, np.nan
    if len(telling) < 2:
        return means, 1.0
    if len(telling) > MOST_PERMUTED_PROBLEMS:
        return means, chi_square(costs)[1]
    test = stats.permutation_test(
        list(telling.T),
        lambda *columns, axis: sum(column.sum(axis=axis) ** 2 for column in columns),
        permutation_type="samples",
        vectorized=True,
        n_resamples=_PERMUTATIONS,
        alternative="greater",
        random_state=0,
    )
    return means, float(test.pvalue)


def chi_square(costs: np.ndarray) -> tuple[float, float]:
    """Friedman's statistic for (problems, 3 or more algorithms), with ties, and its p by χ²."""
    from scipy import stats

    ranks = stats.rankdata(costs, axis=1)
    if (ranks == ranks[:, :1]).all():
        return 0.0, 1.0
    test = stats.friedmanchisquare(*ranks.T)
    return max(0.0, float(test.statistic)), float(test.pvalue)


def nemenyi(gap: float, algorithms: int, problems: int) -> float:
    """The p-value of a gap between two mean ranks, among all pairs (Demšar, 2006)."""
    from scipy import stats

    spread = abs(gap) / _rank_unit(algorithms, problems)
    return float(stats.studentized_range.sf(spread, algorithms, np.inf))


def critical_difference(algorithms: int, problems: int, alpha: float) -> float:
    """The gap at which `nemenyi` is `alpha`."""
    from scipy import stats

    spread = stats.studentized_range.isf(alpha, algorithms, np.inf)
    return float(spread * _rank_unit(algorithms, problems))


def can_separate_ranks(algorithms: int, problems: int, alpha: float) -> bool:
    """Whether `nemenyi` would tell one that is always first from one that is always last."""
    return nemenyi(algorithms - 1, algorithms, problems) < alpha


def _rank_unit(algorithms: int, problems: int) -> float:
    return math.sqrt(algorithms * (algorithms + 1) / (12 * problems))
