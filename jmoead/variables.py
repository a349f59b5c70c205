"""The kinds of variable that `Problem(variables=...)` takes, alone or mixed in a pytree.

A declaration is checked by `Problem`, whose errors can then name the variable.

First points are uniform, or for a log scale even over the decades. Bounds, starts and scales may be
traced, but options may not. The usual operators treat each kind in its own way:

| Kind | `SBX` | `DE` | Mutation |
|---|---|---|---|
| Log scale | On the logarithm | Likewise | Likewise |
| Steps | On the count of steps | Likewise | By at least one step |
| Unbounded | Never cut off | Likewise | By up to its scale, or its distance from the start |
| Ordered choice | On the index | On the index | To a near option |
| Other choice | Either parent's | A mate's, where the two mates differ | To any other option |
| Simplex | Then scaled to sum to 1 | Likewise | Likewise |
| Permutation | `OrderCrossover` | `PositionCrossover` | An inversion, an insertion or a swap |

A child that equals a parent is mutated again, unless all variables are plain `Real`s or
`Unbounded`. The velocities of `cmopso` know no kinds: it flies on the linear scale, treats every
choice as ordered, and reads a permutation from the ranks of its position.

Examples:
    >>> v = jmoead.variables
    >>> design = {"ribs": v.Integer(0, 12), "tour": v.Permutation(5)}
    >>> jmoead.Problem(None, variables=design, n_obj=2).n_var
    6
"""

import abc
import contextlib
import dataclasses
import math
import numbers
from collections.abc import Iterator, Mapping, Sequence, Set
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jmoead.core import kinds
from jmoead.core.bounds import check_variable_count, count_numbers, space_of
from jmoead.core.carried import Carried
from jmoead.core.space import Space, leaf_names
from jmoead.errors import InputError, is_traced, numpy_unless_traced, whole_number

__all__ = ["Binary", "Choice", "Integer", "Permutation", "Real", "Simplex", "Unbounded"]

_Shape = int | tuple[int, ...]


class _Columns(NamedTuple):
    lower: Any
    upper: Any
    integer: bool
    kind: kinds.Kind | None = None
    unbounded: bool = False


class _Variable(abc.ABC):
    @abc.abstractmethod
    def _columns(self) -> _Columns:
        """The checked declaration, with bounds of the variable's shape."""


@dataclasses.dataclass(frozen=True, eq=False)
class Real(_Variable):
    """A real number from `lower` to `upper`, or an array of them.

    Attributes:
        log: Whether to sample and search by ratios, for a positive number that spans decades.
        step: It takes only `lower`, `lower + step` and so on, up to `upper`. None of the three can
            then be traced.
        shape: The array's shape; by default that of the bounds.
    """

    lower: Any
    upper: Any
    _: dataclasses.KW_ONLY
    log: bool = False
    step: Any = None
    shape: _Shape | None = None

    @classmethod
    def like(cls, arrays: Any, lower: Any, upper: Any) -> Any:
        """A `Real` with these bounds for each array of a pytree, such as a network's weights."""
        return jax.tree.map(lambda array: cls(lower, upper, shape=np.shape(array)), arrays)

    def _columns(self) -> _Columns:
        lower, upper = _bounds(self.lower, self.upper, self.shape)
        if self.log:
            _check_positive(lower)
        if self.step is None:
            return _Columns(lower, upper, False, kinds.Logarithmic() if self.log else None)
        if is_traced((lower, upper, self.step)):
            raise InputError("a step and its bounds cannot be traced; give plain numbers")
        step = _bounds(self.step, 0, lower.shape, "step")[0]
        if not ((step > 0) & (step < np.inf)).all():
            raise InputError("step must be finite and above 0")
        if not np.isfinite([lower, upper]).all() or (lower > upper).any():
            # The check of the bounds says what is wrong.
            return _Columns(lower, upper, False)
        steps = np.floor((upper - lower) / step + 1e-9)
        if ((steps < 1) & (upper > lower)).any():
            raise InputError("step is larger than the range; give a smaller one, or wider bounds")
        grid = (kinds.LogarithmicGrid if self.log else kinds.Grid)(_listed(lower), _listed(step))
        return _Columns(lower, grid.after(steps.ravel()).reshape(steps.shape), False, grid)


@dataclasses.dataclass(frozen=True, eq=False)
class Unbounded(_Variable):
    """Real numbers without bounds, which begin about `scale` from `start`.

    Attributes:
        start: A number, a list of numbers, an array, or any pytree, such as an Equinox model. A
            pytree's float arrays are the variables. Its other leaves, Python's floats among them,
            are carried along: functions, `front` and `pick` get them as they are, and `result.x`
            has None in their places. They cannot be traced.
        scale: Positive: one number or array for all of the arrays, or a pytree like `start`.
    """

    start: Any
    scale: Any = 1.0

    def _by_leaf(self) -> Any:
        """`start` with a declaration in place of each float array, and its other leaves held."""
        if _are_numbers(self.start):
            return self
        structure: Any
        leaves, structure = jax.tree.flatten(self.start)
        if not any(map(_is_float_array, leaves)):
            raise InputError(
                "start holds no float array; give its numbers as jnp.asarray(x, float)"
            )
        scales = [self.scale] * len(leaves)
        if not (_are_numbers(self.scale) or jax.tree_util.all_leaves([self.scale])):
            try:
                scales = structure.flatten_up_to(self.scale)
            except (ValueError, TypeError):
                raise InputError("scale must be a number, or have the structure of start") from None
        for name, leaf in zip(leaf_names(structure), leaves, strict=True):
            if is_traced(leaf) and not _is_float_array(leaf):
                raise InputError(
                    f"start's {name!r} is a traced {leaf.dtype}, which cannot be carried along; "
                    "close over it, or pass it in args"
                )
        return structure.unflatten(
            Unbounded(leaf, scale) if _is_float_array(leaf) else kinds.Held(leaf)
            for leaf, scale in zip(leaves, scales, strict=True)
        )

    def _columns(self) -> _Columns:
        check_variable_count(count_numbers(self.start))
        xp = numpy_unless_traced((self.start, self.scale))
        try:
            start = xp.asarray(self.start, float)
        except ValueError:
            raise InputError("start's lists differ in length; give a pytree of arrays") from None
        try:
            scale = xp.broadcast_to(xp.asarray(self.scale, float), start.shape)
        except (ValueError, TypeError):
            raise InputError(
                f"scale must be a number, or an array that fits the shape {start.shape}"
            ) from None
        if not is_traced(self.start) and not np.isfinite(np.asarray(self.start, float)).all():
            raise InputError("start must be finite")
        if not is_traced(self.scale):
            given = np.asarray(self.scale, float)
            if not ((given > 0) & (given < np.inf)).all():
                raise InputError("scale must be finite and above 0; Real(x, x) pins a variable")
        return _Columns(start - scale, start + scale, False, unbounded=True)


@dataclasses.dataclass(frozen=True, eq=False)
class Integer(_Variable):
    """A whole number from `lower` to `upper`, both included, or an array of them.

    Attributes:
        log: Whether to sample and search by ratios, as for `Real`.
    """

    lower: Any
    upper: Any
    _: dataclasses.KW_ONLY
    log: bool = False
    shape: _Shape | None = None

    def _columns(self) -> _Columns:
        lower, upper = _bounds(self.lower, self.upper, self.shape)
        if not self.log:
            return _Columns(lower, upper, True)
        _check_positive(lower)
        return _Columns(lower, upper, True, kinds.LogarithmicGrid((0.0,), (1.0,)))


@dataclasses.dataclass(frozen=True, eq=False)
class Binary(_Variable):
    """0 or 1, or an array of them, as integers."""

    shape: _Shape = ()

    def _columns(self) -> _Columns:
        return _Columns(*_bounds(0, 1, self.shape), True)


@dataclasses.dataclass(frozen=True, eq=False)
class Choice(_Variable):
    """One of some options, or an array of them.

    A host function gets the option itself, and so does a JAX function if all are plain numbers.
    Otherwise a JAX function gets the option's int32 index, and is refused if it takes that for the
    option.

    Attributes:
        ordered: Whether neighbouring options are alike, as stock sizes are, so that small steps
            are worth taking.
    """

    options: Sequence[Any]
    _: dataclasses.KW_ONLY
    ordered: bool = False
    shape: _Shape = ()

    def _columns(self) -> _Columns:
        if is_traced(self.options):
            raise InputError("its options are traced; choose an index, and pass them in args")
        if isinstance(self.options, str | bytes | Set | Mapping) or not np.iterable(self.options):
            raise InputError(f"its options are a {type(self.options).__name__}; give a list")
        if not (options := list(self.options)):
            raise InputError("it has no options; give at least one")
        kind = kinds.Options.of(options, self.ordered)
        keys = [(isinstance(option, bool), option) for option in kind.held]
        if kind.numbers.dtype.kind == "f":
            if np.isnan(kind.numbers).any():
                raise InputError("an option is NaN, which equals nothing; use None or a number")
            with np.errstate(over="ignore"):
                keys = kind.numbers.astype(np.float32).tolist()
        if len(set(keys)) < len(keys):
            twice = next(k for k, key in enumerate(keys) if key in keys[:k])
            raise InputError(
                f"the option {kinds.label(options[twice])!r} equals an earlier one"
                f"{' in float32' if kind.form == 'float' else ''}; give each once"
            )
        lower, upper = _bounds(kind.codes.min(), kind.codes.max(), self.shape)
        return _Columns(lower, upper, kind.form == "object", kind)


@dataclasses.dataclass(frozen=True, eq=False)
class Permutation(_Variable):
    """An order of `n` items: a vector that holds each of 0 to n - 1 once."""

    n: int

    def _columns(self) -> _Columns:
        n = whole_number("its length", self.n)
        return _Columns(*_bounds(0, n - 1, n), True, kinds.Ordering())


@dataclasses.dataclass(frozen=True, eq=False)
class Simplex(_Variable):
    """`n` shares: numbers that are not negative and sum to 1.

    Attributes:
        lower: The least of each share: one number for all, or `n`. It cannot be traced.
        upper: The most, likewise.
    """

    n: int
    _: dataclasses.KW_ONLY
    lower: Any = 0
    upper: Any = 1

    def _columns(self) -> _Columns:
        n = whole_number("its length", self.n)
        if is_traced((self.lower, self.upper)):
            raise InputError("the limits of shares cannot be traced; give plain numbers")
        lower, upper = _bounds(self.lower, self.upper, n)
        if (lower == 0).all() and (upper == 1).all():
            return _Columns(*_bounds(int(n == 1), 1, n), False, kinds.Shares())
        if not ((lower >= 0) & (upper <= 1)).all():
            raise InputError("a share lies between 0 and 1; give its limits so, not as percentages")
        if lower.sum() > 1 + 1e-12 or upper.sum() < 1 - 1e-12:
            raise InputError(
                f"the shares sum to between {lower.sum():g} and {upper.sum():g}, and never to 1; "
                "widen their limits"
            )
        limits = (tuple(side.tolist()) for side in (lower, upper))
        return _Columns(lower, upper, False, kinds.LimitedShares(*limits))


def declared_space(variables: Any) -> Space:
    """Checks a variable, or a pytree of them, and flattens it."""
    leaves, structure, carried = _declarations(variables)
    columns = []
    for name, leaf in zip(leaf_names(structure), leaves, strict=True):
        with _naming(name):
            columns.append(leaf._columns())
    check_variable_count(count := sum(each.lower.size for each in columns))
    if not count:
        raise InputError("variables is empty; declare at least one, such as Real(0, 1)")
    is_plain = not any(each.integer or each.kind for each in columns)
    space = space_of(
        structure,
        [(each.lower, each.upper) for each in columns],
        np.concatenate([np.full(each.lower.size, each.integer) for each in columns]),
        None if is_plain else tuple(each.kind for each in columns),
    )
    is_free = np.concatenate([np.full(each.lower.size, each.unbounded) for each in columns])
    unbounded = is_free.tobytes() if is_free.any() else None
    return space.replace(
        layout=dataclasses.replace(space.layout, unbounded=unbounded, carried=carried)
    )


def _declarations(variables: Any) -> tuple[list[_Variable], Any, Carried | None]:
    """A declaration for each array of a point, their structure, and what else a point holds."""
    structure: Any
    given, structure = jax.tree.flatten(variables)
    branches = []
    for name, leaf in zip(leaf_names(structure), given, strict=True):
        if not isinstance(leaf, _Variable):
            is_class = isinstance(leaf, type) and issubclass(leaf, _Variable)
            remedy = f"call it, as {leaf.__name__}(...)" if is_class else "use jmoead.variables"
            raise InputError(
                f"the variable {name!r} is a {type(leaf).__name__}, not a declaration such as "
                f"Real(0, 1); {remedy}"
            )
        with _naming(name):
            branches.append(leaf._by_leaf() if isinstance(leaf, Unbounded) else leaf)
    leaves, structure = jax.tree.flatten(structure.unflatten(branches))
    declared = [leaf for leaf in leaves if isinstance(leaf, _Variable)]
    if len(declared) == len(leaves):
        return declared, structure, None
    held = tuple(None if isinstance(leaf, _Variable) else leaf for leaf in leaves)
    carried = Carried(structure, held)
    return declared, carried.variables_structure, carried


@contextlib.contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"in the variable {name!r}, {error}") from None


def _is_float_array(leaf: Any) -> bool:
    is_array = isinstance(leaf, np.ndarray | np.generic | jax.Array)
    return is_array and jnp.issubdtype(leaf.dtype, jnp.floating)


def _are_numbers(node: Any) -> bool:
    """Whether it is a number, or nested lists of them, and so one array."""
    if type(node) in (list, tuple):
        return all(map(_are_numbers, node))
    return isinstance(node, numbers.Real)


def _check_positive(lower: Any) -> None:
    if not is_traced(lower) and (lower <= 0).any():
        raise InputError(
            f"a log scale cannot reach {lower.min():g}; give bounds above 0, or leave log out"
        )


def _listed(numbers: np.ndarray) -> tuple[float, ...]:
    """Each entry, or just one if all are the same."""
    flat = numbers.ravel()
    return tuple((flat[:1] if (flat == flat[:1]).all() else flat).tolist()) or (1.0,)


def _bounds(lower: Any, upper: Any, shape: Any, noun: str = "lower and upper") -> tuple[Any, Any]:
    check_variable_count(max(count_numbers(lower), count_numbers(upper)))
    xp = numpy_unless_traced((lower, upper))
    try:
        lower, upper = xp.asarray(lower, float), xp.asarray(upper, float)
    except (ValueError, TypeError):
        raise InputError(f"{noun} must be numbers, or arrays of them") from None
    if shape is not None:
        sizes = [shape] if isinstance(shape, numbers.Real) or not np.iterable(shape) else shape
        shape = tuple(whole_number("each size in shape", size, 0) for size in sizes)
        check_variable_count(math.prod(shape))
    try:
        shape = np.broadcast_shapes(lower.shape, upper.shape) if shape is None else shape
        return xp.broadcast_to(lower, shape), xp.broadcast_to(upper, shape)
    except ValueError:
        raise InputError(
            f"bounds of shapes {lower.shape} and {upper.shape} do not fit "
            f"{'each other' if shape is None else f'the shape {shape}'}; give one for each entry"
        ) from None
