"""The error for bad input, and the checks that raise it."""

import difflib
import math
import numbers
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


class InputError(ValueError):
    """Bad input. The message is one line that names the cause and the remedy.

    Attributes:
        about: The argument or setting at fault, where one is.
    """

    def __init__(self, *args: object, about: str | None = None) -> None:
        super().__init__(*args)
        self.about = about


def is_traced(tree: Any) -> bool:
    """Whether any leaf is a tracer, whose value cannot be checked."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def numpy_unless_traced(tree: Any) -> Any:
    """NumPy, in which values keep float64 and can be checked, or for tracers `jax.numpy`."""
    return jnp if is_traced(tree) else np


def first_line(error: BaseException) -> str:
    """What an exception says, on one line."""
    return " ".join(str(error).strip().partition("\n")[0].split())


def unknown_name(kind: str, name: object, known: Iterable[str], hint: str = "") -> InputError:
    """The error for a name that is not among `known`, with the nearest one that is."""
    names = list(known)
    spelling = {_plain(candidate): candidate for candidate in reversed(names)}
    typed = _plain(str(name))
    # difflib counts two swapped letters as two mistakes, and so prefers a shorter name.
    swaps = (typed[:i] + typed[i + 1] + typed[i] + typed[i + 2 :] for i in range(len(typed) - 1))
    numbered = typed.replace("iii", "3").replace("ii", "2")  # As in NSGA-II.
    nearest = [plain for plain in (typed, numbered, *swaps) if plain in spelling]
    nearest = nearest or difflib.get_close_matches(typed, spelling, n=1, cutoff=0.6)
    if nearest:
        hint = f"did you mean {spelling[nearest[0]]!r}?"
    remedy = hint or "choose from " + ", ".join(names)
    return InputError(f"unknown {kind} {brief(name, 100)}; {remedy}", about=str(name))


def _plain(name: str) -> str:
    return "".join(letter for letter in name.lower() if letter.isalnum())


def whole_number(name: str, value: Any, low: int = 1, high: int | None = None) -> int:
    """`value` as an int in [low, high]. A whole float such as 3e5 is accepted."""
    if is_traced(value):
        raise _wrong(name, "sets an array's size, so it cannot be traced; pass a Python int")
    number = _scalar(value)
    if number is None or number != int(number):
        raise _wrong(name, f"must be a whole number, not {brief(value)}")
    if number < low or (high is not None and number > high):
        limits = f"at least {low}" if high is None else f"between {low} and {high}"
        raise _wrong(name, f"must be {limits}, not {brief(int(number))}")
    return int(number)


def real_number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """`value` as a finite float in [low, high]."""
    number = _scalar(value)
    if number is None:
        raise _wrong(name, f"must be one finite number, not {brief(value)}")
    if not low <= number <= high:
        limits = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise _wrong(name, f"must be {limits}, not {float(number):g}")
    return float(number)


def is_key(value: Any) -> bool:
    """Whether `value` is a typed JAX random key, or an array of them."""
    return isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)


def _wrong(name: str, complaint: str) -> InputError:
    # A name may go on to say whose it is, as in "n_var of zdt1".
    return InputError(f"{name} {complaint}", about=name.partition(" ")[0])


def _scalar(value: Any) -> Any:
    """`value` as one number that a float can hold, or else None."""
    if isinstance(value, np.ndarray | jax.Array) and value.ndim == 0 and not is_key(value):
        value = value.item()
    if not isinstance(value, numbers.Real) or isinstance(value, bool):
        return None
    try:
        return value if math.isfinite(value) else None
    except OverflowError:
        return None


def brief(value: Any, most: int = 40) -> str:
    """A value for a message: on one line, and cut to `most` characters."""
    text = " ".join(repr(value).split())
    return text if len(text) <= most else text[: most - 3] + "..."
