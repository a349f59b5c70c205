"""The `jmoead` command.

Each of `COMMANDS` has a module here. Its docstring is its help, `add_arguments(parser)` declares
its flags, and `main(args)` returns an exit status or None. It reports bad input by raising
`InputError`.
"""

import atexit
import gc
import importlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from jmoead.cli._parser import Parser
from jmoead.core import interrupts
from jmoead.core.version import __version__
from jmoead.errors import InputError, unknown_name

COMMANDS = {
    "run": "optimise one problem with one algorithm, over one seed or many",
    "suggest": "print the next experiments, from a log of those so far",
    "score": "score a front that another tool wrote, or a stored result",
    "study": "compare algorithms on problems, and write a report",
    "reproduce": "run a paper's experiment, and put its published values beside ours",
    "benchmark": "check a GPU against the CPU, and time both",
    "list": "list the algorithms and problems, with their papers",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Runs a command. The status is 0, 1 for a failure, 2 for bad input, or 128 plus a signal."""
    words = [*(sys.argv[1:] if argv is None else argv)]
    for stream in (sys.stdout, sys.stderr):
        # On Windows, a redirected stream has a code page that lacks most signs.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    if argv is None:
        _collect_less()
    try:
        with warnings.catch_warnings(), interrupts.on_signals():
            warnings.showwarning = _show_warning
            status = _dispatch(words)
        sys.stdout.flush()
        return status
    except interrupts.STOPS as stop:
        print("; ".join(["jmoead: interrupted", *getattr(stop, "__notes__", ())]), file=sys.stderr)
        return interrupts.STATUS if isinstance(stop, KeyboardInterrupt) else int(stop.code or 1)
    except BrokenPipeError:
        # The reader has gone, as `head` does; Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (InputError, OSError) as error:
        if os.environ.get("JMOEAD_TRACEBACK"):
            raise
        named = isinstance(error, OSError) and error.filename
        message = f"{error.filename}: {error.strerror}" if named else str(error)  # type: ignore[union-attr]
        print("jmoead: error:", *message.splitlines()[:1], file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1


def _collect_less() -> None:
    """A short command would spend much of its time searching imported modules for garbage."""
    gc.freeze()
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)


def declare(name: str, parser: Parser) -> None:
    """Gives `parser` a command's help, flags and `main`."""
    command = importlib.import_module(f"{__name__}.{name}")
    parser.description = command.__doc__
    parser.set_defaults(main=command.main)
    command.add_arguments(parser)


def _dispatch(words: Sequence[str]) -> int:
    chosen = words[0] if words else "--help"
    if chosen == "help":
        return _dispatch([*words[1:2], "--help"])
    if chosen not in COMMANDS and not chosen.startswith("-"):
        raise unknown_name("command", chosen, COMMANDS)
    parser = Parser(
        prog="jmoead",
        description="Multi-objective optimisation by decomposition (the MOEA/D family) in JAX.",
        epilog="`jmoead COMMAND --help` gives a command's flags.",
    )
    parser.add_argument("--version", action="version", version=f"jmoead {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        subparser = subparsers.add_parser(name, help=summary)
        # Only this one is imported, so that no command waits for another's imports.
        if name == chosen:
            declare(name, subparser)
    try:
        args = parser.parse_args([chosen, *words[1:]] if chosen in COMMANDS else [chosen])
    except SystemExit as stop:
        return int(stop.code or 0)
    return args.main(args) or 0


def _show_warning(message: Any, *where: Any, **more: Any) -> None:
    print("jmoead: warning:", *str(message).split(), file=sys.stderr)
