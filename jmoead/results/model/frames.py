"""The frames of `Result.importance` and `Result.predict`, and their warnings."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from jmoead.core.outline import Outline
from jmoead.core.space import leaf_names
from jmoead.core.warning import warn
from jmoead.errors import InputError
from jmoead.io import tables
from jmoead.ops.axes import within_reach
from jmoead.results.model import points, sample
from jmoead.results.model.region import Region, in_permutation
from jmoead.results.model.regression import Regression, regression_of
from jmoead.results.model.shapley import shapley_shares
from jmoead.results.table import beside_errors
from jmoead.results.trials import OK, Trials
from jmoead.xla.settings import Settings

_FEWEST_POINTS, _FEWEST_TRUSTED, _MOST_VARIABLES = 3, 10, 200
_LITTLE_EXPLAINED = 0.5
# Even random points often lie a little outside the extent of others.
_FAR_OUTSIDE = 0.25
# The shares take from 2⁹ to 2¹² draws: as many as keep draws x variables² below 2²⁰.
_LOG2_DRAWS, _LOG2_WORK = (9, 12), 20


class _Model(NamedTuple):
    """One objective or constraint.

    Attributes:
        values: Those of the successful trials, without penalties.
        regression: None if they are all equal.
    """

    values: np.ndarray
    n_penalties: int
    regression: Regression | None

    @classmethod
    def of(cls, name: str, x: np.ndarray, values: np.ndarray, region: Region) -> Self:
        is_penalty = sample.penalties(values)
        is_penalty &= _count_points(x[~is_penalty]) >= _FEWEST_POINTS
        if is_penalty.any():
            warn(
                f"the model of {name} leaves out {is_penalty.sum():,} of {len(values):,} values as "
                f"penalties, such as {values[is_penalty][0]:g}"
            )
        x, values = x[~is_penalty], within_reach(values[~is_penalty])
        if values.min() == values.max():
            return cls(values, int(is_penalty.sum()), None)
        return cls(values, int(is_penalty.sum()), regression_of(*sample.chosen(x, values, region)))


def importance(trials: Trials | None, outline: Outline) -> Any:
    x, values = _successes(trials, outline, "importance")
    region, (names, owners) = Region.of(x, outline.layout), _variables(outline)
    with Settings.of_host().applied():
        models = _models(x, values, outline.n_obj, region)

        def levels(unit: np.ndarray) -> np.ndarray:
            features = region.features(region.clipped(region.from_unit(unit)))
            return np.column_stack([_levels(model, features) for model in models.values()])

        log2_draws = int(np.clip(_LOG2_WORK - 2 * np.log2(outline.n_var), *_LOG2_DRAWS))
        shares = shapley_shares(levels, owners, log2_draws)
    frame = tables.frame_of(dict(zip(models, shares.T, strict=True)))
    return _judged(frame.set_axis(names).rename_axis("variable"), models)


def predictions(trials: Trials | None, outline: Outline, given: Any) -> Any:
    x, values = _successes(trials, outline, "predict")
    (rows, index), region = points.rows_of(given, outline), Region.of(x, outline.layout)
    excess = region.excess(rows)
    if len(outside := np.argwhere(excess > _FAR_OUTSIDE)):
        row, column = outside[0]
        warn(
            f"the trials do not reach {len(np.unique(outside[:, 0])):,} of {len(rows):,} points, "
            f"such as the {outline.variable_labels[column]} of row "
            f"{points.row_name(row, index)}; those predictions are guesses"
        )
    with Settings.of_host().applied():
        models = _models(x, values, len(values), region)
        found = {name: _predicted(model, rows, excess, region) for name, model in models.items()}
    means, errors = ({name: pair[part] for name, pair in found.items()} for part in (0, 1))
    frame = tables.frame_of(beside_errors(means, errors).columns)
    return _judged(frame if index is None else frame.set_axis(index), models)


def _successes(
    trials: Trials | None, outline: Outline, task: str
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Their flat points, earliest first, and each objective's and constraint's values by name."""
    if trials is None:
        raise InputError(
            f"{task} needs trials, which a run of a JAX function does not keep, nor a result that "
            "has passed through jit or jax.tree.map; give the problem host=True"
        )
    if outline.n_var > _MOST_VARIABLES:
        raise InputError(
            f"{task} models at most {_MOST_VARIABLES} variables, not {outline.n_var:,}; "
            "fit a model of your own to result.trials()"
        )
    arrays = trials.arrays
    x, values = arrays["x"].astype(float), np.hstack([arrays["f"], arrays["g"]], dtype=float)
    rows = np.flatnonzero((arrays["status"] == OK) & np.isfinite(np.hstack([x, values])).all(1))
    rows = rows[np.argsort(arrays["id"][rows], kind="stable")]
    if (count := _count_points(x[rows])) < _FEWEST_POINTS:
        raise InputError(
            f"{task} needs successful trials at {_FEWEST_POINTS} points or more, and there are "
            f"{count}; evaluate more"
        )
    if count < _FEWEST_TRUSTED:
        warn(f"the model has only {count} points, which are too few to check it; add trials")
    labels = dataclasses.replace(outline, n_constraints=arrays["g"].shape[1]).constraint_labels
    named = zip((*outline.objective_names, *labels), values[rows].T, strict=True)
    return x[rows], tables.distinct_columns(named)


def _count_points(x: np.ndarray) -> int:
    """How many rows are distinct, up to `_FEWEST_TRUSTED`."""
    is_left, count = np.ones(len(x), bool), 0
    while is_left.any() and count < _FEWEST_TRUSTED:
        is_left, count = is_left & (x != x[is_left.argmax()]).any(1), count + 1
    return count


def _models(
    x: np.ndarray, values: Mapping[str, np.ndarray], count: int, region: Region
) -> dict[str, _Model]:
    return {name: _Model.of(name, x, values[name], region) for name in list(values)[:count]}


def _variables(outline: Outline) -> tuple[list[str], np.ndarray]:
    """Their names, and to which each column belongs. A permutation is one variable."""
    layout, names = outline.layout, outline.variable_labels
    sizes = [int(np.prod(shape)) for shape in layout.shapes]
    leaves, is_joined = np.repeat(np.arange(len(sizes)), sizes), in_permutation(layout)
    is_first, wholes = ~is_joined | (np.diff(leaves, prepend=-1) > 0), leaf_names(layout.structure)
    kept = [wholes[leaves[k]] if is_joined[k] else names[k] for k in np.flatnonzero(is_first)]
    return kept, np.cumsum(is_first) - 1


def _levels(model: _Model, features: np.ndarray) -> np.ndarray:
    if (fit := model.regression) is None:
        return np.zeros(len(features))
    # Undoing the warp can blow up a poor prediction, which would then be all the variation.
    most = 2 * fit.scale.scaled(model.values).max()
    return np.minimum(fit.process.unwarped(fit.process.means(features)), most)


def _predicted(
    model: _Model, rows: np.ndarray, excess: np.ndarray, region: Region
) -> tuple[np.ndarray, np.ndarray]:
    if (fit := model.regression) is None or not len(rows):
        return np.full(len(rows), model.values[0]), np.zeros(len(rows))
    # The kernel holds only within the region, so beyond it the slope at its edge goes on.
    edge, process = region.clipped(rows), fit.process
    means, deviations = process.means_and_deviations(region.features(edge))
    low, middle, high = (
        process.unwarped(means + k * fit.widening * deviations) for k in (-2, 0, 2)
    )
    change = np.zeros(len(rows))
    if (is_outside := (edge != rows).any(1)).any():
        mirrored = region.features(region.clipped(2 * edge[is_outside] - rows[is_outside]))
        change[is_outside] = middle[is_outside] - process.unwarped(process.means(mirrored))
    unseen = 2 * fit.scale.scaled(model.values).std() * (excess.clip(max=1e6) ** 2).sum(1)
    doubt = np.hypot(change, unseen)
    steps = -np.hypot(middle - low, doubt), 0, np.hypot(high - middle, doubt)
    low, middle, high = (fit.scale.values(middle + change + step) for step in steps)
    return middle, abs(high - low) / 4


def _judged(frame: Any, models: Mapping[str, _Model]) -> Any:
    """The frame with each model's figures in `attrs`, after a warning of any weak ones."""
    fits = {name: model.regression for name, model in models.items()}
    frame.attrs = {
        "explained": {name: fit.explained if fit else 1.0 for name, fit in fits.items()},
        "error": {name: fit.error if fit else 0.0 for name, fit in fits.items()},
        "logarithmic": {name: bool(fit and fit.scale.sign) for name, fit in fits.items()},
        "penalties": {name: model.n_penalties for name, model in models.items()},
    }
    explained = frame.attrs["explained"].items()
    if weak := [f"{share:.0%} of {name}" for name, share in explained if share < _LITTLE_EXPLAINED]:
        warn(
            f"in cross-validation the model explains only {' and '.join(weak)}; do not rely on it "
            "there without more trials, or less noise"
        )
    return frame
