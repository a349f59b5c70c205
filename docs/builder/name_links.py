"""Links the public names in a page's code spans to their entries in the reference."""

import collections
import inspect
import posixpath
import re
from collections.abc import Iterator, Mapping
from typing import Any

import reference

from jmoead import cli

# Blocks of code, headings and links come first, so that the spans inside them are passed over.
_PIECE = re.compile(
    r"^(?P<fence>`{3,}).*?^(?P=fence)|(?P<heading>^#+ [^\n]*)|\[(?:[^][`]|`[^`]*`)*\]\([^)]*\)"
    r"|`(?P<code>[^`]+)`",
    re.DOTALL | re.MULTILINE,
)
_NAME = re.compile(r"(jmoead \w+)(?: .*)?|([\w.]+)(\(.*\))?", re.DOTALL)


def entries(pages: Mapping[str, str]) -> dict[str, str]:
    """The address of each way to write a public name. One that ends in "(" must be called."""
    found: dict[str, set[str]] = collections.defaultdict(set)
    keywords: set[str] = set()
    for place, markdown in pages.items():
        for module in reference.MARK.findall(markdown):
            if module == reference.COMMANDS:
                for name in cli.COMMANDS:
                    found[f"jmoead {name}"].add(f"{place}#jmoead-{name}")
                continue
            if "." in module:
                found[module].add(place)
            for name, path, value in reference.public_names(module):
                keywords.update(_keywords(value))
                for spelling, anchor in _spellings(module, name, path, value):
                    found[spelling].add(f"{place}#{anchor}")
    # Alone, a word such as `target` more often means the keyword.
    return {
        spelling: address
        for spelling, (address, *others) in found.items()
        if not others and spelling not in keywords
    }


def linked(markdown: str, place: str, addresses: Mapping[str, str]) -> str:
    """The page with a link on the first mention of each name in each section."""
    seen: set[str] = set()

    def link(piece: re.Match[str]) -> str:
        if piece["heading"]:
            seen.clear()
        if not (name := _NAME.fullmatch(piece["code"] or "")):
            return piece[0]
        address = addresses.get(name[1] or name[2]) or (name[3] and addresses.get(f"{name[2]}("))
        if not address or address in seen:
            return piece[0]
        seen.add(address)
        return f"[{piece[0]}]({posixpath.relpath(address, posixpath.dirname(place) or '.')})"

    return _PIECE.sub(link, markdown)


def _spellings(module: str, name: str, path: str, value: Any) -> Iterator[tuple[str, str]]:
    is_top = module == "jmoead"
    yield f"{module}.{name}", path
    yield f"{module.removeprefix('jmoead.')}.{name}", path
    # A submodule's functions have names like `front` and `igd`, which are also keys and ids.
    yield name if is_top or inspect.isclass(value) else f"{name}(", path
    if not inspect.isclass(value):
        return
    for member, own in {**inspect.get_annotations(value), **vars(value)}.items():
        if member.startswith("_"):
            continue
        # A field is described in the entry of its class.
        has_entry = (inspect.isroutine(own) or isinstance(own, property)) and own.__doc__
        anchor = f"{path}.{member}" if has_entry else path
        for owner in (f"{module}.{name}", name, name.lower()):
            yield f"{owner}.{member}", anchor
        if is_top and has_entry:
            yield f"{member}(", anchor


def _keywords(value: Any) -> list[str]:
    try:
        return [*inspect.signature(value).parameters]
    except (TypeError, ValueError):
        return []
