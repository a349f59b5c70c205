"""Refuses a JAX function that takes a choice's index for the option itself."""

import functools
import numbers
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Literal

from jmoead.core.kinds import Options, label
from jmoead.core.space import Layout, leaf_names
from jmoead.errors import InputError
from jmoead.problem.tracing.comparisons import Comparison, watched
from jmoead.problem.tracing.flow import reached

_COMPARISONS = "eq", "ne", "lt", "le", "gt", "ge"
_COPIES = "copy", "convert_element_type"


class _Choice(NamedTuple):
    """A variable that a JAX function gets as an index. `place` is its leaf's."""

    place: int
    name: str
    options: list[Any]

    @property
    def displaced(self) -> list[Any]:
        """The options that JAX could compute with, but that do not equal their index."""
        return [
            option
            for index, option in enumerate(self.options)
            if _is_numeric(option) and (np.ndim(option) or option != index)
        ]

    def refusal(self, cause: str, other_remedy: str = "") -> InputError:
        return InputError(
            f"a JAX function gets the variable {self.name!r} as its option's index, but {cause}; "
            f"look values up by it, as in jnp.array([...])[index], {other_remedy}or pass host=True"
        )


def check_choices(values: Callable[[Any], Any], repair: Any, layout: Layout) -> None:
    """Traces `values` and any `repair` of a point, to see how they use each index."""
    names = leaf_names(layout.structure)
    choices = [
        _Choice(place, names[place], list(kind.options))
        for place, kind in enumerate(layout.kinds or ())
        if isinstance(kind, Options) and kind.form == "object"
    ]
    if not choices:
        return
    row = jax.ShapeDtypeStruct((layout.n_var,), jnp.result_type(float))
    shapes = layout.structure.flatten_up_to(jax.eval_shape(layout.unflatten, row))
    tracers: list[Any] = []

    def outputs(*leaves: Any) -> list[Any]:
        """Each leaf as it is repaired, then the values, and then aux."""
        tracers[:], x = leaves, layout.point_of(leaves)
        mended = layout.leaves_of(repair(x)) if repair else leaves
        return [*mended, *values(layout.point_of(leaves))]

    with watched() as comparisons:
        traced, results = jax.make_jaxpr(outputs, return_shape=True)(*shapes)
    for comparison in comparisons:
        _check_comparison(comparison, choices, tracers)
    owners = [place for place, result in enumerate(results) for _ in jax.tree.leaves(result)]
    copies = _are_copies(traced.jaxpr)

    def matters(choice: _Choice, *stops: Any) -> bool:
        marked = [place == choice.place for place in range(len(shapes))]
        marks = zip(owners, reached(traced.jaxpr, marked, *stops), copies, strict=True)
        # An aux that only reports the index reads it, but does not take it for a number.
        return any(
            mark and owner != choice.place and not (stops and is_copy and owner > len(shapes))
            for owner, mark, is_copy in marks
        )

    for choice in choices:
        if len(choice.options) > 1 and not matters(choice):
            raise choice.refusal("no value depends on that index", "leave the variable out, ")
        if choice.displaced and matters(choice, functools.partial(_takes_an_index, choice)):
            option = choice.displaced[0]
            index = next(k for k, one in enumerate(choice.options) if one is option)
            cause = f"uses it as a number, and {_shown(option)} arrives as {index}"
            raise choice.refusal(cause, "make every option a plain number, ")


def _are_copies(jaxpr: Any) -> list[bool]:
    """For each output, whether it is one of the inputs as that came."""
    same = set(map(id, jaxpr.invars))
    for equation in jaxpr.eqns:
        if equation.primitive.name in _COPIES and id(equation.invars[0]) in same:
            same.add(id(equation.outvars[0]))
    return [id(output) in same for output in jaxpr.outvars]


def _check_comparison(comparison: Comparison, choices: list[_Choice], tracers: list[Any]) -> None:
    how, tracer, other = comparison
    own = [choice for choice in choices if tracers[choice.place] is tracer]
    # Any optional argument is compared with None, and the program shows a number.
    is_unsuspected = (other is None and not own) or (how == "==" and _is_numeric(other))
    if tracer.dtype != np.int32 or (is_unsuspected and how != "str"):
        return
    if how == "str":
        raise (own or choices)[0].refusal("turns it into text")
    for choice in own or choices:
        for index, option in enumerate(choice.options):
            if option is other or (type(option) is type(other) and label(option) == label(other)):
                remedy = f"compare it with {index}, "
                raise choice.refusal(f"compares it with {_shown(other)}", remedy)
    if isinstance(other, str):
        raise (own or choices)[0].refusal(f"compares it with {other!r}", "compare indices, ")


def _takes_an_index(choice: _Choice, equation: Any, position: int) -> bool:
    """Whether this operand is plainly meant as an index, and not as the option's number."""
    name, count = equation.primitive.name, len(choice.options)
    if name in _COMPARISONS:
        other = equation.invars[1 - position]
        if not isinstance(other, Literal):
            return name in ("eq", "ne")
        is_option = any(np.array_equal(option, other.val) for option in choice.displaced)
        return not is_option and any(other.val == index for index in range(count))
    if name == "cond":
        return position == 0 and len(equation.params["branches"]) == count
    if name == "select_n":
        return position == 0 and equation.invars[0].aval.dtype != bool
    if name == "gather" or name.startswith("scatter"):
        return position == 1
    return position >= {"dynamic_slice": 1, "dynamic_update_slice": 2}.get(name, np.inf)


def _is_numeric(option: Any) -> bool:
    return isinstance(option, numbers.Number | np.ndarray | jax.Array)


def _shown(option: Any) -> str:
    return repr(option) if isinstance(option, str) else " ".join(label(option).split())
