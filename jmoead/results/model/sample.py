"""Which trials a model learns from."""

import numpy as np

from jmoead.ops.axes import within_reach
from jmoead.ops.far_values import body_of
from jmoead.results.model.region import Region

MOST_TRIALS = 512
# They are chosen from this many, of which a run's first are the most widely spread.
_CANDIDATES, _EARLIEST = 4096, 1024
_MOST_PENALTY_LEVELS = 4


def penalties(values: np.ndarray) -> np.ndarray:
    """Which values are far from all others and of only a few sizes, unlike a true jump's."""
    values = within_reach(values)
    is_far = body_of(values[:, None], np.ones(len(values), bool))[2][:, 0]
    mantissas, exponents = np.frexp(values[is_far])
    sizes = np.unique(np.ldexp(mantissas.round(2), exponents))
    return is_far & (len(sizes) <= _MOST_PENALTY_LEVELS < len(np.unique(values[~is_far])))


def chosen(x: np.ndarray, values: np.ndarray, region: Region) -> tuple[np.ndarray, np.ndarray]:
    """The features and values of at most `MOST_TRIALS` distinct trials, given earliest first.

    Half are as far apart as can be, since an optimiser crowds its trials near the front. The others
    are drawn at random, so that the crowd is modelled too.
    """
    random, rows = np.random.default_rng(0), np.arange(len(x))
    if len(rows) > _CANDIDATES:
        later = random.choice(rows[_EARLIEST:], _CANDIDATES - _EARLIEST, replace=False)
        rows = np.concatenate([rows[:_EARLIEST], later])
    rows = rows[np.unique(np.column_stack([x[rows], values[rows]]), axis=0, return_index=True)[1]]
    rows = random.permutation(rows)
    features = region.features(x[rows])
    is_kept = np.full(len(rows), len(rows) <= MOST_TRIALS)
    if not is_kept.all():
        is_kept[_far_apart(features, MOST_TRIALS // 2)] = True
        is_kept[np.flatnonzero(~is_kept)[: MOST_TRIALS - is_kept.sum()]] = True
    order = random.permutation(np.flatnonzero(is_kept))
    return features[order], values[rows[order]]


def squared_distances(features: np.ndarray, point: np.ndarray) -> np.ndarray:
    """From each row to one point, with gaps of at most 1, as the kernel has them."""
    return np.asarray(np.minimum((features - point) ** 2, 1).sum(1))


def _far_apart(features: np.ndarray, count: int) -> list[int]:
    rows, nearest = [], np.full(len(features), np.inf)
    for _ in range(count):
        rows.append(int(nearest.argmax()))
        nearest = np.minimum(nearest, squared_distances(features, features[rows[-1]]))
    return rows
