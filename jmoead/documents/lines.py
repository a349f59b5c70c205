"""Finds the line of a value by a plain search, since `tomllib` keeps no positions."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

_QUOTE = "[\"']?"


def line_of(text: str, document: Any, path: Sequence[str | int]) -> int | None:
    """Returns the line of the value at `path`, or else of the nearest table or list around it."""
    text = re.sub(r"(?m)^[ \t]*#.*", "", text)
    place, holder, key = None, document, ""
    for step in path:
        if isinstance(step, str):
            found, key = _key_place(text, step, place), step
        elif isinstance(holder, list):
            found = _item_place(text, key, holder[: step + 1], place or 0)
        else:
            break
        if found is None:
            break
        place, holder = found, holder[step]
    return None if place is None else text.count("\n", 0, place) + 1


def _key_place(text: str, key: str, table: int | None) -> int | None:
    name = rf"({_QUOTE}{re.escape(key)}{_QUOTE})[ \t]*[=.\]]"
    # Under a heading a key begins its line, and in braces it follows the table's start.
    if table is None or text[text.rfind("\n", 0, table) + 1 : table].lstrip().startswith("["):
        pattern = rf"(?m)^[ \t]*(?:\[+[ \t]*(?:[\w-]+\.)*)?{name}"
    else:
        pattern = rf"[{{,.]\s*{name}"
    match = re.compile(pattern).search(text, table or 0)
    return match.start(1) if match else None


def _item_place(text: str, key: str, items: Sequence[Any], start: int) -> int | None:
    """Returns the place of the last of `items`, which begin the list under `key` at `start`."""
    heading = rf"(?m)^[ \t]*\[\[\s*({re.escape(key)})\s*\]\]"
    headings = [match.start(1) for match in re.finditer(heading, text)]
    if start in headings:
        return headings[len(items) - 1] if len(items) <= len(headings) else None
    place = start + len(key)
    for item in items:
        if isinstance(item, Mapping):
            pattern = rf"\{{\s*{_QUOTE}{re.escape(next(iter(item), ''))}"
        else:
            pattern = rf"(?<![\w.-]){re.escape(str(item))}(?![\w.-])"
        if not (match := re.compile(pattern).search(text, place + 1)):
            return None
        place = match.start()
    return place
