"""Finds the user's own problems and algorithms by `file.py:name`."""

import contextlib
import hashlib
import importlib.util
import inspect
import os
import re
import sys
import time
import traceback
from collections.abc import Callable, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from jmoead import algorithms, problems
from jmoead.changes.code import package_of
from jmoead.engines.algorithm import Algorithm
from jmoead.errors import InputError, first_line, unknown_name
from jmoead.evaluation.problem import Problem
from jmoead.io.files import PathLike, as_path, unreadable

T = TypeVar("T")

# For each folder with a loaded file: the modules that were there before, and when it was read.
_folders: dict[Path, tuple[frozenset[str], int]] = {}


def names_a_file(spec: str) -> bool:
    """Whether `spec` is `file.py:name` or `file.py`, and not a built-in id."""
    return spec.endswith(".py") or ".py:" in spec


def split(spec: str, folder: PathLike = ".") -> tuple[Path, str]:
    """The file of `file.py:name`, relative to `folder`, and the name, which may be empty."""
    file, name = (spec, "") if spec.endswith(".py") else spec.rsplit(":", 1)
    return Path(folder) / as_path(file), name


def load_problem(
    spec: str, settings: Mapping[str, Any] | None = None, folder: PathLike = "."
) -> Problem:
    """The problem with this id, or the one that `file.py:name` holds or returns.

    Args:
        spec: An id or `file.py:name`. The name may be left out if the file has one problem.
        settings: Keywords for `problems.get`, or for the user's function.
        folder: Where a relative file is looked for.
    """
    settings = dict(settings or {})
    if not names_a_file(spec):
        if "name" in settings:
            raise InputError(f"{spec} has no setting 'name'; leave it out")
        return problems.get(spec, **settings)
    problem, name, unused = _build(spec, Problem, settings, folder)
    for setting, value in unused.items():
        if setting not in ("n_var", "n_obj") or getattr(problem, setting) != value:
            raise InputError(
                f"{spec} has no setting {setting!r}; make {name} a function that takes it and "
                "returns the Problem",
                about=setting,
            )
    return problem if problem.name else problem.replace(name=name)


def load_algorithm(
    spec: str, settings: Mapping[str, Any] | None = None, folder: PathLike = "."
) -> Algorithm[Any]:
    """The algorithm with this id, or the one that `file.py:name` holds or returns.

    Settings that the user's function does not take go to `configure`.
    """
    settings = dict(settings or {})
    if not names_a_file(spec):
        return algorithms.get(spec, **settings)
    algorithm, name, unused = _build(spec, Algorithm, settings, folder)  # type: ignore[type-abstract]
    # A recipe's changed copy still has the recipe's id, under which it must not be reported.
    if algorithm.name == "custom" or algorithm.name in algorithms.names():
        algorithm = algorithm.replace(name=name)
    return algorithm.configure(**unused) if unused else algorithm


def load_function(spec: str, folder: PathLike = ".") -> Callable[..., Any]:
    """The function that `file.py:name` names."""
    file, name = split(spec, folder)
    members = vars(_module(file))
    known = [key for key, value in members.items() if callable(value)]
    if name not in known:
        raise unknown_name(f"function in {file}:", name, known, f"name one, as in {file}:NAME")
    return members[name]


def describe_failure(error: BaseException, file: PathLike) -> str | None:
    """One line for an exception that passed through the user's `file`, or else None."""
    path = Path(file).resolve()
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if Path(frame.filename).resolve() == path]
    # An error from a worker process has its frames only as text.
    lines += re.findall(rf'File "{re.escape(str(path))}", line (\d+)', str(error.__cause__))
    message = first_line(error)
    if isinstance(error, SyntaxError) and Path(error.filename or "").resolve() == path:
        lines, message = [error.lineno], error.msg
    if not lines:
        return None
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return f"{file}, line {lines[-1]}: {kind}{message}"


def _build(
    spec: str, kind: type[T], settings: dict[str, Any], folder: PathLike
) -> tuple[T, str, dict[str, Any]]:
    """The object, its name, and the settings that building it did not use."""
    file, name = split(spec, folder)
    members = vars(_module(file))
    ready = [key for key, value in members.items() if isinstance(value, kind)]
    listed = f"it holds {', '.join(ready)}" if ready else f"it holds no {kind.__name__}"
    if not name and len(ready) != 1:
        raise InputError(f"say which {kind.__name__} to use, as in {file}:NAME; {listed}")
    name = name or ready[0]
    if name not in members:
        known = [key for key in members if key in ready or callable(members[key])]
        raise unknown_name(f"name in {file}:", name, known, listed)
    found = members[name]
    if callable(found) and not isinstance(found, kind):
        signature = inspect.signature(found)
        takes_all = any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values())
        taken = {k: v for k, v in settings.items() if takes_all or k in signature.parameters}
        try:
            signature.bind(**taken)
        except TypeError as error:
            raise InputError(
                f"{spec} cannot be called ({error}); name a {kind.__name__}, or a function that "
                f"returns one; {listed}"
            ) from None
        try:
            found = found(**taken)
        except Exception as error:
            raise InputError(describe_failure(error, file) or f"{spec}: {error}") from error
        settings = {key: value for key, value in settings.items() if key not in taken}
    if not isinstance(found, kind):
        raise InputError(
            f"{spec} gives {type(found).__name__}; name a {kind.__name__}, or a function that "
            "returns one"
        )
    return found, name, settings


def _module(file: Path) -> ModuleType:
    """Runs the file once for each content, with its folder importable, as `python file.py` does."""
    try:
        source = file.read_bytes()
    except OSError as error:
        raise unreadable(file, error) from None
    path = file.resolve()
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    _forget_edited_modules(path.parent)
    name = _module_name(path)
    if getattr(sys.modules.get(name), "__source__", None) == source:
        return sys.modules[name]
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        # Not through the loader, whose bytecode cache misses an edit made within the same second.
        exec(compile(source, str(path), "exec"), vars(module))
    except (Exception, SystemExit) as error:
        del sys.modules[name]
        raise InputError(describe_failure(error, file) or f"{file}: {error}") from error
    vars(module)["__source__"] = source
    return module


def _forget_edited_modules(folder: Path) -> None:
    """If a module that loading brought in from `folder` was edited, all of them are read again."""
    now = time.time_ns()
    earlier, since = _folders.setdefault(folder, (frozenset(sys.modules), now))
    files, edited = {}, []
    for name in sys.modules.keys() - earlier:
        file = getattr(sys.modules[name], "__dict__", {}).get("__file__") or ""
        if file.startswith(f"{folder}{os.sep}") and file.endswith(".py") and not package_of(name):
            files[name] = file
            with contextlib.suppress(OSError):
                stamps = os.stat(file)
                edited += [file] * any(
                    since < t <= now for t in (stamps.st_mtime_ns, stamps.st_ctime_ns)
                )
    if not edited:
        return
    _folders[folder] = earlier, now
    for name in files:
        del sys.modules[name]
    for file in edited:
        # Python's bytecode cache misses an edit made within the same second.
        with contextlib.suppress(OSError):
            os.remove(importlib.util.cache_from_source(file))
    importlib.invalidate_caches()


def _module_name(path: Path) -> str:
    """The file's own name, by which worker processes can import it, unless that is taken."""
    try:
        found = importlib.util.find_spec(path.stem) if path.stem.isidentifier() else None
    except ValueError:
        found = None
    if found and found.origin and Path(found.origin).resolve() == path:
        return path.stem
    return "_jmoead_user_" + hashlib.sha256(bytes(path)).hexdigest()[:12]
