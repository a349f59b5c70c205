"""Output to a stream whose encoding lacks some signs, as a redirected one on Windows does."""

import codecs
import sys
import unicodedata

_HANDLER = "jmoead.spell_out"
_SIGNS = {"−": "-", "–": "-", "≈": "~", "≤": "<=", "≥": ">=", "±": "+/-", "×": "x", "→": "->"}


def spell_out_missing_signs() -> None:
    """Has the standard streams print `≈` as `~`, `β` as `beta` and the rest as escapes."""
    codecs.register_error(_HANDLER, _spelt)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors=_HANDLER)


def print_file(text: str) -> None:
    """Prints text that is to be kept: in UTF-8, unless a person reads it on a terminal."""
    if sys.stdout.isatty() or not hasattr(sys.stdout, "buffer"):
        sys.stdout.write(text)
        return
    sys.stdout.flush()
    sys.stdout.buffer.write(text.encode())


def _spelt(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def _in_ascii(sign: str) -> str:
    name = unicodedata.name(sign, "")
    if name.startswith(("GREEK SMALL LETTER", "GREEK CAPITAL LETTER")) and name.count(" ") == 3:
        letter = name.split()[-1].lower().replace("lamda", "lambda")
        return letter.capitalize() if sign.isupper() else letter
    return _SIGNS.get(sign) or sign.encode("ascii", "backslashreplace").decode()
