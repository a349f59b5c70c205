"""Finds installed fonts for the letters that a figure's own font lacks, such as Chinese ones."""

import functools
import warnings
from typing import Any

# matplotlib's own font of placeholder boxes, which claims every letter.
_LAST_RESORT = "Last Resort"


class MissingFontWarning(UserWarning):
    """No installed font has some letter of a label."""


def fit(artist: Any) -> Any:
    """Adds fonts to those texts of the axes or figure that need them, and returns it."""
    from matplotlib.font_manager import findfont, fontManager
    from matplotlib.text import Text

    lacking: set[str] = set()
    for text in artist.findobj(lambda one: isinstance(one, Text) and not one.get_text().isascii()):
        font, families = text.get_fontproperties().copy(), [*text.get_fontfamily()]
        missing = {letter for letter in text.get_text() if letter.isprintable()}
        for family in families:
            font.set_family(family)
            missing -= _letters(findfont(font), frozenset(missing))
        if not missing:
            continue
        # A font with all the letters comes first, so that one word is in one font.
        fonts = sorted({(one.name, one.fname) for one in fontManager.ttflist})
        offers = {name: _letters(path, frozenset(missing)) for name, path in fonts}
        for name in sorted(offers, key=lambda name: _preference(name, offers[name])):
            if offers[name] & missing:
                families.append(name)
                lacking |= missing if name.startswith(_LAST_RESORT) else set()
                missing = missing - offers[name]
        lacking |= missing
        text.set_fontfamily(families)
    if lacking:
        warnings.warn(
            f"no installed font has {''.join(sorted(lacking)):.10}, so the figure shows boxes; "
            "install one such as Noto Sans CJK, and delete matplotlib's font cache",
            MissingFontWarning,
            stacklevel=3,
        )
    return artist


def _preference(name: str, letters: frozenset[str]) -> tuple[bool, int, bool]:
    return name.startswith(_LAST_RESORT), -len(letters), "Sans" not in name


@functools.lru_cache(maxsize=1 << 14)
def _letters(path: str, wanted: frozenset[str]) -> frozenset[str]:
    """Those of the letters that the font file has."""
    from matplotlib.font_manager import get_font

    try:
        font = get_font(path)
    except (OSError, RuntimeError):
        return frozenset()
    return frozenset(letter for letter in wanted if font.get_char_index(ord(letter)))
