"""Decision variables: the map between the user's structure and flat rows, and the valid rows."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jmoead.core.carried import Carried
from jmoead.core.draws import Draws
from jmoead.core.kinds import Grid, Kind, Options, namespace
from jmoead.core.pytree import Module, static
from jmoead.errors import InputError, brief, is_traced
from jmoead.xla.broadcasting import aligned
from jmoead.xla.indexing import take

LEAF: Any = jax.tree.structure(0)
# An unbounded variable that drifts stops at this share of the largest float, so sums stay finite.
_FARTHEST_SHARE = 2.0**-10


class Block(NamedTuple):
    """The columns of a variable whose kind has a rule of its own."""

    kind: Kind
    columns: slice


@dataclasses.dataclass(frozen=True)
class Layout:
    """How a flat row of variables maps to what the user's function receives.

    Attributes:
        structure: The pytree structure of one point; a single leaf for a plain vector.
        shapes: The shape of each leaf.
        integer: One byte per variable, non-zero where it takes whole values only.
        binary: Whether every variable is an integer with at most two values.
        kinds: Each leaf's kind, or None for a plain number. It is None itself for a box that
            `lower` and `upper` gave, or that holds only real numbers on a linear scale.
        unbounded: One byte per variable, non-zero where it has no bounds. None if all have them.
        carried: The leaves of a point that are no variables, if it has any. `structure` has None
            in their places.
    """

    structure: Any
    shapes: tuple[tuple[int, ...], ...]
    integer: bytes
    binary: bool = False
    kinds: tuple[Kind | None, ...] | None = None
    unbounded: bytes | None = None
    carried: Carried | None = None

    @property
    def n_var(self) -> int:
        return len(self.integer)

    @property
    def is_vector(self) -> bool:
        return self.shapes == ((self.n_var,),) and self.structure == LEAF

    @property
    def integer_mask(self) -> np.ndarray:
        return np.frombuffer(self.integer, bool)

    @property
    def unbounded_mask(self) -> np.ndarray:
        return np.frombuffer(self.unbounded or bytes(self.n_var), bool)

    @property
    def has_unbounded(self) -> bool:
        return self.unbounded is not None

    @functools.cached_property
    def has_integers(self) -> bool:
        return any(self.integer)

    @functools.cached_property
    def blocks(self) -> tuple[Block, ...]:
        return tuple(Block(kind, columns) for kind, _, columns in self._leaves() if kind)

    @property
    def is_continuous(self) -> bool:
        """Whether every variable is a real number in a range of its own."""
        return set(self.column_kinds) <= {"real", "log"}

    @property
    def continuous_mask(self) -> np.ndarray:
        """Marks the variables that can move by a little, and so have a slope."""
        return np.isin(self.column_kinds, ("real", "log", "simplex"))

    @functools.cached_property
    def column_kinds(self) -> np.ndarray:
        """For each column: real, integer, ordered for such a choice, or else its kind's name."""
        names = np.where(self.integer_mask, "integer", "real").astype("U11")
        for kind, columns in self.blocks:
            names[columns] = "ordered" if getattr(kind, "ordered", False) else kind.name
        return names

    @functools.cached_property
    def leaf_paths(self) -> frozenset[str]:
        leaves = jax.tree.leaves_with_path(self.structure.unflatten(range(len(self.shapes))))
        return frozenset(jax.tree_util.keystr(path) for path, _ in leaves)

    def names(self) -> list[str]:
        """A name for each flat variable: x1, x2, ... or its path, such as `layer.bias[0]`."""
        if self.is_vector:
            return [f"x{index + 1}" for index in range(self.n_var)]
        return [
            name + (f"[{','.join(map(str, index))}]" if shape else "")
            for name, shape in zip(leaf_names(self.structure), self.shapes, strict=True)
            for index in np.ndindex(shape)
        ]

    def by_block(self, fn: Callable[[Block], Any], rows: Any) -> Any:
        """`rows` with each block's columns replaced by what `fn` gives for it."""
        if not self.blocks:
            return rows
        pieces, start = [], 0
        for block in self.blocks:
            pieces += [rows[..., start : block.columns.start], fn(block)]
            start = block.columns.stop
        return namespace(rows, *pieces).concatenate([*pieces, rows[..., start:]], axis=-1)

    def unflatten(self, rows: Any) -> Any:
        """Rows (..., n_var) in the variables' structure. NumPy's integers have 64 bits."""
        leaves = []
        for kind, shape, columns in self._leaves():
            leaf = rows[..., columns].reshape((*rows.shape[:-1], *shape))
            # Plain Python can neither hash nor serialise an array without axes.
            leaf = leaf[()] if isinstance(leaf, np.ndarray) else leaf
            if isinstance(kind, Options):
                leaf = kind.decoded(leaf)
            elif math.prod(shape) and all(self.integer[columns]):
                leaf = leaf.round().astype(int)
            leaves.append(leaf)
        return self.structure.unflatten(leaves)

    def leaves_of(self, x: Any) -> list[Any]:
        """The variables' leaves of points in the user's structure, with or without carried ones."""
        if self.carried is None:
            return self.structure.flatten_up_to(x)
        return self.carried.variables_of(x)

    def point_of(self, leaves: Sequence[Any]) -> Any:
        """The user's structure with these leaves for its variables, and with the carried ones."""
        if self.carried is None:
            return self.structure.unflatten(leaves)
        return self.carried.point_of(leaves)

    def for_jax(self, rows: Any) -> Any:
        """Rows (..., n_var) as a JAX function gets them."""
        return self.point_of(self.leaves_of(self.unflatten(rows)))

    def for_python(self, x: Any) -> Any:
        """What `unflatten` gave, in NumPy, with 64-bit integers and each choice as its option.

        It gains the carried leaves.
        """

        def plain(kind: Kind | None, leaf: Any) -> Any:
            if isinstance(kind, Options):
                return kind.chosen(leaf)
            return leaf.astype(np.int64) if leaf.dtype == np.int32 else leaf

        leaves = zip(self._leaves(), self.leaves_of(x), strict=True)
        return self.point_of([plain(kind, leaf) for (kind, _, _), leaf in leaves])

    def users_points(self, rows: np.ndarray) -> Any:
        """Valid flat rows in the user's structure, with each choice as its option."""
        return self.for_python(self.unflatten(rows))

    def flatten(self, x: Any, xp: Any = jnp) -> Any:
        """The user's structure with any leading axes, or flat rows, as float rows (..., n_var)."""
        is_sequence = issubclass((self.structure.node_data() or [list])[0], list | tuple)
        if isinstance(x, list) and not is_sequence:
            rows = [self._row_of(point, row, xp) for row, point in enumerate(x)]
            return xp.stack(rows) if rows else xp.zeros((0, self.n_var))
        if self.structure == LEAF:
            is_flat = self.is_vector and not self._has_options
        else:
            is_flat = hasattr(x, "shape") and jax.tree_util.all_leaves([x])
        if not is_flat:
            return self.rows_of(x, xp)
        try:
            rows = xp.asarray(x, float)
        except (ValueError, TypeError):
            raise InputError(f"x must hold numbers, in shape (..., {self.n_var})") from None
        if rows.ndim == 0 or rows.shape[-1] != self.n_var:
            raise InputError(f"x has shape {rows.shape}; give shape (..., {self.n_var})")
        return rows

    def rows_of(self, x: Any, xp: Any, leading: tuple[int, ...] | None = None) -> Any:
        """`flatten` for the user's structure alone, whose leading axes may be prescribed."""
        try:
            given = self.leaves_of(x)
        except (ValueError, TypeError):
            raise InputError(f"x must have the structure of the bounds, {self.structure}") from None
        pieces = []
        for index, ((kind, shape, _), value) in enumerate(zip(self._leaves(), given, strict=True)):
            leaf = self._numbers(index, kind, value, xp)
            if leading is None:
                leading = leaf.shape[: leaf.ndim - len(shape)]
            if leaf.shape != (*leading, *shape):
                raise InputError(
                    f"{self._variable(index)} has shape {leaf.shape}; give {(*leading, *shape)}"
                )
            pieces.append(leaf.reshape(*leading, math.prod(shape)))
        return xp.concatenate(pieces, axis=-1)

    @functools.cached_property
    def _has_options(self) -> bool:
        return any(isinstance(kind, Options) for kind, _ in self.blocks)

    def _leaves(self) -> Iterator[tuple[Kind | None, tuple[int, ...], slice]]:
        start = 0
        for kind, shape in zip(self.kinds or [None] * len(self.shapes), self.shapes, strict=True):
            yield kind, shape, slice(start, start := start + math.prod(shape))

    def _row_of(self, point: Any, row: int, xp: Any) -> Any:
        try:
            return self.flatten(point, xp)
        except InputError as error:
            raise InputError(f"in row {row}, {error}") from None

    def _variable(self, leaf: int) -> str:
        return f"the variable {leaf_names(self.structure)[leaf]!r}"

    def _numbers(self, leaf: int, kind: Kind | None, value: Any, xp: Any) -> Any:
        is_choice = isinstance(kind, Options)
        try:
            numbers = (
                kind.encoded(value, xp) if isinstance(kind, Options) else xp.asarray(value, float)
            )
            if not is_choice or is_traced(numbers) or not xp.isnan(numbers).any():
                return numbers
        except (ValueError, TypeError):
            pass
        if not isinstance(kind, Options):
            raise InputError(f"{self._variable(leaf)} must hold numbers")
        found = "a value that"
        if np.ndim(cells := np.array(value, object)) <= 1:
            rows = [row for row, cell in enumerate(cells.ravel()) if kind.code_of(cell) is None]
            place = f" in row {rows[0]}" if rows and cells.ndim else ""
            found = f"{brief(cells.ravel()[rows[0]])}{place}, which" if rows else found
        raise InputError(
            f"{self._variable(leaf)} holds {found} is none of its options; {kind.advice}"
        )


class Space(Module):
    """What is searched: flat bounds `lower` and `upper`, (n_var,), and each variable's kind.

    For an unbounded variable they are `start - scale` and `start + scale`: the place of the first
    points and the size of steps, and no limits.
    """

    lower: Any
    upper: Any
    layout: Layout = static()

    @property
    def n_var(self) -> int:
        return self.layout.n_var

    @property
    def limits(self) -> tuple[Any, Any]:
        """`lower` and `upper`, but infinite for an unbounded variable."""
        return self._opened_to(np.inf)

    @property
    def box(self) -> "Space":
        """The plain box of the `coordinates`, in which an option or a step is an integer."""
        if self.layout.kinds is None:
            return self
        lower, upper = self.coordinates(self.lower), self.coordinates(self.upper)
        integer, xp = self.layout.integer_mask.copy(), namespace(lower)
        for kind, columns in self.layout.blocks:
            if isinstance(kind, Options):
                inside = np.isin(np.arange(self.n_var), range(self.n_var)[columns])
                lower, upper = (
                    xp.where(inside, 0, lower),
                    xp.where(inside, len(kind.held) - 1, upper),
                )
                integer |= inside
            elif isinstance(kind, Grid):
                integer[columns] = not kind.is_logarithmic
        layout = Layout(LEAF, ((self.n_var,),), integer.tobytes(), self.layout.binary)
        layout = dataclasses.replace(layout, unbounded=self.layout.unbounded)
        return Space(lower=lower, upper=upper, layout=layout)

    def step_bounds(self, x: Array, index: Array | None = None) -> tuple[Array, Array]:
        """The bounds that size a step from `x`, which is variable `index` of a point, or all.

        An unbounded variable's move with it, and reach as far as it has come from its start, or
        else its scale. So a search gets anywhere in a number of steps that is logarithmic.
        """
        lower, upper = take(self.lower, index), take(self.upper, index)
        if not self.layout.has_unbounded:
            return lower, upper
        reach = jnp.maximum((upper - lower) / 2, jnp.abs(x - (lower + upper) / 2))
        is_free = take(self.layout.unbounded_mask, index)
        return jnp.where(is_free, x - reach, lower), jnp.where(is_free, x + reach, upper)

    def coordinates(self, x: Any) -> Any:
        """Rows on the scales that are searched: with logarithms, and each option's index."""
        return self.layout.by_block(lambda b: b.kind.coordinates(x[..., b.columns]), x)

    def at(self, coordinates: Any) -> Any:
        """The valid rows at valid points of `box`, whose permutations must be valid already."""
        if not self.layout.blocks:
            return coordinates
        return self.clip(
            self.layout.by_block(lambda b: b.kind.at(coordinates[..., b.columns]), coordinates)
        )

    def from_unit(self, unit: Any) -> Any:
        """Maps uniform draws in [0, 1) to uniform points, with every whole value equally likely."""
        xp = namespace(unit, self.lower)
        unit, lower, width = aligned(unit, self.lower, self.upper - self.lower)
        x = lower + unit * width
        if self.layout.has_integers:
            is_whole, _ = aligned(self.layout.integer_mask, x)
            x = xp.where(is_whole, lower + xp.floor(unit * (width + 1)), x)

        def sampled(block: Block) -> Array:
            rows = aligned(unit, x, self.lower, self.upper)
            return block.kind.sampled(*(row[..., block.columns] for row in rows))

        return self.clip(self.layout.by_block(sampled, x))

    def clip(self, x: Any) -> Any:
        xp = namespace(x, self.lower)
        farthest = _FARTHEST_SHARE * float(np.finfo(xp.result_type(float)).max)
        x, lower, upper = aligned(x, *self._opened_to(farthest))
        # A third of the instructions of `minimum` and `maximum`. In this order NaN passes through.
        x = xp.where(lower > x, lower, x)
        return xp.where(upper < x, upper, x)

    def repair(self, x: Array, draws: Draws) -> Array:
        """A valid point near `x`: inside the bounds, with integers rounded without bias.

        A choice becomes the nearest option, a permutation the ranks of its entries, and a simplex
        is scaled to sum to 1.
        """
        x = self.by_rules(x)
        if self.layout.has_integers:
            below = jnp.floor(x)
            whole = below + draws.chance("rounding", x - below, x.shape).astype(x.dtype)
            x = jnp.where(self.layout.integer_mask, whole, x)
        return self.clip(x)

    def nearest(self, x: Any) -> Any:
        """`repair` without chance, in NumPy or JAX. NaN becomes the lower bound."""
        xp = namespace(x, self.lower)
        x = self.by_rules(xp.where(xp.isnan(x), self.lower, x))
        return self.clip(xp.where(self.layout.integer_mask, xp.round(x), x))

    def by_rules(self, x: Any) -> Any:
        """Rows that keep each kind's rule, whatever the bounds."""
        return self.layout.by_block(lambda b: b.kind.nearest(x[..., b.columns]), x)

    def users_values(self, rows: np.ndarray) -> Any:
        """Flat rows as a host function gets them: in the user's structure, and in float64."""
        return self.layout.users_points(self.in_float64(rows))

    def in_float64(self, rows: np.ndarray) -> np.ndarray:
        # Rounded to float32, a point on a bound such as 0.3 lies just outside it, and shares
        # sum to 1 in seven digits only.
        return self.by_rules(np.clip(rows.astype(float), *self.limits))

    def fault(
        self, rows: np.ndarray, slack: float = 0, *, measured: bool = False
    ) -> tuple[int, int, str] | None:
        """The row, column and cause of the first invalid value, if there is one.

        Args:
            rows: (points, n_var).
            slack: By what share of a variable's range it may miss a bound.
            measured: Whether they are experiments as they were made, which may miss any bound or
                step.
        """
        layout, lower, upper = self.layout, np.asarray(self.lower), np.asarray(self.upper)
        is_free = layout.unbounded_mask | measured
        with np.errstate(over="ignore", invalid="ignore"):
            # A result's points were rounded to float32, and may so lie just beyond a bound.
            room = slack * (upper - lower)
            rounded, low, high = map(np.float32, (rows, lower - room, upper + room))
            is_inside = is_free | ((rounded >= low) & (rounded <= high))
            faults = [
                (~is_inside, "outside its bounds [{:g}, {:g}]"),
                (is_free & ~np.isfinite(rows), "but that variable is a finite number"),
                (layout.integer_mask & (rows != rows.round()), "but that variable is an integer"),
            ]
            for kind, columns in layout.blocks:
                broken = np.zeros(rows.shape, bool)
                is_valid = kind.can_be_measured if measured else kind.is_valid
                broken[:, columns] = ~is_valid(rows[:, columns])
                faults.append((broken, f"but {kind.rule}"))
        for faulty, cause in faults:
            if faulty.any():
                row, column = np.argwhere(faulty)[0]
                return row, column, cause.format(lower[column], upper[column])
        return None

    def _opened_to(self, limit: float) -> tuple[Any, Any]:
        if not self.layout.has_unbounded:
            return self.lower, self.upper
        xp, (is_free, _) = namespace(self.lower), aligned(self.layout.unbounded_mask, self.lower)
        return xp.where(is_free, -limit, self.lower), xp.where(is_free, limit, self.upper)


def in_jax(space: Space) -> Space:
    """The space with its float64 bounds as JAX's arrays, in the precision of the search."""
    return jax.tree.map(lambda bound: jnp.asarray(bound, float), space)


def leaf_names(structure: Any) -> list[str]:
    """Each leaf's path, such as `layer.bias`."""
    paths = jax.tree.leaves_with_path(structure.unflatten(range(structure.num_leaves)))
    return [jax.tree_util.keystr(path, simple=True, separator=".") or "x" for path, _ in paths]
