"""The kinds of variable: how each is held in a flat row of floats, sampled and kept valid.

A row holds what a JAX function receives, so a logarithmic variable is its own value there, and an
option that is no number is its index. The methods take one variable's columns, (..., size), in
NumPy or JAX.
"""

import dataclasses
import decimal
import enum
import functools
import re
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jmoead.errors import is_traced
from jmoead.xla.broadcasting import aligned
from jmoead.xla.fusion import stored

# Shares whose sum misses 1 by more than this are a mistake, and not rounding.
_SUM_TOLERANCE = 1e-4
# The same for shares that were weighed out, or written down with two digits.
_WEIGHED_SUM_TOLERANCE = 0.02
# A step with more decimals is no round number.
_MOST_DECIMALS = 12
# Up to this length, XLA counts the smaller entries faster than it sorts.
_LARGEST_COUNTED = 128


def namespace(*arrays: Any) -> Any:
    """`jax.numpy` if any of the arrays is JAX's, and else NumPy."""
    return jnp if any(isinstance(array, jax.Array) for array in arrays) else np


@dataclasses.dataclass(frozen=True)
class Kind:
    """A rule beyond bounds and whole values. What a subclass leaves alone is as for a number."""

    name: ClassVar[str]
    rule: ClassVar[str] = ""
    is_logarithmic: ClassVar[bool] = False

    @property
    def settings(self) -> dict[str, Any]:
        """The numbers that tell it from others of its `name`."""
        return {}

    def sampled(self, unit: Any, x: Any, lower: Any, upper: Any) -> Any:
        """A uniform value, from uniform draws `unit` and the point `x` they give in the bounds."""
        return x

    def nearest(self, x: Any) -> Any:
        """The valid value nearest to `x`, bounds apart. A valid one stays as it is."""
        return x

    def is_valid(self, x: Any) -> Any:
        """Whether each entry keeps the rule, up to rounding."""
        return namespace(x).ones(x.shape, bool)

    def can_be_measured(self, x: Any) -> Any:
        """Whether an experiment can have had each entry, which need not be one to suggest."""
        return self.is_valid(x)

    def coordinates(self, x: Any) -> Any:
        """`x` on the scale on which equal steps matter equally."""
        return x

    def at(self, coordinates: Any) -> Any:
        """The valid value at these coordinates."""
        return self.nearest(coordinates)

    def slope(self, gradient: Any, x: Any) -> Any:
        """A gradient at `x`, by the coordinates."""
        return gradient


@dataclasses.dataclass(frozen=True)
class Logarithmic(Kind):
    name = "log"
    rule = "a log scale holds only values above 0"
    is_logarithmic = True

    def can_be_measured(self, x: Any) -> Any:
        return x > 0

    def sampled(self, unit: Any, x: Any, lower: Any, upper: Any) -> Any:
        low, high = self.coordinates(lower), self.coordinates(upper)
        return self.at(low + unit * (high - low))

    def coordinates(self, x: Any) -> Any:
        return namespace(x).log(x)

    def at(self, coordinates: Any) -> Any:
        return namespace(coordinates).exp(coordinates)

    def slope(self, gradient: Any, x: Any) -> Any:
        return gradient * x


@dataclasses.dataclass(frozen=True)
class Grid(Kind):
    """Numbers a whole count of steps from `start`. Both hold one number, or one for each entry."""

    name = "step"
    rule = "that variable moves in steps from its lower bound"

    start: tuple[float, ...]
    step: tuple[float, ...]

    @property
    def settings(self) -> dict[str, Any]:
        return {"start": self.start, "step": self.step}

    def sampled(self, unit: Any, x: Any, lower: Any, upper: Any) -> Any:
        first, last = self._steps_to(lower), self._steps_to(upper)
        return self.after(first + namespace(unit).floor(unit * (last - first + 1)))

    def nearest(self, x: Any) -> Any:
        return self.after(self._steps_to(x).round())

    def is_valid(self, x: Any) -> Any:
        return abs(self.nearest(x) - x) <= 1e-6 * (abs(x) + min(self.step))

    def can_be_measured(self, x: Any) -> Any:
        return x > (0 if self.is_logarithmic else -np.inf)

    def coordinates(self, x: Any) -> Any:
        return self._steps_to(x)

    def at(self, coordinates: Any) -> Any:
        return self.after(coordinates.round())

    def after(self, steps: Any) -> Any:
        """The values so many steps from `start`. Three steps of 0.1 give 0.3, to the last digit."""
        scale = self._decimal_scale
        start, step = (np.multiply(numbers, scale) for numbers in (self.start, self.step))
        start, step = (start, step) if scale == 1 else (start.round(), step.round())
        # XLA would multiply by the reciprocal of a constant, which rounds once more.
        divisor = stored(jnp.asarray(scale, steps.dtype)) if namespace(steps) is jnp else scale
        return (_like(steps, start) + steps * _like(steps, step)) / divisor

    @functools.cached_property
    def _decimal_scale(self) -> float:
        written = (decimal.Decimal(repr(number)) for number in {*self.start, *self.step})
        decimals = max(-int(number.normalize().as_tuple().exponent) for number in written)
        return 10.0**decimals if 0 < decimals <= _MOST_DECIMALS else 1

    def _steps_to(self, x: Any) -> Any:
        steps = (x - _like(x, self.start)) / _like(x, self.step)
        return namespace(x).where(abs(steps - steps.round()) < 1e-3, steps.round(), steps)


@dataclasses.dataclass(frozen=True)
class LogarithmicGrid(Grid):
    """A grid that is sampled and searched by ratios."""

    name = "log step"
    rule = "that variable is above 0, and moves in steps"
    is_logarithmic = True

    def sampled(self, unit: Any, x: Any, lower: Any, upper: Any) -> Any:
        xp, end = namespace(unit), upper + _like(upper, self.step)
        return self.after(xp.floor(self._steps_to(lower * (end / lower) ** unit)))

    def coordinates(self, x: Any) -> Any:
        return namespace(x).log(x)

    def at(self, coordinates: Any) -> Any:
        return self.nearest(namespace(coordinates).exp(coordinates))


@dataclasses.dataclass(frozen=True)
class Ordering(Kind):
    name = "permutation"
    rule = "a permutation holds each of 0 to n - 1 once"

    def sampled(self, unit: Any, x: Any, lower: Any, upper: Any) -> Any:
        return self.nearest(unit)

    def nearest(self, x: Any) -> Any:
        xp, size = namespace(x), x.shape[-1]
        if xp is np or size > _LARGEST_COUNTED:
            return xp.argsort(xp.argsort(x, axis=-1, stable=True), axis=-1).astype(x.dtype)
        x = jnp.nan_to_num(x)
        own, other, earlier = aligned(x[..., None], x[..., None, :], np.tri(size, k=-1, dtype=bool))
        return ((other < own) | ((other == own) & earlier)).sum(-1).astype(x.dtype)

    def is_valid(self, x: Any) -> Any:
        return self.nearest(x) == x

    def at(self, coordinates: Any) -> Any:
        return coordinates


@dataclasses.dataclass(frozen=True)
class Shares(Kind):
    name = "simplex"
    rule = "the shares of a simplex sum to 1"

    def sampled(self, unit: Any, x: Any, lower: Any, upper: Any) -> Any:
        return self.nearest(-namespace(unit).log1p(-unit))

    def nearest(self, x: Any) -> Any:
        xp = namespace(x)
        return self.at(xp.clip(xp.nan_to_num(x), 0, 1e30))

    def at(self, coordinates: Any) -> Any:
        xp, precision = namespace(coordinates), np.finfo(coordinates.dtype)
        total = coordinates.sum(-1, keepdims=True)
        is_empty = total < precision.tiny
        is_whole = is_empty | (abs(total - 1) <= 4 * precision.eps)
        shares = xp.minimum(coordinates / xp.where(is_whole, 1, total), 1)
        return xp.where(is_empty, 1 / coordinates.shape[-1], shares)

    def is_valid(self, x: Any) -> Any:
        sums_to_one = abs(x.sum(-1, keepdims=True) - 1) <= _SUM_TOLERANCE
        return namespace(x).broadcast_to(sums_to_one, x.shape)

    def can_be_measured(self, x: Any) -> Any:
        return (x >= 0) & (abs(x.sum(-1, keepdims=True) - 1) <= _WEIGHED_SUM_TOLERANCE)

    def slope(self, gradient: Any, x: Any) -> Any:
        return gradient - (gradient * x).sum(-1, keepdims=True)


@dataclasses.dataclass(frozen=True)
class LimitedShares(Shares):
    """Shares, each between limits of its own."""

    name = "simplex"

    lower: tuple[float, ...]
    upper: tuple[float, ...]

    @property
    def settings(self) -> dict[str, Any]:
        return {"lower": self.lower, "upper": self.upper}

    def sampled(self, unit: Any, x: Any, lower: Any, upper: Any) -> Any:
        shares = Shares().sampled(unit, x, lower, upper)
        spare, excess = 1 - sum(self.lower), sum(self.upper) - 1
        # From the tighter limits, so that few points pile up on the others.
        return self.at(lower + spare * shares if spare <= excess else upper - excess * shares)

    def at(self, coordinates: Any) -> Any:
        xp, precision = namespace(coordinates), np.finfo(coordinates.dtype)
        lower, upper = _like(coordinates, self.lower), _like(coordinates, self.upper)

        def filled(shares: Any, weights: Any) -> Any:
            total = weights.sum(-1, keepdims=True)
            weights = weights / xp.where(total > precision.tiny, total, 1)
            return xp.clip(shares + (1 - shares.sum(-1, keepdims=True)) * weights, lower, upper)

        # What a limit cuts off goes to the others by their size, so that an absent one stays so.
        sizes = xp.maximum(coordinates - lower, 0)
        shares = filled(lower + 0 * sizes, sizes)
        shares = filled(shares, xp.where(shares < upper, sizes, 0))
        given = xp.clip(coordinates, lower, upper)
        is_whole = abs(given.sum(-1, keepdims=True) - 1) <= 4 * precision.eps
        return xp.where(is_whole, given, filled(shares, upper - shares))


class Held:
    """An option, or any object of the user's, in a form that `jit` can hash and compare."""

    def __init__(self, option: Any) -> None:
        self.option = option

    def _key(self) -> Any:
        try:
            hash(self.option)
        except TypeError:
            return id(self.option)
        return type(self.option), self.option

    def __hash__(self) -> int:
        return hash(self._key())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Held) and self._key() == other._key()


@dataclasses.dataclass(frozen=True)
class Options(Kind):
    """A choice.

    Attributes:
        held: The options, with `Held` around those that are not plain data.
        form: What they all are: "bool", "int", "float", or else "object".
        ordered: Whether neighbouring options are alike.
    """

    name = "choice"
    rule = "a choice is one of its options"

    held: tuple[Any, ...]
    form: str
    ordered: bool

    @classmethod
    def of(cls, options: Any, ordered: bool) -> "Options":
        items = [item.item() if _is_number_or_text(item) else item for item in options]
        types = set(map(type, items))
        form = "bool" if types == {bool} else "float" if types <= {int, float} else "object"
        if types == {int} and max(map(abs, items)) < 2**63:
            form = "int"
        plain = str, int, float, bool, type(None)
        return cls(tuple(o if type(o) in plain else Held(o) for o in items), form, bool(ordered))

    @functools.cached_property
    def options(self) -> np.ndarray:
        """The options themselves, in an array of objects."""
        items = (item.option if isinstance(item, Held) else item for item in self.held)
        return np.fromiter(items, object, len(self.held))

    @functools.cached_property
    def numbers(self) -> np.ndarray:
        """What a JAX function receives for each option."""
        if self.form == "object":
            return np.arange(len(self.held), dtype=np.int32)
        numbers = self.options.astype(self.form)
        if self.form != "int":
            return numbers
        return numbers.astype(np.int32 if np.abs(numbers).max() < 2**31 else float)

    @functools.cached_property
    def codes(self) -> np.ndarray:
        """What a row holds for each option: its number, unless float32 would lose that."""
        numbers = self.numbers.astype(float)
        if np.abs(numbers).max() < 1e30 and len(set(numbers.astype(np.float32))) == len(numbers):
            return numbers
        return np.arange(len(numbers), dtype=float)

    def sampled(self, unit: Any, x: Any, lower: Any, upper: Any) -> Any:
        return self.at(namespace(unit).floor(unit * len(self.held)))

    def nearest(self, x: Any) -> Any:
        return self.at(self.coordinates(x))

    def is_valid(self, x: Any) -> Any:
        return abs(self.nearest(x) - x) <= 1e-6 * abs(x)

    def coordinates(self, x: Any) -> Any:
        return _nearest_index(self.codes, x).astype(x.dtype)

    def at(self, coordinates: Any) -> Any:
        xp = namespace(coordinates)
        index = xp.clip(coordinates.astype(np.int32), 0, len(self.held) - 1)
        return xp.asarray(self.codes, coordinates.dtype)[index]

    def decoded(self, x: Any) -> Any:
        """Columns as a JAX function receives them."""
        dtype: Any = x.dtype if self.numbers.dtype.kind == "f" else self.numbers.dtype
        if self.form == "int" and dtype == np.int32:
            dtype = int
        return namespace(x).asarray(self.numbers, dtype)[_nearest_index(self.codes, x)]

    def encoded(self, given: Any, xp: Any) -> Any:
        """The columns for options, or for what `decoded` gave; NaN for anything else."""
        # `decoded` gives int32 indices, even where some options are numbers themselves.
        is_decoded = isinstance(given, jax.Array) or getattr(given, "dtype", None) == np.int32
        if self.form == "object" and not is_decoded and not is_traced(given):
            given = self._indices(given)
        given = xp.asarray(given)
        # Whole numbers are compared as such, since float32 would confuse large ones.
        if given.dtype.kind != "i" or self.numbers.dtype.kind == "f":
            given = given.astype(float if given.dtype.kind != "f" else given.dtype)
        dtype = given.dtype if given.dtype.kind == "f" else np.int32
        index = _nearest_index(self.numbers, given.astype(dtype))
        nearest = xp.asarray(self.numbers, given.dtype)[index]
        found = nearest == given
        if self.numbers.dtype.kind == "f":
            with np.errstate(invalid="ignore"):
                found |= abs(nearest - given) < 1e-6 * abs(given)
        return xp.where(found, xp.asarray(self.codes, float)[index], np.nan)

    def code_of(self, option: Any) -> float | None:
        """What a row holds for one option, or None if it is none. An index does not count."""
        option = option.item() if _is_number_or_text(option) else option
        if self.form == "object":
            index = self._indices(option)
            is_found = isinstance(index, int) and index >= 0
            if is_found and isinstance(option, int | float):
                is_found = index < len(self.held) and label(self.options[index]) == label(option)
                is_found = is_found or any(_equal(option, one) for one in self.options)
            return float(self.codes[index]) if is_found else None
        code = self.encoded(option, np) if isinstance(option, int | float) else np.nan
        return None if np.isnan(code) else float(code)

    @property
    def advice(self) -> str:
        """The remedy for a value that is none of the options."""
        listed = ", ".join(map(label, self.options[:8])) + (", ..." if len(self.held) > 8 else "")
        return f"give one of {' '.join(listed.split())}"

    def chosen(self, decoded: Any) -> Any:
        """The options themselves: one, an array of numbers, or an array of objects."""
        index = _nearest_index(self.codes, self.encoded(np.asarray(decoded), np))
        return self.options[index].astype(self.form) if np.ndim(index) else self.options[index]

    def _indices(self, given: Any) -> Any:
        given = given.item() if _is_number_or_text(given) else given
        for is_same in (lambda option: option is given, functools.partial(_equal, given)):
            for index, option in enumerate(self.options):
                if is_same(option):
                    return index
        if isinstance(given, list | tuple) or np.ndim(given):
            return [self._indices(item) for item in given]
        # A file knows an object only by its label.
        labels = [label(option) for option in self.options]
        if label(given) in labels:
            return labels.index(label(given))
        has_numbers = any(isinstance(option, int | float) for option in self.options)
        return given if isinstance(given, int | float) and not has_numbers else -1


def label(option: Any) -> str:
    """An option as text that is the same in every process."""
    if callable(option) and hasattr(option, "__name__"):
        return str(option.__name__)
    text = option.name if isinstance(option, enum.Enum) else str(option)
    return re.sub(r" at 0x[0-9a-fA-F]+", "", text)


def _like(x: Any, numbers: Any) -> Any:
    """Numbers for the last axis of `x`, in its floats and with as many axes."""
    return np.asarray(numbers, x.dtype).reshape(*[1] * (x.ndim - 1), -1)


def _is_number_or_text(item: Any) -> bool:
    return isinstance(item, np.generic | np.ndarray | jax.Array) and item.ndim == 0


def _equal(one: Any, other: Any) -> bool:
    if hasattr(one, "shape") or hasattr(other, "shape"):
        return np.shape(one) == getattr(other, "shape", None) and np.array_equal(one, other)
    try:
        return bool(one == other)
    except ValueError:
        return False


def _nearest_index(table: np.ndarray, x: Any) -> Any:
    xp = namespace(x)
    if np.array_equal(table, np.arange(len(table))):
        return xp.clip(xp.nan_to_num(xp.round(x)), 0, len(table) - 1).astype(np.int32)
    table = xp.asarray(table, x.dtype).reshape(*[1] * x.ndim, -1)
    with np.errstate(invalid="ignore"):
        gaps = abs(x[..., None].astype(float) - table.astype(float))
    return xp.where(x[..., None] == table, -1, xp.where(gaps >= 0, gaps, np.inf)).argmin(-1)
