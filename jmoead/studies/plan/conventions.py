"""How the runs on one problem are scored: the reference front, and each indicator's options."""

import dataclasses
import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jmoead.documents.given import Given
from jmoead.errors import InputError
from jmoead.fronts.front import read_reference
from jmoead.ops.inputs import corners
from jmoead.problem.built_in import is_built_in
from jmoead.problem.problem import Problem
from jmoead.problems.fronts import nondominated
from jmoead.results import scoring
from jmoead.results.scoring import Scorer
from jmoead.studies.plan.own_indicator import OwnIndicator

LABELS = {**scoring.LABELS, "hv_gap": "Hypervolume gap"}
KEYS = ("front", "front_points", "non_dominated", *LABELS)
_OPTIONS = ("ref", "normalize", "ideal", "nadir", "method")
_PLATEMO = "platemo"
_PLATEMO_MARGIN = 1.1
# Beyond this ratio of ranges, a plain distance hardly sees the smaller objective.
_LIKE_RANGES = 10
# As a share of each objective's range. Some true fronts are only the best that are known.
_CLEAR_LEAD = 0.02


def indicator_id(given: Given) -> str:
    with given.blamed():
        return "hv_gap" if given.value == "hv_gap" else scoring.indicator_id(given.value)


def title_of(indicator: str) -> str:
    return LABELS.get(indicator, str(indicator))


def is_maximised(indicator: str) -> bool:
    return indicator.is_maximised if isinstance(indicator, OwnIndicator) else indicator == "hv"


def costs(indicator: str, values: Any) -> Any:
    """The values with the sign in which lower is better."""
    return -values if is_maximised(indicator) else values


@dataclasses.dataclass(frozen=True)
class Conventions:
    """The scoring of one problem.

    Attributes:
        front: "true", "joint", or the reference points themselves.
        front_points: The size of the true front's sample, or the most that a joint one keeps.
        non_dominated: Whether a run's dominated points are dropped before it is scored.
        options: `Scorer`'s keywords for each indicator.
    """

    front: Any
    front_points: int | None
    non_dominated: bool
    options: Mapping[str, Mapping[str, Any]]

    @property
    def is_joint(self) -> bool:
        return isinstance(self.front, str) and self.front == "joint"

    @property
    def is_true(self) -> bool:
        return isinstance(self.front, str) and self.front == "true"

    @property
    def front_name(self) -> str:
        if not isinstance(self.front, str):
            return "the given front"
        return "the joint front of all runs" if self.is_joint else "the true front"

    def fixed_front(self, problem: Problem) -> np.ndarray:
        """The reference front, unless it is the joint one."""
        if isinstance(self.front, str):
            return scoring.true_front(problem, self.front_points)
        return self.front

    def check_possible(self, f: np.ndarray, problem: Problem) -> None:
        """Refuses points, (points, n_obj), that clearly dominate some of the true front."""
        if not self.is_true:
            return
        front, flip = self.fixed_front(problem), problem.outline.flip
        sample = flip(front[:: 1 + len(front) // 200])
        beaten = sample - _CLEAR_LEAD * np.ptp(sample, axis=0)[None]
        f = flip(f)
        if any((f < point[None]).all(axis=1).any() for point in beaten):
            raise InputError(
                "it has points that are better than the true front; check their signs, scales, "
                'columns and feasibility, or if that front is wrong, set front = "joint"'
            )


class Measure:
    """One indicator on one problem, against a front of shape (points, n_obj) in the user's sign."""

    def __init__(self, name: str, conventions: Conventions, problem: Problem, front: Any) -> None:
        options = dict(conventions.options.get(name, {}))
        self.name, self.front, self.outline = name, front, problem.outline
        self.problem, self.conventions = problem, conventions
        self.is_platemo = options.get("normalize") == _PLATEMO
        if self.is_platemo:
            if name != "hv" or len(options) > 1:
                raise InputError(
                    'normalize = "platemo" is for hv alone, with no other option', about="normalize"
                )
            options = {"ref": 1.0, "normalize": False}
        if not isinstance(name, OwnIndicator):
            is_open = name not in ("hv", "hv_gap") and not options.keys() & {"normalize", "ideal"}
            # A test problem's distances stay comparable with the published ones.
            if is_open and (conventions.is_joint or not is_built_in(problem)):
                ranges = np.ptp(corners(front), axis=0)
                least = ranges.min(where=ranges > 0, initial=np.inf)
                options["normalize"] = bool(ranges.max() > _LIKE_RANGES * least)
            kind = "hv" if name == "hv_gap" else name
            self.scorer = Scorer(kind, front, front_name=conventions.front_name, **options)

    def with_error(self, f: np.ndarray) -> np.ndarray:
        """The values of sets (..., points, n_obj) whose unusable rows are NaN, and their errors.

        The two are stacked, as (2, ...). An error is 0 unless the value is an estimate.
        """
        f, maximize = np.asarray(f, np.float64), self.outline.maximize
        f = self._without_dominated(f) if self.conventions.non_dominated else f
        if isinstance(self.name, OwnIndicator):
            values = self.name.measure(f, self.front, self.problem)
            return np.stack([values, np.zeros_like(values)])
        if self.is_platemo:
            f, worst = self.outline.flip(f), self.outline.flip(self.front).max(axis=0)
            low = np.fmin.reduce(f, axis=-2, initial=0, keepdims=True)
            f, maximize = (f - low) / (_PLATEMO_MARGIN * (worst - low)), (False,) * len(maximize)
        values, errors = self.scorer._with_error(f, None, maximize)
        if self.name == "hv_gap":
            values, errors = self._whole[0] - values, self._whole[1] + errors
        return np.stack([values, errors])

    @functools.cached_property
    def _whole(self) -> tuple[Any, Any]:
        return self.scorer._with_error(self.front, None, self.outline.maximize)

    def describe(self) -> str:
        """The conventions in one line."""
        front = f"{self.conventions.front_name} ({len(self.front):,} points)"
        if isinstance(own := self.name, OwnIndicator):
            settings = "".join(f", {key} = {value}" for key, value in own.settings.items())
            better = "higher" if own.is_maximised else "lower"
            words = f"the function {own.function.spec}{settings}, with {front}; {better} is better"
        else:
            words = self.scorer.describe(self.outline.n_obj)
        if self.is_platemo:
            scaling = (
                "0 or the run's least value is 0, and 1.1 times the front's reach from it is 1"
            )
            words = words.replace("objectives not scaled", f"as in PlatEMO, {scaling}")
        if self.name == "hv_gap":
            words = words.replace("higher is", "lower is")
            words = f"hypervolume of {front} minus the run's; {words}"
        return f"{words}; dominated points dropped" if self.conventions.non_dominated else words

    def _without_dominated(self, f: np.ndarray) -> np.ndarray:
        kept = np.full_like(f, np.nan)
        for index in np.ndindex(f.shape[:-2]):
            best = best_points(f[index], self.outline)
            kept[index][: len(best)] = best
        return kept


def best_points(f: np.ndarray, outline: Any) -> np.ndarray:
    """The distinct non-dominated rows among the finite ones of (points, n_obj)."""
    usable = f[np.isfinite(f).all(axis=1)]
    return outline.flip(nondominated(outline.flip(usable))) if len(usable) else usable


def read_conventions(
    layers: list[Mapping[str, Given]], problem: Problem, folder: Path
) -> Conventions:
    """The conventions that these layers of keys set, the later over the earlier."""
    keys = {key: given for layer in layers for key, given in layer.items() if key in KEYS}
    options: dict[str, dict[str, Given]] = {}
    for layer in layers:
        for name in layer.keys() & LABELS.keys():
            options.setdefault(name, {}).update(layer[name].fields(_OPTIONS))
    conventions = Conventions(
        front=_front(keys.get("front"), problem, folder),
        front_points=keys["front_points"].whole(2, 10**6) if "front_points" in keys else None,
        non_dominated="non_dominated" in keys and keys["non_dominated"].flag(),
        options={name: {k: v.value for k, v in found.items()} for name, found in options.items()},
    )
    for name, found in options.items():
        if "normalize" in found and found["normalize"].value != _PLATEMO:
            found["normalize"].flag()
        with keys[name].blamed(found):
            # Scoring no runs at all checks every option, and needs no real front.
            measure = Measure(name, conventions, problem, np.eye(problem.n_obj))
            measure.scorer.describe(problem.n_obj)
            _check_points(found, problem)
    return conventions


def _check_points(options: Mapping[str, Given], problem: Problem) -> None:
    points = {k: np.asarray(options[k].value) for k in ("ref", "ideal", "nadir") if k in options}
    for key, point in points.items():
        if point.shape not in ((), (problem.n_obj,)):
            raise InputError(
                f"{key} has {point.size} numbers but {problem.name} has {problem.n_obj} "
                "objectives; give one number, or set it for each problem",
                about=key,
            )
    if "ideal" in points:
        reach = np.broadcast_to(points["nadir"] - points["ideal"], problem.n_obj)
        if (problem.outline.flip(reach) < 0).any():
            raise InputError(
                "nadir is better than ideal in some objective; swap them", about="nadir"
            )


def _front(given: Given | None, problem: Problem, folder: Path) -> Any:
    if given is None:
        return "joint" if problem.front is None else "true"
    if not isinstance(given.value, str):
        points = given.value
    elif "." in given.value:
        with given.blamed():
            names, maximize = problem.outline.objective_names, problem.outline.maximize
            points = read_reference(folder / given.value, problem.n_obj, names, maximize)
    elif given.choice(("true", "joint")) == "true" and problem.front is None:
        raise given.error(f'the true front of {problem.name} is not known; use front = "joint"')
    else:
        return given.value
    with given.blamed():
        front = np.asarray(Scorer("igd", points).front)
    if front.shape[1] != problem.n_obj:
        raise given.error(
            f"front has {front.shape[1]} columns but {problem.name} has {problem.n_obj} objectives"
        )
    return front
