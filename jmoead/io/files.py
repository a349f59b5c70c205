"""Writes files so that a crash or a full disk never damages what was there before."""

import contextlib
import glob
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from jmoead.errors import InputError

PathLike = str | os.PathLike[str]


def as_path(path: PathLike) -> Path:
    """`path` with `~` expanded."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in str(path):
        raise InputError(f"a path must be a file name, not {path!r:.40}")
    return Path(os.path.expanduser(path))


def unreadable(path: PathLike, error: OSError) -> InputError:
    return InputError(f"cannot read {path}: {error.strerror}; check the path")


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path`, whole, if the block ends without an error.

    Missing folders are made. A failure is an `OSError` that names `path`.
    """
    # A link stays a link: it is the file behind it that gets replaced.
    target = Path(os.path.realpath(as_path(path)))
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with open(draft, "xb") as file:
            # A file that its owner made private stays so. Windows could not delete a read-only one.
            if os.name == "posix":
                with contextlib.suppress(OSError):
                    shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def remove_drafts(path: PathLike) -> None:
    """Deletes what `replacing` left beside `path` when a process was killed during a write."""
    target = Path(os.path.realpath(as_path(path)))
    with contextlib.suppress(OSError):
        for draft in target.parent.glob(f".{glob.escape(target.name[:100])}.{'[0-9a-f]' * 8}.tmp"):
            draft.unlink()


def write_text(path: PathLike, text: str) -> None:
    """Replaces `path` with `text` in UTF-8."""
    with replacing(path) as file:
        file.write(text.encode(errors="replace"))


def check_writable(path: PathLike) -> None:
    """Refuses a file that could not be written, before any work is spent. It creates nothing."""
    target = Path(os.path.realpath(as_path(path)))
    try:
        # A name that is too long shows only here.
        with contextlib.suppress(FileNotFoundError, NotADirectoryError):
            target.stat()
        folder = next(parent for parent in target.parents if parent.exists())
        if target.exists() and not target.is_file():
            raise InputError(
                f"cannot write {path}: it is not an ordinary file; choose another name"
            )
        if not folder.is_dir():
            raise InputError(f"cannot write {path}: {folder} is a file; choose another folder")
        probe = folder / f".{secrets.token_hex(4)}.tmp"
        try:
            probe.write_bytes(b"\n")
        finally:
            with contextlib.suppress(OSError):
                probe.unlink()
    except StopIteration:
        raise InputError(f"cannot write {path}: it is a folder; name a file in it") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose another place") from None
