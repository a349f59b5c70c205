"""A plan's raw values, each of which remembers the line it came from."""

import contextlib
import dataclasses
import difflib
import re
import tomllib
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from jmoead.errors import InputError, unknown_name
from jmoead.io.files import PathLike, as_path, unreadable
from jmoead.io.reading.sources import decoded

_TOKEN = re.compile(
    r"""\#[^\n]* | \"\"\"(?:\\.|[^\\])*?\"{3,5} | '''.*?'{3,5} | "(?:\\.|[^"\\])*" | '[^']*'
    | [\[\]{}=,] | [^\s\[\]{}=,\#"']+""",
    re.VERBOSE | re.DOTALL,
)
_DEEPEST = 20
_LONGEST_LIST = 10**6
_TOO_DEEP = f"lists and tables are nested more than {_DEEPEST} deep; write the plan flatter"
_HINTS = {
    "\N{NO-BREAK SPACE}": "replace the line's no-break spaces with ordinary ones",
    "^```": "delete the Markdown fence lines",
    "[“”‘’]": "use straight quotes",
    r"=\s*\d+[,' ]\d": "write numbers as 25000 or 0.5, without commas or spaces",
    r"\\": "write paths with forward slashes",
}


@dataclasses.dataclass(frozen=True, eq=False)
class Given:
    """One value of a plan.

    Attributes:
        key: The key that it stands under.
        file: The plan's file, or "" for a plan given in Python.
        lines: Shaped like `value`, with a line number for each leaf; None if they are unknown.
    """

    value: Any
    key: str = "the plan"
    file: str = ""
    lines: Any = None

    def error(self, cause: object) -> InputError:
        """An error that says where this value stands."""
        line = _first_line(self.lines)
        place = f"{self.file}, line {line}: " if line else f"{self.file}: " if self.file else ""
        return InputError(" ".join(f"{place}{cause}".splitlines()))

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
        if not isinstance(self.value, Mapping):
            raise self._wrong("a table of keys and values")
        found = {str(key): self._child(key, str(key)) for key in self.value}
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
        if isinstance(self.value, bool) or not isinstance(self.value, str | int):
            raise self._wrong("text in quotes")
        if not str(self.value).strip():
            raise self.error(f"{self.key} is blank; write something or leave it out")
        return str(self.value)

    def flag(self) -> bool:
        if not isinstance(self.value, bool):
            raise self._wrong("true or false")
        return self.value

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
        lines = self.lines[index] if isinstance(self.lines, dict | list) else self.lines
        return Given(self.value[index], key, self.file, lines)

    def _wrong(self, expected: str) -> InputError:
        return self.error(f"{self.key} must be {expected}, not {self.value!r:.40}")


Keys = dict[str, Given]
"""The entries of one of a plan's tables."""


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
        plan = Given(tomllib.loads(text), file=str(path))
    except tomllib.TOMLDecodeError as error:
        hint = _syntax_hint(text.split("\n"), getattr(error, "lineno", None))
        raise InputError(f"{path} is not valid TOML: {error}; {hint}") from None
    except RecursionError:
        raise InputError(f"{path}: {_TOO_DEEP}") from None
    except ValueError:
        raise InputError(f"{path} has a number with thousands of digits; shorten it") from None
    plan.check_depth()
    return dataclasses.replace(plan, lines=_line_numbers(text))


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


def _line_numbers(text: str) -> Any:
    """The document with each value replaced by its line number, as `tomllib` keeps no positions."""
    brackets: list[str] = []
    previous, line, counted = "", 1, 0

    def numbered(match: re.Match[str]) -> str:
        nonlocal previous, line, counted
        token = match[0]
        if token.startswith("#"):
            return token
        is_value, previous = previous == "=" or brackets[-1:] == ["list"], token
        if token in ("[", "{"):
            brackets.append("list" if token == "[" and is_value else "table")
        elif token in ("]", "}"):
            del brackets[-1:]
        elif is_value and token != ",":
            line, counted = line + text.count("\n", counted, match.start()), match.start()
            return str(line)
        return token

    try:
        return tomllib.loads(_TOKEN.sub(numbered, text))
    except tomllib.TOMLDecodeError:
        return None


def _first_line(lines: Any) -> int | None:
    if isinstance(lines, dict | list):
        inner = map(_first_line, lines.values() if isinstance(lines, dict) else lines)
        return min(filter(None, inner), default=None)
    return lines
