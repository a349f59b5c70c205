"""A `Problem` for pymoo's algorithms. This module imports pymoo, so it is loaded on demand."""

import functools
from typing import Any

import jax
import numpy as np
import pymoo.core.problem
from pymoo.core import variable

from jmoead.core.kinds import Options
from jmoead.errors import InputError
from jmoead.problem.host import calls_for, has_failed
from jmoead.problem.pymoo.failures import Failures
from jmoead.problem.tolerances import LOOSEST, Unset, tolerances_for
from jmoead.problem.tracing.probes import can_be_widened
from jmoead.xla.settings import in_64_bits

_FEWEST_POINTS_FOR_TOLERANCES = 8
# pymoo needs bounds. It gets the angle whose tangent is an unbounded variable's offset in scales.
_WIDEST_ANGLE = np.arctan(1e6)


class PymooProblem(pymoo.core.problem.Problem):  # type: ignore[misc]
    """What `Problem.to_pymoo` returns."""

    def __init__(self, problem: Any, seed: int) -> None:
        problem.functions  # noqa: B018 - refuses a problem without fn
        self._space = space = jax.tree.map(lambda bound: np.asarray(bound, float), problem.space)
        self._problem, self._seed, self._batches = problem, seed, 0
        self._is_widened = not problem.host and can_be_widened(problem)
        self._failures = Failures()
        self._equalities: list[int] = []
        self._tolerances: np.ndarray | None = None
        if None in (problem.n_obj, problem.n_constraints) or isinstance(problem.tolerance, Unset):
            self._learn_counts()
        self._signs = np.where(self._problem.outline.maximize, -1.0, 1.0)
        box, whole = space.box, space.box.layout.integer_mask
        self._is_plain = not (whole.any() or space.layout.blocks or problem.moves_points)
        is_flag = whole & (box.lower == 0) & (box.upper == 1)
        is_free = space.layout.unbounded_mask
        super().__init__(
            n_var=space.n_var,
            n_obj=self._problem.n_obj,
            n_ieq_constr=self._problem.n_constraints,
            xl=np.where(is_free, -_WIDEST_ANGLE, box.lower),
            xu=np.where(is_free, _WIDEST_ANGLE, box.upper),
            vtype=bool if is_flag.all() else int if whole.all() else float,
            requires_kwargs=True,
        )
        kinds = set(space.layout.column_kinds)
        is_mixed = len(kinds) > 1 or not space.layout.is_vector or kinds & {"choice", "ordered"}
        self._options = _options(space)
        if is_mixed and "permutation" not in kinds:
            names = problem.variable_names or space.layout.names()
            self.vars = {name: self._variable(column) for column, name in enumerate(names)}

    def name(self) -> str:
        return str(self._problem.name or "problem")

    def decode(self, X: Any) -> Any:
        """pymoo's points, such as `res.X`, in the structure and values that `Result.front` has."""
        rows = self._rows([X] if isinstance(X, dict) else X)
        return self._space.users_values(rows[0] if isinstance(X, dict) else rows)

    def evaluate(self, X: Any, *args: Any, **kwargs: Any) -> Any:
        if isinstance(X, dict):
            values = self.evaluate([X], *args, **kwargs)
            return jax.tree.map(lambda rows: rows[0], values)
        values = super().evaluate(X, *args, **kwargs)
        if isinstance(values, dict) and "X" in values and np.asarray(X).dtype.kind in "biu":
            # pymoo has made them floats, which its operators on bits and orders cannot take.
            as_given = values["X"].astype(np.asarray(X).dtype)
            values["X"] = as_given if (as_given == values["X"]).all() else values["X"]
        return values

    def _evaluate(self, X: Any, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        rows, f, g = self._values(self._rows(X))
        self._problem.with_counts(f.shape[1], g.shape[1])
        out |= self._failures.marked(f * self._signs, self._within(g), kwargs.get("algorithm"))
        if not self._is_plain:
            # pymoo's evaluator stores this in place of the points that it sent.
            by_name = isinstance(X[0], dict)
            out["X"] = self._named(rows) if by_name else self._places(rows)

    def _calc_pareto_front(self, *args: Any, n_pareto_points: int = 1000, **kwargs: Any) -> Any:
        if self._problem.front is None:
            return None
        return self._problem.pareto_front(n_pareto_points) * self._signs

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_compiled"}

    def _learn_counts(self) -> None:
        space, problem = self._space, self._problem
        centre = _to_angles((space.box.lower + space.box.upper)[None] / 2, space)
        rows = problem.repaired(self._rows(centre))
        noise = ([self._seed], [0]) if problem.noisy else None
        (call,) = calls_for(space, rows, np.arange(1), noise, 1 if problem.batched else None)
        returned, is_unset = (
            problem.functions.on_host(*call.arguments),
            isinstance(problem.tolerance, Unset),
        )
        if has_failed(returned.values):
            raise InputError(
                "fn failed at the centre of the box, where pymoo's sizes were to be learnt; "
                f"pass Problem(n_obj=..., n_constraints=...{', tolerance=...' if is_unset else ''})"
            )
        self._problem = problem.with_counts(*(values.shape[1] for values in returned.values))
        if is_unset:
            self._problem, self._equalities = (
                self._problem.replace(tolerance=0.0),
                returned.equalities,
            )

    def _within(self, g: np.ndarray) -> np.ndarray:
        """`g` less any tolerances that pymoo's first population is to show."""
        if not self._equalities:
            return g
        if self._tolerances is None and len(g) >= _FEWEST_POINTS_FOR_TOLERANCES:
            self._tolerances = tolerances_for(g[:, self._equalities])
        g[:, self._equalities] -= LOOSEST if self._tolerances is None else self._tolerances
        return g

    def _rows(self, points: Any) -> np.ndarray:
        """Valid flat rows, from pymoo's vectors or its dicts."""
        space = self._space
        if len(points) and isinstance(points[0], dict):
            rows = np.array([[point[name] for name in self.vars] for point in points], object)
            for column, (options, codes) in self._options.items():
                rows[:, column] = [codes[options.index(given)] for given in rows[:, column]]
            return np.asarray(space.nearest(_from_angles(rows.astype(float), space)))
        x = _from_angles(np.asarray(points, float), space)
        if not (space.layout.blocks or space.layout.has_integers):
            return x
        is_choice = np.isin(space.layout.column_kinds, ["choice", "ordered"])
        return np.asarray(
            space.nearest(space.at(space.box.clip(np.where(is_choice, x.round(), x))))
        )

    def _places(self, rows: np.ndarray) -> np.ndarray:
        """pymoo's vectors for valid flat rows."""
        return _to_angles(self._space.coordinates(rows), self._space)

    def _named(self, rows: np.ndarray) -> np.ndarray:
        places, rows = self._places(rows), _to_angles(rows, self._space)
        columns = [
            [self._options[column][0][round(index)] for index in places[:, column]]
            if column in self._options
            else rows[:, column].astype(declared.vtype).tolist()
            for column, declared in enumerate(self.vars.values())
        ]
        return np.array(
            [dict(zip(self.vars, row, strict=True)) for row in zip(*columns, strict=True)]
        )

    def _variable(self, column: int) -> Any:
        bounds = self._space.lower[column], self._space.upper[column]
        if column in self._options:
            return variable.Choice(options=self._options[column][0])
        if self._space.layout.unbounded_mask[column]:
            return variable.Real(bounds=(-_WIDEST_ANGLE, _WIDEST_ANGLE))
        if not self._space.layout.integer_mask[column]:
            return variable.Real(bounds=bounds)
        if bounds == (0, 1):
            return variable.Binary()
        return variable.Integer(bounds=tuple(map(int, bounds)))

    def _values(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The repaired rows, with their objectives and constraints."""
        problem, key = self._problem, None
        if problem.noisy:
            key = jax.random.fold_in(jax.random.key(self._seed), self._batches)
        self._batches += 1
        if problem.host:
            rows = problem.repaired(rows)
            f, g = problem.replace(repair=None).evaluate(problem.space.layout.unflatten(rows), key)
            return rows, f, g
        # pymoo's batches vary in size, and each size would be compiled.
        padded = np.resize(rows, (1 << (len(rows) - 1).bit_length(), rows.shape[1]))
        with in_64_bits(self._is_widened):
            mended, f, g = (np.asarray(a, float)[: len(rows)] for a in self._compiled(padded, key))
        return self._space.in_float64(mended) if problem.moves_points else rows, f, g

    @functools.cached_property
    def _compiled(self) -> Any:
        def values(problem: Any, rows: Any, key: Any) -> Any:
            rows = problem.repaired(rows)
            return rows, *problem.evaluate_rows(rows, key)

        return functools.partial(jax.jit(values), self._problem)


def _to_angles(rows: np.ndarray, space: Any) -> np.ndarray:
    free, start, scale = _unbounded(space)
    rows = np.array(rows, float)
    rows[..., free] = np.arctan((rows[..., free] - start) / scale)
    return rows


def _from_angles(rows: np.ndarray, space: Any) -> np.ndarray:
    free, start, scale = _unbounded(space)
    rows = np.array(rows, float)
    rows[..., free] = start + scale * np.tan(rows[..., free].clip(-_WIDEST_ANGLE, _WIDEST_ANGLE))
    return rows


def _unbounded(space: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The unbounded columns, with their starts and their scales."""
    free = np.flatnonzero(space.layout.unbounded_mask)
    lower, upper = space.lower[free], space.upper[free]
    return free, (lower + upper) / 2, (upper - lower) / 2


def _options(space: Any) -> dict[int, tuple[list[Any], np.ndarray]]:
    """For each column of a choice, the options that pymoo sees and what a row holds for each."""
    found: dict[int, tuple[list[Any], np.ndarray]] = {}
    for kind, columns in space.layout.blocks:
        if isinstance(kind, Options):
            # pymoo draws options through NumPy, which would turn a mixture into text.
            is_uniform = kind.form != "object" or all(type(o) is str for o in kind.options)
            options = list(kind.options if is_uniform else range(len(kind.options)))
            found |= dict.fromkeys(range(columns.start, columns.stop), (options, kind.codes))
    return found
