"""A function of the user's that a plan names: a rival tool, or an indicator."""

import contextlib
import inspect
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from jmoead.changes.fingerprint import Fingerprint, SelfEdits, fingerprint
from jmoead.changes.revisions import versions_of
from jmoead.core import interrupts
from jmoead.documents.given import Given
from jmoead.errors import InputError, unknown_name
from jmoead.loading import cause_of, describe_failure, load_function, names_a_file

_BY_NAME = inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY
# A second study in this process reads the plan anew, but meets the same functions.
_self_edits = SelfEdits()


class UserFunction:
    """A function that is called with `arguments` in order, and with settings by name.

    Attributes:
        spec: How the plan names it.
        defaults: Its settings that have a default value.
        keywords: The names of all its settings.
        versions: Those of the installed packages that it uses.
    """

    def __init__(self, given: Given, folder: Path, arguments: tuple[str, ...]) -> None:
        value, self._arguments = given.value, arguments
        if isinstance(value, str) and names_a_file(value):
            with given.blamed():
                self._fn: Callable[..., Any] = load_function(value, folder)
            self.spec, self.name = value, value.rpartition(":")[2]
        elif callable(value):
            self._fn = value
            self.spec = self.name = getattr(value, "__name__", type(value).__name__)
        else:
            raise given.error(f'function must be "file.py:name", not {value!r:.40}')
        try:
            self._signature = inspect.signature(self._fn)
            bound = self._signature.bind_partial(*arguments).arguments
        except (TypeError, ValueError):
            raise given.error(
                f"{self.spec} must take ({', '.join(arguments)}), and then any settings by name"
            ) from None
        rest = [p for p in self._signature.parameters.values() if p.name not in bound]
        self.keywords = [p.name for p in rest if p.kind in _BY_NAME]
        self.defaults = {p.name: p.default for p in rest if p.default is not p.empty}
        self._takes_any = any(p.kind is p.VAR_KEYWORD for p in rest)
        found = Fingerprint(self._fn, ordered=True)
        self._digest = _self_edits.original(found.digest)
        self.versions = versions_of(found.packages | found.imported)

    def check(self, settings: Mapping[str, Any]) -> None:
        """Refuses settings that the function could not be called with."""
        for key in settings:
            if key not in self.keywords and not self._takes_any:
                known = ", ".join([*self._arguments, *self.keywords])
                raise unknown_name(f"{self.spec} setting", key, self.keywords, f"it takes {known}")
        try:
            self._signature.bind(*self._arguments, **settings)
        except TypeError as error:
            raise InputError(f"{self.spec} cannot be called ({error}); mend its entry") from None

    def digest(self, *settings: Any) -> str:
        """Changes with its code, with the data and the packages that this reaches, and these."""
        return fingerprint(self._digest, self.versions, *settings)

    def __call__(self, *arguments: Any, **settings: Any) -> Any:
        """Any failure becomes an `InputError` of one line, with the user's line if there is one."""
        try:
            return self._fn(*arguments, **settings)
        except interrupts.STOPS:
            raise
        except (Exception, SystemExit) as error:
            file = getattr(getattr(self._fn, "__code__", None), "co_filename", None)
            cause = file and describe_failure(error, file)
            raise InputError(cause or cause_of(error)) from error

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Takes what the function does to its own data, as to a log, for no change."""
        try:
            yield
        finally:
            _self_edits.note(self._digest, Fingerprint(self._fn, ordered=True).digest)
