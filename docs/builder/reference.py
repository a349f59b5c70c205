"""Writes the reference: a directive for each public name, and each command's help."""

import dataclasses
import importlib
import inspect
import os
import re
from collections.abc import Iterator
from typing import Any

from jmoead import algorithms, cli, parts
from jmoead.algorithms.registry import RECIPES
from jmoead.cli._parser import Parser
from jmoead.core import shapes

MARK = re.compile(r"<!-- reference: (\S+) -->")
COMMANDS = "commands"


def filled(markdown: str) -> str:
    """The page with each mark replaced by what it stands for."""
    return MARK.sub(lambda mark: _reference(mark[1]), markdown)


def public_names(module: str) -> Iterator[tuple[str, str, Any]]:
    """Each public name, the path by which mkdocstrings finds it, and its object."""
    imported = importlib.import_module(module)
    for name in sorted(imported.__all__, key=str.lower):
        value = getattr(imported, name)
        if not inspect.ismodule(value):
            # Read without importing, `algorithms.auto` is the file and not the recipe in it.
            is_hidden = getattr(value, "__module__", None) == f"{module}.{name}"
            yield name, f"{module}.{name}.{name}" if is_hidden else f"{module}.{name}", value


def _reference(module: str) -> str:
    if module == COMMANDS:
        return "\n".join(_commands())
    sections = [_directive(module, members=False, show_root_heading=False)]
    is_typed = module in ("jmoead.algorithms", "jmoead.parts")
    if is_typed:
        sections.append(_shapes())
    for name, path, value in public_names(module):
        settings = _settings(value)
        # A recipe is written without arguments, and gets them from its decorator.
        is_recipe = bool(settings) and inspect.isfunction(value)
        shown = dict.fromkeys(["show_signature", "separate_signature"], not is_recipe)
        shown["show_signature_annotations"] = shown["show_bases"] = is_typed
        # The search finds an entry by its heading.
        sections.append(_directive(path, heading=f"{module}.{name}", toc_label=name, **shown))
        if is_recipe:
            its_id = value().name
            sections.append(f"**Id:** `{its_id}` ({RECIPES[its_id].paper})\n")
        if settings:
            sections.append(f"**Settings:** {', '.join(settings)}\n")
    return "\n".join(sections)


def _directive(path: str, **options: Any) -> str:
    lines = (f"      {key}: {value}\n" for key, value in options.items())
    return f"::: {path}\n    options:\n{''.join(lines)}"


def _shapes() -> str:
    rows = (
        f"| `{name}` | {alias.__metadata__[0]} |\n"
        for name, alias in vars(shapes).items()
        if hasattr(alias, "__metadata__")
    )
    return f"{shapes.__doc__}\n\n| Annotation | Shape |\n|---|---|\n{''.join(rows)}"


def _settings(value: Any) -> list[str]:
    """A recipe's or a part's keywords with their defaults, which exist only once it is imported."""
    is_class = inspect.isclass(value) and issubclass(value, parts.Part | algorithms.Algorithm)
    if not (is_class or (inspect.isfunction(value) and hasattr(value, "__signature__"))):
        return []
    return [
        f"`{name}`" if setting.default is setting.empty else f"`{name}={_short(setting.default)}`"
        for name, setting in inspect.signature(value).parameters.items()
    ]


def _short(default: Any) -> str:
    if isinstance(default, tuple):
        return f"({', '.join(map(_short, default))})"
    return type(default).__name__ if dataclasses.is_dataclass(default) else repr(default)


def _commands() -> Iterator[str]:
    os.environ["COLUMNS"] = "100"
    for name in cli.COMMANDS:
        parser = Parser(prog=f"jmoead {name}")
        parser.color = False
        cli.declare(name, parser)
        yield f"## jmoead {name}\n\n```text\n{parser.format_help()}```\n"
