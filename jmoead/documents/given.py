"""The raw values of a plan or a campaign's space, each of which knows where it stands."""

import contextlib
import dataclasses
import difflib
import re
import tomllib
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple, TypeVar

import msgspec

from jmoead.documents.lines import line_of
from jmoead.errors import InputError, real_number, unknown_name, whole_number
from jmoead.fronts.sources import decoded
from jmoead.io.files import PathLike, as_path, unreadable

T = TypeVar("T")

_DEEPEST = 20
_LONGEST_LIST = 10**6
_TOO_DEEP = f"lists and tables are nested more than {_DEEPEST} deep; write them flatter"
_HINTS = {
    "\N{NO-BREAK SPACE}": "replace the line's no-break spaces with ordinary ones",
    "^```": "delete the Markdown fence lines",
    "[“”‘’]": "use straight quotes",
    r"=\s*\d+[,' ]\d": "write numbers as 25000 or 0.5, without commas or spaces",
    r"\\": "write paths with forward slashes",
}


class _File(NamedTuple):
    name: str
    text: str
    document: dict[str, Any]


@dataclasses.dataclass(frozen=True, eq=False)
class Given:
    """One value of a document.

    Attributes:
        key: The key that it stands under.
        file: Its file, or None for a plan given in Python.
        path: The keys and indices that lead to it.
    """

    value: Any
    key: str = "the plan"
    file: _File | None = None
    path: tuple[Any, ...] = ()

    def error(self, cause: object) -> InputError:
        """Returns an error that says where this value stands."""
        if self.file is not None:
            line = line_of(self.file.text, self.file.document, self.path)
            place = f"{self.file.name}, line {line}" if line else self.file.name
            cause = f"{place}: {cause}"
        return InputError(" ".join(str(cause).splitlines()))

    @contextlib.contextmanager
    def blamed(self, suspects: Mapping[str, "Given"] | None = None) -> Iterator[None]:
        """Places an `InputError` here, or at the suspect whose key or value it is about."""
        try:
            yield
        except InputError as error:
            found = (given for given in (suspects or {}).values() if given._holds(error.about))
            raise (suspects or {}).get(error.about or "", next(found, self)).error(error) from None

    def check_depth(self) -> None:
        """Refuses nesting that would exhaust the stack of whatever walks the values."""
        level = [self.value]
        for _ in range(_DEEPEST + 1):
            holders = {id(one): one for one in level if isinstance(one, Mapping | list | tuple)}
            level = [
                item
                for one in holders.values()
                for item in (one.values() if isinstance(one, Mapping) else one)
            ]
        if level:
            raise self.error(_TOO_DEEP)

    def fields(self, known: Collection[str] | None = None) -> dict[str, "Given"]:
        """The entries of a table. With `known`, any other key is an error."""
        table = self._as(dict, "a table of keys and values")
        found = {str(key): self._child(key, str(key)) for key in table}
        if known is not None:
            for given in found.values():
                given.check_key(known)
        return found

    def check_key(self, known: Collection[str]) -> None:
        if self.key not in known:
            raise self.error(unknown_name("key", self.key, known))

    def items(self) -> list["Given"]:
        """The entries of a list, which must have some. Any other value is a list of one."""
        if getattr(self.value, "ndim", None) == 1:
            return dataclasses.replace(self, value=self.value.tolist()).items()
        if not isinstance(self.value, list | tuple | range):
            return [self]
        if not self.value:
            raise self.error(f"{self.key} is empty; list at least one value")
        if self.value[_LONGEST_LIST:]:
            raise self.error(f"{self.key} has more than {_LONGEST_LIST:,} values; list fewer")
        return [self._child(index, self.key) for index in range(len(self.value))]

    def text(self) -> str:
        text = str(self._as(str | int, "text in quotes"))  # type: ignore[arg-type]
        if not text.strip():
            raise self.error(f"{self.key} is blank; write something or leave it out")
        return text

    def flag(self) -> bool:
        return self._as(bool, "true or false")

    def whole(self, low: int, high: int) -> int:
        with self.blamed():
            return whole_number(self.key, self.value, low, high)

    def number(self, low: float, high: float) -> float:
        with self.blamed():
            return real_number(self.key, self.value, low, high)

    def choice(self, known: Collection[str]) -> str:
        if self.text() not in known:
            raise self.error(unknown_name(f"value of {self.key}", self.value, known))
        return self.text()

    def required(self, key: str, fields: Mapping[str, "Given"], example: str) -> "Given":
        """`fields[key]`. If it is missing, a key that looks like it is the likely cause."""
        if key in fields:
            return fields[key]
        for slip in fields:
            if difflib.get_close_matches(slip.lower(), [key], cutoff=0.8):
                raise fields[slip].error(unknown_name("key", slip, [key]))
        raise self.error(f"{key} is missing; add a line such as {key} = {example}")

    def _holds(self, word: str | None) -> bool:
        """Whether the word is this value, or a key or a value anywhere inside it."""
        if isinstance(self.value, Mapping):
            return any(key == word or given._holds(word) for key, given in self.fields().items())
        return isinstance(self.value, str) and self.value == word

    def _child(self, index: Any, key: str) -> "Given":
        return Given(self.value[index], key, self.file, (*self.path, index))

    def _as(self, kind: type[T], words: str) -> T:
        try:
            return msgspec.convert(self.value, kind)
        except msgspec.ValidationError:
            raise self.error(f"{self.key} must be {words}, not {self.value!r:.40}") from None


Keys = dict[str, Given]
"""The entries of one of a document's tables."""


def read_text(path: PathLike) -> str:
    """A text file, as any editor saves it."""
    try:
        return decoded(as_path(path).read_bytes())
    except OSError as error:
        raise unreadable(path, error) from None
    except InputError:
        raise InputError(f"{path} is not plain text; save it as UTF-8 text") from None


def read_toml(path: PathLike) -> Given:
    text = read_text(path)
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        hint = _syntax_hint(text.split("\n"), getattr(error, "lineno", None))
        raise InputError(f"{path} is not valid TOML: {error}; {hint}") from None
    except RecursionError:
        raise InputError(f"{path}: {_TOO_DEEP}") from None
    except ValueError:
        raise InputError(f"{path} has a number with thousands of digits; shorten it") from None
    return Given(document, file=_File(str(path), text, document))


def _syntax_hint(lines: list[str], number: int | None) -> str:
    # Before Python 3.14 the error has no line number, so any line that fails alone is suspect.
    for line in lines[number - 1 : number] if number else filter(_is_invalid, lines):
        for symptom, hint in _HINTS.items():
            if re.search(symptom, line):
                return hint
    return 'write each line as key = value, with text in "quotes" and lists in [brackets]'


def _is_invalid(line: str) -> bool:
    with contextlib.suppress(ValueError, RecursionError):
        tomllib.loads(line)
        return False
    return True
