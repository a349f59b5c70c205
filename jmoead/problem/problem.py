"""A problem: the user's function, its variables and its data."""

import functools
import math
import weakref
from collections.abc import Callable, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jmoead.core.bounds import is_in_written_order
from jmoead.core.outline import Outline
from jmoead.core.pytree import Module, static
from jmoead.core.space import Space
from jmoead.core.values import Evaluation
from jmoead.errors import InputError, is_key, is_traced, whole_number
from jmoead.problem import known, pointwise
from jmoead.problem.arguments import (
    checked_counts,
    checked_directions,
    checked_function,
    checked_names,
    checked_space,
    checked_tolerance,
)
from jmoead.problem.built_in import ROLES
from jmoead.problem.built_in import is_built_in as is_built_in
from jmoead.problem.fence import Fence
from jmoead.problem.functions import Functions
from jmoead.problem.host import evaluate_on_host, limits_of
from jmoead.problem.labels import Labels, in_order, points_by_name
from jmoead.problem.pymoo.imported import import_pymoo, pymoo_arguments
from jmoead.problem.repair import checked, host_repair, marked, unmarked
from jmoead.problem.sharded import map_points
from jmoead.problem.tracing import probes
from jmoead.problem.tracing.bits import with_wide_integers
from jmoead.xla.settings import in_64_bits

_MOST_FRONT_VALUES = 10**7
# By the space, which a problem shares with its copies.
_first_labels: weakref.WeakKeyDictionary[Space, dict[str, Labels]] = weakref.WeakKeyDictionary()


class Problem(Module):
    """A problem with two or more objectives, over a box or over declared variables.

    Args:
        fn: Takes one point and returns its objectives as an array, tuple or list, or by
            `objective_names` as a dict or a Series; or an `Evaluation` when one simulation gives
            the constraints too. None describes a problem for ask and tell, and needs `n_obj`.
        lower: The lower bounds: a vector, or a pytree whose structure `x` then has too. There may
            be up to ten million variables.
        upper: The upper bounds, like `lower`. A variable with equal bounds is pinned.
        variables: In place of the bounds and `integer`: one of `jmoead.variables`, or a pytree of
            them whose structure `x` then has.
        repair: Takes a point as `fn` does, without any noise, and returns the point to evaluate
            and keep in its place. If a JAX repair takes a point out of the space, that point has
            failed.
        constraints: Takes one point and returns values that are feasible when ≤ 0. Without `fn`,
            an `Optimizer` calls it for each trial that comes with no `g`.
        known_constraints: Likewise, but cheap, without noise, and called freely. A point that
            breaks one is moved to a near one that does not before it is evaluated or suggested, so
            they are not part of `g`. At least 1 random point in 2000 must be allowed. Newton steps
            do not see them, so with `equalities` give an active one among `constraints` too.
        equalities: Takes one point and returns values that are feasible within `tolerance` of 0.
            They follow the inequalities in `g`, as `|h| - tolerance`.
        tolerance: How far an equality may miss. Left out, it is 1e-4, or for an equality of small
            values a power of ten below a thousandth of its typical miss at random points.
        maximize: One boolean for each objective.
        integer: One boolean for each variable, shaped like the bounds. A leaf that is all integer
            reaches the functions as int64, or as int32 where JAX computes in 32 bits.
        args: A pytree of data. The functions are then called as `(x, args)`, and new data of the
            same shapes does not recompile.
        noisy: The functions take a JAX random key as their last argument, or with `host` a
            `numpy.random.Generator`. The answer's values are then estimates, with standard errors.
        host: The functions are plain Python, which JAX cannot trace.
        batched: A host function takes all the points of a batch, stacked, in one call. It returns
            a row for each point, or a tuple of columns.
        has_aux: `fn` returns `(values, aux)`, where `aux` is a dict of numbers or arrays, and with
            `host` of strings too. It follows its point into `to_frame` and `trials`.
        version: Any text or number. Change it when something that jmoead cannot see has changed,
            such as an external program, and stored work is no longer taken for this problem's.
        n_obj: The number of objectives; learnt from `fn` when left out.
        n_constraints: The number of constraints, equalities included; learnt likewise.
        objective_names: Names for tables, plots and labelled values; f1, f2, ... by default.
        variable_names: Names likewise; x1, x2, ... or the pytree's paths by default.
        constraint_names: Names likewise, in the order of `g`; g1, g2, ... by default.
        name: The problem's name in tables and plots.
        front: Takes `n` and returns about `n` points of the true front, for `pareto_front`.

    Noise:
        The answer is measured with a fifth of a budget of up to 10,000, falling to a tenth from
        20,000 on, or once `patience` or `max_seconds` ends the search. Each point gets five
        evaluations or more, so a small budget answers with fewer points, and none with over 1000. A
        point's variance is blended with its neighbours'. In `auto`, points that are compared share
        their random numbers, unless a constraint is noisy or a host function is batched. An
        `Optimizer` that hands out its whole budget before a first population is back warns, as it
        has nothing left to measure with.

    Names:
        A dict, a Series or a frame is matched with the names wherever values or points are given.
        An unknown or a missing name is refused, though a frame of points may have further columns.
        Without names, a Series or a frame is read in the order that its labels first had. Flat rows
        follow a dict's sorted keys.

    Equalities:
        A host function's run learns their typical misses from its first random points. Its
        `evaluate` belongs to no run, and uses 1e-4.

    Repair:
        It should leave a repaired point alone. One that strays from the space is refused: on the
        host at any call, and in JAX on 256 trial points. Points that come with their values are
        not repaired.

    Examples:
        >>> problem = jmoead.Problem(lambda x: (x[0] ** 2, (x[0] - 2) ** 2), [-5], [5])
        >>> problem.evaluate([3.0]).f.tolist()
        [9.0, 1.0]
    """

    space: Space
    args: Any
    tolerance: Any
    # One for each equality of a JAX function, where an unset `tolerance` has shrunk.
    shrunk_tolerances: Any
    survey: known.Survey | None
    fn: Callable[..., Any] | None = static()
    constraints: Callable[..., Any] | None = static()
    equalities: Callable[..., Any] | None = static()
    repair: Callable[..., Any] | None = static()
    known_constraints: Callable[..., Any] | None = static()
    # Whether rows have been through a JAX repair, which marks those that it took out of the space.
    # It stays in a copy without the repair.
    has_marked_rows: bool = static()
    noisy: bool = static()
    host: bool = static()
    batched: bool = static()
    has_aux: bool = static()
    version: str | None = static()
    n_obj: int = static()
    n_constraints: int = static()
    maximize: tuple[bool, ...] | None = static()
    objective_names: tuple[str, ...] | None = static()
    variable_names: tuple[str, ...] | None = static()
    constraint_names: tuple[str, ...] | None = static()
    name: str | None = static()
    front: Callable[[int], Any] | None = static()

    def __init__(
        self,
        fn: Callable[..., Any] | None,
        lower: Any = None,
        upper: Any = None,
        *,
        variables: Any = None,
        repair: Callable[..., Any] | None = None,
        constraints: Callable[..., Any] | None = None,
        known_constraints: Callable[..., Any] | None = None,
        equalities: Callable[..., Any] | None = None,
        tolerance: float | None = None,
        maximize: Sequence[bool] | None = None,
        integer: Any = None,
        args: Any = None,
        noisy: bool = False,
        host: bool = False,
        batched: bool = False,
        has_aux: bool = False,
        version: Any = None,
        n_obj: int | None = None,
        n_constraints: int | None = None,
        objective_names: Sequence[str] | None = None,
        variable_names: Sequence[str] | None = None,
        constraint_names: Sequence[str] | None = None,
        name: str | None = None,
        front: Callable[[int], Any] | None = None,
    ) -> None:
        functions = {"fn": fn, "constraints": constraints, "equalities": equalities}
        functions |= {"repair": repair, "known_constraints": known_constraints, "front": front}
        functions = {role: checked_function(role, one) for role, one in functions.items()}
        if fn is None and n_obj is None:
            raise InputError("a problem without fn needs n_obj, and n_constraints if it has any")
        if batched and not host:
            raise InputError("batched is for host functions; write a JAX function for one point")
        if has_aux and noisy and not host and fn is not None:
            raise InputError("a noisy JAX function cannot have aux; pass host=True to keep it")
        if n_obj is not None:
            n_obj = whole_number("n_obj", n_obj, low=2)
        objective_names = checked_names("objective_names", objective_names)
        variable_names = checked_names("variable_names", variable_names)
        constraint_names = checked_names("constraint_names", constraint_names)
        if hasattr(lower, "iloc"):
            names = variable_names or tuple(map(str, lower.index))
            lower, upper, integer = (in_order(one, names) for one in (lower, upper, integer))
        gives_limits = constraints is not None or equalities is not None
        if n_constraints is None and fn is None and (constraint_names or not gives_limits):
            n_constraints = len(constraint_names or ())
        if n_constraints is not None:
            n_constraints = whole_number("n_constraints", n_constraints, low=0)
        self.__dict__.update(
            functions,
            space=checked_space(lower, upper, integer, variables),
            args=args if host or fn is None else with_wide_integers(args),
            tolerance=checked_tolerance(tolerance, is_learnt=bool(host) and equalities is not None),
            shrunk_tolerances=None,
            survey=None,
            has_marked_rows=not (repair is None or host or fn is None),
            noisy=bool(noisy),
            host=bool(host),
            batched=bool(batched),
            has_aux=bool(has_aux),
            version=None if version is None else str(version),
            n_obj=n_obj,
            n_constraints=n_constraints,
            maximize=checked_directions(in_order(maximize, objective_names)),
            objective_names=objective_names,
            variable_names=variable_names,
            constraint_names=constraint_names,
            name=name,
        )
        self._check_variable_names((lower, variables))
        if not self.is_called_on_host:
            self._probe_jax_functions(learns_tolerances=tolerance is None)
        elif n_obj is not None:
            if n_constraints is None and fn is None:
                centre = self.space.nearest((self.space.lower + self.space.upper)[None] / 2)
                self.__dict__.update(n_constraints=limits_of(self, centre).shape[1])
            checked_counts(self, n_obj, self.n_constraints)
        self.__dict__.update(survey=self._checked_survey())

    @classmethod
    def from_pymoo(
        cls,
        problem: Any,
        *,
        tolerance: float | None = None,
        permutation: bool = False,
        options: bool = False,
        **others: Any,
    ) -> Self:
        """Wraps a pymoo problem, which is then evaluated in batches on the host.

        Mixed variables become a dict, in which a `Choice` is the index of its option.

        Args:
            problem: An instance of pymoo's `Problem` or `ElementwiseProblem`.
            tolerance: How far an equality may miss, as for `Problem`.
            permutation: Whether a point is an order of 0 to n_var - 1, which pymoo leaves to the
                algorithm to know.
            options: Whether a `Choice` is the option itself, and is searched as having no order.
            **others: Further arguments of `Problem`, such as `objective_names` or `front`.
        """
        return cls(**pymoo_arguments(problem, tolerance, permutation, options, others))

    def to_pymoo(self, *, seed: int = 0) -> Any:
        """This problem for pymoo's algorithms, with its constraints and its front.

        Maximised objectives are negated, equalities are inequalities as in `g`, and a failed point
        is infeasible, with objectives far behind the good points'. A JAX function is compiled, and
        runs in the bits that `evaluate` takes.

        pymoo searches a flat vector, in which a choice is an index, a logarithmic variable is its
        logarithm, an unbounded one is arctan((x - start) / scale) and a permutation is the ranks of
        its entries. So its default operators work on any problem. Mixed variables are also offered
        by name as `vars`, for `MixedVariableGA`.
        Each point is made valid and repaired, and pymoo keeps it in that form. The returned
        object's `decode(X)` gives points as `fn`'s author knows them.

        A host function is called here to learn what it does not declare: `n_obj`, `n_constraints`,
        or the `tolerance` of its equalities.

        Args:
            seed: That of a noisy problem's draws.

        Returns:
            An instance of pymoo's `Problem`.
        """
        import_pymoo("to_pymoo")
        from jmoead.problem.pymoo.exported import PymooProblem

        return PymooProblem(self, whole_number("seed", seed, low=0, high=2**31 - 1))

    @property
    def n_var(self) -> int:
        return self.space.n_var

    @property
    def is_called_on_host(self) -> bool:
        return self.host or self.fn is None

    @property
    def computes_limits(self) -> bool:
        """Whether `g` comes from its own functions, although the objectives are reported."""
        return self.fn is None and not (self.constraints is None and self.equalities is None)

    @property
    def fence(self) -> Fence | None:
        return self.survey and self.survey.fence

    @property
    def moves_points(self) -> bool:
        """Whether `repaired` may change a point."""
        return self.repair is not None or self.known_constraints is not None

    @property
    def functions(self) -> Functions:
        if self.fn is None:
            raise InputError("this problem has no fn; evaluate it yourself with jmoead.Optimizer")
        return Functions(
            self.fn,
            self.constraints,
            self.equalities,
            self.args,
            self.tolerance if self.shrunk_tolerances is None else self.shrunk_tolerances,
            self.has_aux,
            self.space.layout.leaf_paths,
            self.objective_names,
            self.constraint_names,
            self.first_labels,
        )

    @property
    def first_labels(self) -> dict[str, Labels]:
        """The order in which labels that are none of the problem's names first came."""
        return _first_labels.setdefault(self.space, {})

    @property
    def lower(self) -> Any:
        """The lower bounds, in the structure they were given in; -inf where there is none."""
        return self.space.layout.unflatten(self.space.limits[0])

    @property
    def upper(self) -> Any:
        """The upper bounds, in the structure they were given in; inf where there is none."""
        return self.space.layout.unflatten(self.space.limits[1])

    @property
    def outline(self) -> Outline:
        return Outline(
            layout=self.space.layout,
            n_obj=self.n_obj,
            n_constraints=self.n_constraints,
            maximize=self.maximize or (False,) * self.n_obj,
            objective_names=self.objective_names or tuple(f"f{k + 1}" for k in range(self.n_obj)),
            variable_names=self.variable_names,
            name=self.name,
            constraint_names=self.constraint_names,
            noisy=self.noisy,
        )

    def evaluate(self, x: Any, key: Array | None = None) -> Evaluation:
        """Evaluates points of shape (..., n_var), or a pytree with the same leading axes.

        Each point is repaired first, if the problem has a `repair`. One that breaks a known
        constraint has NaN for its values. Outside a transformation, your own function is evaluated
        in 64 bits if it can be, and its values are in NumPy.

        Args:
            x: The points. A frame, a Series or a dict is read by the variables' names.
            key: The random key, which a noisy problem needs.

        Returns:
            `f` (..., n_obj) in the user's sign, and `g` (..., n_constraints).
        """
        if self.noisy and key is None:
            raise InputError("a noisy problem needs a key: evaluate(x, jax.random.key(0))")
        x = points_by_name(x, self.space.layout, self.variable_names)
        if self.host:
            return evaluate_on_host(self, x, key, self._mended)
        is_widened = probes.can_be_widened(self, x, key)
        with in_64_bits(is_widened):
            values = self.evaluate_rows(self._mended(self.space.layout.flatten(x)), key)
        return Evaluation(*map(np.array, values)) if is_widened else values

    def evaluate_rows(self, rows: Array, key: Array | None = None) -> Evaluation:
        """A JAX function's values of flat rows, (..., n_var), as they are: without `repair`.

        A noisy function's `key` is split among the rows, unless it is one for each already.
        """
        leading = rows.shape[:-1]
        count, keys = math.prod(leading), None
        if self.noisy and key is not None:
            keys = key.ravel() if is_key(key) and key.ndim else jax.random.split(key, count)
        flat, has_left = rows.reshape(count, self.n_var), None
        if self.has_marked_rows or self.repair is not None:
            flat, has_left = unmarked(self.space, flat)
        f, g = map_points(functools.partial(pointwise.values, self), flat, keys)
        if self.known_constraints is not None:
            is_out = ~known.allows(self, jnp.asarray(flat))
            has_left = is_out if has_left is None else has_left | is_out
        if has_left is not None:
            f, g = (jnp.where(has_left[:, None], jnp.nan, values) for values in (f, g))
        return Evaluation(f.reshape(*leading, f.shape[-1]), g.reshape(*leading, g.shape[-1]))

    def allows(self, rows: np.ndarray) -> np.ndarray:
        """Whether each flat row, (points, n_var), meets any known constraints."""
        if self.known_constraints is None:
            return np.ones(len(rows), bool)
        return np.asarray(known.allows(self, rows))

    def repaired(self, rows: Any, *, afresh: bool = False) -> Any:
        """Flat rows, (..., n_var), after `repair`, and moved to where known constraints allow.

        A row that `repair` takes out of the space is refused in NumPy. In JAX it fails in
        `evaluate_rows`. `afresh` is for random rows, which are drawn again instead of being moved.
        """
        rows = self._mended(rows)
        if self.known_constraints is None or not rows.size:
            return rows
        flat = rows.reshape(-1, self.n_var)
        return known.moved_inside(self, flat, self._mended, afresh=afresh).reshape(rows.shape)

    def _mended(self, rows: Any) -> Any:
        if self.repair is None:
            return rows
        flat = rows.reshape(-1, self.n_var)
        if self.is_called_on_host:
            repair = functools.partial(pointwise.repaired_point, self, args=self.args)
            flat = host_repair(repair, self.space, np.asarray(flat), self.batched)
            return flat.reshape(rows.shape)
        mended = jax.vmap(functools.partial(pointwise.repaired_row, self))(jnp.asarray(flat, float))
        if isinstance(rows, np.ndarray) and not is_traced(mended):
            return self.space.nearest(checked(np.asarray(mended), self.space)).reshape(rows.shape)
        return marked(self.space, mended).reshape(rows.shape)

    def aux_of(self, rows: Array) -> dict[str, Array]:
        """What a JAX function with `has_aux` gives beside the values of these flat rows."""
        return jax.vmap(lambda row: pointwise.values_and_aux(self, row, None)[1])(rows)

    def pareto_front(self, n: int = 1000) -> np.ndarray:
        """About `n` non-dominated points of the true front, (points, n_obj), in float64 NumPy.

        `n` may be up to a million, and with over ten objectives up to ten million values in all.
        """
        if self.front is None:
            raise InputError(
                f"the front of {self.name or 'this problem'} is not known; "
                "give Problem(front=...) or score against points of your own"
            )
        most = _MOST_FRONT_VALUES // max(self.n_obj or 0, 10)
        return np.array(self.front(whole_number("n", n, 1, most)), np.float64)

    def with_counts(self, n_obj: int, n_constraints: int) -> Self:
        """A copy that knows the counts its functions showed, checked against those declared."""
        return self.replace(**checked_counts(self, n_obj, n_constraints))

    def without_functions(self) -> Self:
        """A copy without its functions and their data, for code that must not depend on them."""
        absent = dict.fromkeys((*ROLES, "args", "front", "version", "shrunk_tolerances"))
        flags = dict.fromkeys(("host", "batched", "has_aux", "has_marked_rows"), False)
        return self.replace(**absent, **flags, survey=self.survey)

    def replace(self, **changes: Any) -> Self:
        if not changes.keys().isdisjoint(("args", "space", "known_constraints")):
            limits = changes.get("known_constraints", self.known_constraints)
            changes = {"survey": None if limits is None else known.Survey()} | changes
        return super().replace(**changes)

    def surveyed(self) -> Self:
        """A copy whose known constraints have been looked at, as those of a new problem are."""
        is_due = self.survey is not None and self.survey.limited is None
        return self.replace(survey=self._checked_survey()) if is_due else self

    def __repr__(self) -> str:
        counts = f"n_var={self.n_var}, n_obj={self.n_obj}, n_constraints={self.n_constraints}"
        return f"Problem({self.name or getattr(self.fn, '__name__', None)!r}, {counts})"

    def _probe_jax_functions(self, *, learns_tolerances: bool) -> None:
        self.__dict__.update(checked_counts(self, *probes.traced_counts(self)))
        if self.repair is not None:
            probes.check_repair(self)
        probes.check_use_of_choices(self)
        if self.equalities is not None and learns_tolerances:
            self.__dict__.update(shrunk_tolerances=probes.shrunk_tolerances(self))

    def _checked_survey(self) -> known.Survey | None:
        if self.known_constraints is None:
            return None
        return known.checked_survey(self, self._mended)

    def _check_variable_names(self, declared: Any) -> None:
        if self.variable_names is None:
            return
        if len(self.variable_names) != self.n_var:
            raise InputError(f"variable_names needs {self.n_var} names, one for each variable")
        if not is_in_written_order(declared):
            order = ", ".join(self.space.layout.names()[:3])
            raise InputError(
                f"variable_names follow the bounds' sorted keys ({order}, ...); "
                "write the bounds and the names in that order, or leave the names out"
            )
