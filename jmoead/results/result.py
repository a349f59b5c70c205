"""The answer of one run, or of many along leading axes."""

import json
import operator
import re
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from jmoead.core.outline import Outline
from jmoead.core.pytree import Module, assemble, static
from jmoead.core.warning import warn
from jmoead.errors import InputError, is_traced
from jmoead.io import tables
from jmoead.io.files import PathLike
from jmoead.results import choice, estimates, stored
from jmoead.results.exports import csv_file, explorer, notebook, workbook
from jmoead.results.exports.summary import Summary
from jmoead.results.history import History
from jmoead.results.model import frames
from jmoead.results.scoring import Scorer
from jmoead.results.table import FrontTable, front_table
from jmoead.results.trials import Trials, point_columns


class _Info(str):
    """JSON text whose timings do not count, so that equal calls give equal pytree structures."""

    def _untimed(self) -> str:
        return re.sub(r'_seconds": [-+.\de]+', "", self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, str) and self._untimed() == _Info(other)._untimed()

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self._untimed())


class Result(Module):
    """An algorithm's answer, at a fixed size. With `seeds`, every array has a leading seed axis.

    Attributes:
        x: The points, (..., points, n_var), or the bounds' pytree with those leading axes. A
            choice that is no number is its index here, and the option itself in `front`. Likewise
            a leaf that `Unbounded` carries along is None here, and itself in `front`.
        f: Their objectives in the user's sign, (..., points, n_obj).
        g: Their constraint values, (..., points, n_constraints).
        f_error: For a noisy problem, whose `f` and `g` are estimates of the expected values, the
            standard errors of `f`. They are NaN in a paused run that has yet to measure its answer.
            Without noise it is None.
        g_error: Those of `g`, likewise.
        valid: The real rows, (..., points). The others repeat a real row.
        feasible: The real rows that meet every constraint, (..., points). With noise, those that
            very probably do, which is stricter than `g <= 0`.
        evaluations: The count spent, (...).
        failures: How many of those gave NaN or an infinite value, or no value at all, (...).
        history: What was recorded during the run, if anything.
        aux: The auxiliary outputs of a problem with `has_aux`, by name, (..., points, ...).
            What a point lacks is NaN, or empty text; whole numbers are then Python's, as objects.
        outline: The problem's name, sizes, directions and labels.
        algorithm: The algorithm's id.
        pop_size: The population size that was used.
        batch_size: The batch size that was used.

    Examples:
        >>> problem = jmoead.problems.get("zdt1", n_var=5)
        >>> result = jmoead.minimize(problem, "moead-de", evaluations=3000, seeds=3)
        >>> result.score("igd", problem).shape  # A value for each seed.
        (3,)
        >>> x, f = result.pick()
        >>> x.shape, f.shape
        ((5,), (2,))
    """

    x: Any
    f: Any
    g: Any
    valid: Any
    feasible: Any
    evaluations: Any
    failures: Any
    f_error: Any = None
    g_error: Any = None
    history: History | None = None
    aux: dict[str, Any] | None = None
    outline: Outline = static()
    algorithm: str = static()
    pop_size: int = static()
    batch_size: int = static()
    # JSON text, because static fields must be hashable.
    _info: str = static(default="{}")

    # Not a field: as leaves its rows would not follow the seed axis, and as a label it would make
    # results differ in structure. So it does not pass through JAX's transformations.
    _trials: ClassVar[Trials | None] = None

    def replace(self, **changes: Any) -> Self:
        """A copy with these fields changed, which keeps the trials."""
        return super().replace(**changes)._with_trials(self._trials)

    def _with_trials(self, trials: Trials | None) -> Self:
        copy = assemble(type(self), vars(self).items())
        vars(copy)["_trials"] = trials
        return copy

    @property
    def info(self) -> dict[str, Any]:
        """What `minimize` recorded about the run: seeds, settings, versions and devices.

        - `seeds`, `budget`, `stopped`: the seeds in order, each one's budget, and what ended the
          call: "budget", "stop_after", "max_seconds", "stagnation" or "callback". In a
          `partial_result` it is "interrupt" or "error".
        - `settings`: every setting, with sizes resolved. `history`: each record's conventions.
        - `versions`, `precision`, `device`: what it ran on.
        - `precision_note`: why a JAX function was searched in other bits than JAX is set to.
        - `layout`: how the work was shared among devices, threads, processes and chunks.
        - `method`: what `auto` chose for a small or a large budget.
        - `batch_note`: why the batch size is not the paper's, if a device or a checkpoint chose it.
        - `compile_seconds`, `run_seconds`: this call's wall time, in two parts.
        - `resumed_evaluations`: how many, over all seeds, came from a checkpoint.
        - `command`: after `jmoead run --out`, a digest of its flags.

        It is part of the tree's structure, so `jax.tree.map` cannot combine the results of calls
        with other seeds or settings. Combine their arrays, or use `run`, which records none.
        """
        return json.loads(self._info)

    def with_info(self, **entries: Any) -> "Result":
        """A copy with these JSON-serialisable entries added to `info`."""
        return self.replace(_info=_Info(json.dumps(self.info | entries)))

    @property
    def any_feasible(self) -> Any:
        """Whether each run found a feasible point, (...)."""
        return self.feasible.any(axis=-1)

    def score(self, name: str, front: Any = None, **options: Any) -> Any:
        """An indicator for each run, over its feasible points. It works under `jit` too.

        Args:
            name: "igd", "igd_plus", "gd", "epsilon", "spread" or "hv".
            front: The reference front in the user's sign, or a problem whose true front to use.
            **options: `ref`, `normalize`, `ideal`, `nadir` and `method`, as `Scorer` takes them.
                "hv" needs `ref` in the objectives' units, or else `front` to normalise by.

        Returns:
            The values, (...). A run with no feasible point gets inf, or 0 for "hv".
        """
        return Scorer(name, front, **options)(self)

    def front(self, i: Any = None) -> tuple[Any, np.ndarray]:
        """The feasible, non-dominated, distinct points, from the best first objective on.

        With `f_error`, plain dominance would keep the luckiest estimates. So a point is then
        dropped only if another is clearly better: in every objective, by at least two standard
        errors of the difference. An error of NaN counts as 0.

        Args:
            i: A run's index along the leading axes. None takes all runs together.

        Returns:
            `(x, f)` in NumPy, with a row for each point; none if no point is feasible.
        """
        return self._points(self._front_rows(i))

    def pick(
        self, weights: Any = None, i: Any = None, *, aspiration: Any = None
    ) -> tuple[Any, Any]:
        """One compromise from `front(i)`, with objectives scaled by that front's range.

        A far value, such as a penalty, is left out of the range. An objective with a very long tail
        is measured half by its value and half by its logarithm. With noise, the choice is among the
        points whose estimates no other's dominate, even narrowly.

        The knee is the point with the least sum, if that is 0.05 below the sums at the front's
        ends. An objective that a dict of weights leaves out has weight 0. With an aspiration,
        weights multiply shortfalls and divide surpluses.

        It works under `jit` and `vmap` too, where `weights` and `aspiration` may be traced. It then
        chooses the same point, unless rounding decides, and gives it as a JAX function gets it.
        Nothing can be raised there: with no feasible point, or with traced values that would be
        refused, `f` and the floats of `x` are NaN.

        Args:
            weights: Each objective's importance, in order or as a dict by name; the point with the
                least worst weighted loss is chosen. None chooses the knee, or equal weights where
                the front does not bulge.
            i: As for `front`.
            aspiration: Objective values to aim for, in order or as a dict by name; the point whose
                largest shortfall from them is least is chosen. Several rows give a point each.

        Returns:
            `(x, f)` of that point, in NumPy unless something is traced.

        Raises:
            InputError: If no point is feasible.
        """
        if is_traced((self, weights, aspiration)):
            return self._traced_pick(weights, i, aspiration)
        return self._points(self._picked_rows(weights, i, aspiration))

    def least_violating(self, i: Any = None) -> tuple[Any, np.ndarray]:
        """The point with the least summed constraint violation.

        With noise, of the points whose estimates violate nothing it is the surest.

        Args:
            i: As for `front`.

        Returns:
            `(x, f)` of that point, in NumPy.

        Raises:
            InputError: If every evaluation failed.
        """
        return self._points(self._least_violating_row(i))

    def to_frame(self, i: Any = None) -> Any:
        """`front(i)` as a table.

        Args:
            i: As for `front`.

        Returns:
            A pandas frame of the objectives, variables, constraints and aux, and with several
            runs each row's `seed`. With noise, each objective and constraint is followed by its
            standard error, `<name>_error`. The last column, `design`, is the index, by which the
            explorer and the files know the row too. Either gains an underscore if the name is
            taken.
        """
        return tables.frame_of(self._table(i).columns)

    def trials(self, i: Any = None) -> Any:
        """Every evaluation of a host function or an `Optimizer`, as the function gave it.

        Past data and unplanned runs are among them, with ids below 0.

        It survives `save` and `load`, but not `jit` or `jax.tree.map`.

        Args:
            i: As for `front`.

        Returns:
            A pandas frame of `id`, the variables, objectives, constraints and aux, `status` ("ok",
            "failed" or "timeout"), `started` (UTC), `seconds` and `error`. With several seeds,
            `seed` comes first.

        Raises:
            InputError: For a run of a JAX function, which keeps no trials.
        """
        return tables.frame_of(self._trial_columns(i))

    def importance(self) -> Any:
        """Which variables matter, by a Gaussian process fitted to the `trials` of all seeds.

        The variables vary independently and evenly, over the ranges and options that were tried.
        What several do together is split equally among them, which gives Shapley effects. The
        shares of a `Simplex` can only move together, so each gets some credit for the others.

        Returns:
            A pandas frame with a row for each variable, and a column for each objective: its shares
            of that objective's variance, which sum to 1, or to 0 for a constant. A permutation is
            one variable. The frame's `attrs`, the warnings and the errors are those of `predict`.
        """
        return frames.importance(self._trials, self.outline)

    def predict(self, x: Any) -> Any:
        """What new evaluations would give, by a Gaussian process fitted to the `trials`.

        It learns from up to 512 of them, and leaves out failures and penalties. A `RunWarning`
        tells of penalties, of points well beyond the trials, and of a model that has under 10
        points or explains under half of the variance.

        Args:
            x: A frame with a column for each variable, a list of points, or one point. A flat row
                follows the columns of `to_frame`.

        Returns:
            A pandas frame of each objective and constraint, and its `<name>_error`. About 95% of
            new evaluations, noise included, are within two errors. `attrs` has dicts by name:

            - `explained`, `error`: R² and the root mean square error, in cross-validation. Trials
              in a crowd count for less, so that they do not flatter the model.
            - `logarithmic`: whether the values span decades and their logarithm fits better. It is
              then the logarithm's variance that is explained, and that `importance` splits.
            - `penalties`: how many values were left out as such.

        Raises:
            InputError: Without successful trials at 3 points, or with over 200 variables.
        """
        return frames.predictions(self._trials, self.outline, x)

    def to_csv(self, path: PathLike, i: Any = None) -> None:
        """Writes the columns of `to_frame(i)`. No name is left for a spreadsheet to evaluate.

        The file is UTF-8, and text such as `=1+1` gains a leading apostrophe. A name that ends in
        `.gz`, `.xz` or `.bz2` is compressed. A column name that is used twice gains an underscore.

        Args:
            path: The file.
            i: As for `front`.
        """
        csv_file.write_front(path, self._table(i).columns)

    def to_excel(self, path: PathLike, i: Any = None) -> None:
        """Writes the columns of `to_frame(i)` as an `.xlsx` workbook, in which text stays text.

        A second sheet has the run's facts. Numbers keep 16 digits, NaN is an empty cell, and
        infinities and integers of over 15 digits are text.

        Args:
            path: The file, whose name ends in `.xlsx`.
            i: As for `front`.
        """
        workbook.write_workbook(path, Summary.of(self, *self._table(i)))

    def to_html(self, path: PathLike, i: Any = None) -> None:
        """Writes a page for exploring `front(i)`: linked plots and a table. It works offline.

        Variables have their declared scale and order of options. Any other positive column gets a
        logarithmic axis if it spans over three decades and its median is below a fiftieth of its
        largest value. At first the objectives, the next 40 columns and the last are shown. A limit
        leaves out NaN. A shortlist holds 30 designs, which differ where their shown digits do. An
        address from another front keeps only its axes, sorting and limits on numbers. The file has
        0.3 MB, or 1.6 MB with 10,000 points in 11 columns.

        With noise, a value reads as its estimate ± one standard error, and the scatter plot has
        bars of two each way. The download has the columns of errors.

        Args:
            path: The file.
            i: As for `front`.
        """
        explorer.write_page(path, Summary.of(self, *self._table(i)))

    def save(self, path: PathLike) -> None:
        """Writes a versioned `.npz` without pickle, atomically, which `jmoead.load` opens.

        `numpy.load` reads it too. In format 3 the members are:

        - `jmoead`: JSON with `kind`, `version`, `written_by`, and a `header` that holds the
          outline, `info` and the names of the optional and the numbered members below.
        - `x`: the flat variables, (..., points, n_var).
        - `f`, `g`, `valid`, `feasible`, `evaluations`, `failures`: the attributes.
        - `f_error`, `g_error`: likewise, unless they are None.
        - `history_evaluations`, and `history_0`, `aux_0`, `trials_0` and so on.
        - `exact.aux_0` and so on: where whole numbers with gaps became floats, those numbers.

        Args:
            path: The file, under exactly this name.
        """
        self._check_concrete()
        more = {"x": self._flat_x(self.x), "info": self.info, "trials": self._trials}
        stored.write(path, vars(self) | more)

    def __repr__(self) -> str:
        shape = getattr(self.f, "shape", None)
        return f"Result({self.algorithm!r} on {self.outline.name!r}, f of shape {shape})"

    def _repr_html_(self) -> str | None:
        # `jax.tree.map` and `jax.eval_shape` also make results of things that are not points.
        if is_traced(self) or getattr(self.valid, "dtype", None) != np.dtype(bool):
            return None
        if not isinstance(self.f, np.ndarray | jax.Array) or self.f.ndim < 2:
            return None
        return notebook.notebook_html(Summary.of(self, *self._table(None)))

    def _how_failed(self) -> str:
        """The words that follow "these evaluations", for those that `failures` counts."""
        error = self._trials and self._trials.last_error
        return f"failed ({error})" if error else "gave NaN or an infinite value"

    def _check_concrete(self) -> None:
        if is_traced(self):
            raise InputError("this needs the result's values; call it outside jit and vmap")

    def _flat(self, array: Any, xp: Any = np) -> Any:
        """An array with an entry for each point, with the runs laid end to end."""
        return xp.asarray(array).reshape(self.valid.size, *array.shape[self.valid.ndim :])

    def _flat_x(self, x: Any) -> np.ndarray:
        floats = [leaf.dtype for leaf in jax.tree.leaves(x) if leaf.dtype.kind == "f"]
        return self.outline.layout.flatten(x, np).astype(floats[0] if floats else np.float64)

    def _rows(self, i: Any) -> np.ndarray:
        """`_rows_of_run`, for a method that needs the values."""
        self._check_concrete()
        return self._rows_of_run(i)

    def _rows_of_run(self, i: Any) -> np.ndarray:
        """The indices into `_flat` arrays of run `i`, or of all runs."""
        runs = self.valid.shape[:-1] or (1,)
        rows = np.arange(self.valid.size).reshape(*runs, -1)
        try:
            index: Any = () if i is None else i if isinstance(i, tuple) else (i,)
            index = (*map(operator.index, index), ..., slice(None))
            return rows[index].ravel()
        except (IndexError, TypeError):
            raise InputError(
                f"there is no run {i!r} in a result with runs of shape {runs}; "
                "give an index from 0, or None for all runs together"
            ) from None

    def _valid_rows(self, i: Any) -> np.ndarray:
        rows = self._rows(i)
        rows = rows[self._flat(self.valid)[rows]]
        if not len(rows):
            raise InputError("every evaluation failed, so there is no point; check the function")
        return rows

    def _non_dominated_rows(self, i: Any) -> np.ndarray:
        """The front of the values as they are, whatever their errors."""
        rows = self._rows(i)
        f = self.outline.flip(self._flat(self.f)[rows])
        return rows[choice.front_rows(f, self._flat(self.feasible)[rows])]

    def _front_rows(self, i: Any) -> np.ndarray:
        if self.f_error is None:
            return self._non_dominated_rows(i)
        rows = self._rows(i)
        f, errors, feasible = (self._flat(a)[rows] for a in (self.f, self.f_error, self.feasible))
        return rows[estimates.unbeaten_rows(self.outline.flip(f), errors, feasible)]

    def _picked_rows(self, weights: Any = None, i: Any = None, aspiration: Any = None) -> Any:
        wishes = self._wishes(weights, aspiration)
        rows = self._non_dominated_rows(i)
        if not len(rows):
            self._valid_rows(i)
            raise InputError("no feasible point was found; least_violating() gives the nearest")
        return rows[_chosen(self.outline.flip(self._flat(self.f)[rows]), None, *wishes)]

    def _traced_pick(self, weights: Any, i: Any, aspiration: Any) -> tuple[Any, Any]:
        wishes = jax.tree.map(jnp.asarray, self._wishes(weights, aspiration))
        rows, layout = jnp.asarray(self._rows_of_run(i)), self.outline.layout
        f, feasible = (self._flat(array, jnp)[rows] for array in (self.f, self.feasible))
        f, (weights, aspiration) = jax.lax.stop_gradient((self.outline.flip(f), wishes))
        order, front = choice.traced_front(f, feasible)
        chosen = rows[order[_chosen(f[order], front, weights, aspiration)]]
        is_found = jnp.broadcast_to(front.any(), chosen.shape)
        for wish in jax.tree.leaves(wishes):
            is_found &= jnp.isfinite(wish).all(-1)

        def picked(leaf: Any) -> Any:
            leaf = self._flat(leaf, jnp)[chosen]
            if not jnp.issubdtype(leaf.dtype, jnp.floating):
                return leaf
            return jnp.where(
                jnp.expand_dims(is_found, range(chosen.ndim, leaf.ndim)), leaf, jnp.nan
            )

        x, f = jax.tree.map(picked, (self.x, self.f))
        return layout.point_of(layout.leaves_of(x)), f

    def _wishes(self, weights: Any, aspiration: Any) -> tuple[Any, Any]:
        """Both checked, and the aspiration minimised."""
        names = self.outline.objective_names
        if aspiration is not None:
            aspiration = self.outline.flip(choice.aspiration_rows(aspiration, names))
        return None if weights is None else choice.importance(weights, names), aspiration

    def _least_violating_row(self, i: Any = None) -> Any:
        rows = self._valid_rows(i)
        g = self._flat(self.g)[rows]
        violation = np.maximum(g, 0).sum(axis=1)
        if self.g_error is None:
            return rows[violation.argmin()]
        at_worst = np.maximum(g + estimates.margins(self._flat(self.g_error)[rows]), 0).sum(axis=1)
        return rows[np.lexsort((at_worst, ~self._flat(self.feasible)[rows], violation))[0]]

    def _points(self, rows: Any) -> tuple[Any, np.ndarray]:
        x, f = self._arrays(rows)
        return self.outline.layout.for_python(x), f

    def _arrays(self, rows: Any) -> tuple[Any, np.ndarray]:
        return jax.tree.map(lambda leaf: np.take(self._flat(leaf), rows, axis=0), (self.x, self.f))

    def _table(self, i: Any) -> FrontTable:
        outline, rows = self.outline, self._front_rows(i)
        x, f = self._arrays(rows)
        aux = {name: self._flat(array)[rows] for name, array in (self.aux or {}).items()}
        groups = point_columns(outline, self._flat_x(x), f, self._flat(self.g)[rows], aux)
        columns = [column for group in groups for column in group]
        if self.valid.ndim > 1:
            run, seeds = rows // self.valid.shape[-1], self.info.get("seeds") or []
            named = (len(seeds),) == self.valid.shape[:-1]
            columns.append(("seed", np.array(seeds)[run]) if named else ("run", run))
        values = tables.distinct_columns(columns)
        names, errors = list(values), dict[str, np.ndarray]()
        for first, array in ((0, self.f_error), (len(groups[0]) + len(groups[1]), self.g_error)):
            if array is not None:
                errors.update(zip(names[first:], self._flat(array)[rows].T, strict=False))
        return front_table(values, errors)

    def _trial_columns(self, i: Any) -> dict[str, np.ndarray]:
        if self._trials is None:
            raise InputError(
                "this result has no trials: they are kept for a host function or an Optimizer, "
                "and not through jit, vmap or jax.tree.map"
            )
        if dropped := self._trials.dropped:
            warn(f"{dropped:,} earlier trials are missing, as their checkpoint did not keep them")
        runs, seeds = np.unique(self._rows(i) // self.valid.shape[-1]), self.info.get("seeds")
        return self._trials.columns(self.outline, runs, seeds if self.valid.ndim > 1 else None)


def _chosen(f: Any, counted: Any, weights: Any, aspiration: Any) -> Any:
    if aspiration is None:
        return choice.compromise(f, weights, counted)
    return choice.best_for(f, aspiration, weights, counted)


def load(path: PathLike, like: Any = None) -> Result:
    """Opens what `Result.save` wrote, as NumPy arrays. It needs none of the user's code.

    Numbers, text, None, and tuples, lists, dicts and arrays of them come back as they were. Any
    other option of a `Choice`, such as a function, comes back as its name, and a pytree class as a
    named tuple or an ordered dict. What `Unbounded` carried along comes back as None. A truncated,
    foreign or newer file is refused.

    Args:
        path: The file.
        like: The problem, or one point, whose pytree classes and carried leaves the points are to
            have. A problem also gives back the options that a file holds only as labels.

    Returns:
        The result, with any history and trials.

    Raises:
        InputError: If the file is missing or damaged, is no result, or is of a newer format.

    Examples:
        >>> problem = jmoead.problems.get("zdt1", n_var=5)
        >>> jmoead.minimize(problem, "moead-de", evaluations=3000, seeds=3).save("result.npz")
        >>> jmoead.load("result.npz").info["seeds"]
        [0, 1, 2]
    """
    fields = stored.read(path, like)
    info, trials = fields.pop("info"), fields.pop("trials")
    return Result(**fields, _info=_Info(json.dumps(info)))._with_trials(trials)
