"""What has happened since a checkpoint was written: a line of JSON for each event.

The first line is `{"journal": 3, "of": token, "after": count, "id": ...}`, with the checkpoint's
token and its count of events. Each event has the next `number`. Lines are only ever added, so
reading needs no lock, and one that a kill or a full disk cut short is skipped. Version 3 adds
the event `recorded`, which holds whole rows of the table.
"""

import contextlib
import json
import os
import secrets
import shutil
from pathlib import Path
from typing import Any, NamedTuple

from jmoead.errors import InputError
from jmoead.storage.migrations import migrate

_VERSION = 3

Event = dict[str, Any]


class Place(NamedTuple):
    """How far a journal has been read. `head` is its first line, which no other journal has."""

    head: bytes = b""
    offset: int = 0


class Tail(NamedTuple):
    """The events after some place, with the `token` and the count `after` which they belong."""

    token: str | None
    after: int
    events: list[Event]
    place: Place


def path_beside(checkpoint: Path) -> Path:
    return Path(f"{os.path.realpath(checkpoint)}.journal")


def read(path: Path, place: Place) -> Tail:
    """Returns the events after `place`, or all if this is another journal; none if it is absent."""
    nothing = Tail(None, 0, [], Place())
    try:
        file = open(path, "rb")  # noqa: SIM115
    except FileNotFoundError:
        return nothing
    with file:
        if (head := file.readline()) != place.head:
            place = Place(head, len(head))
        file.seek(place.offset)
        text = file.read()
    if not head.endswith(b"\n") or "journal" not in (header := _parsed(head)):
        return nothing
    if (version := header["journal"]) > _VERSION:
        raise InputError(f"{path} is in a newer format; upgrade jmoead")
    if version == _VERSION:
        # The rest is still being written, or was cut short.
        text = text[: text.rfind(b"\n") + 1]
        place = Place(head, place.offset + len(text))
    else:
        # Nothing may be added to it.
        place = Place()
    header["events"] = list(filter(None, map(_parsed, text.splitlines())))
    header, _ = migrate("journal", _VERSION, version, header, {})
    return Tail(header["of"], header["after"], header["events"], place)


def begin(path: Path, token: str, after: int) -> Place:
    """Replaces any journal by an empty one, which is as private as its checkpoint."""
    head = _line({"journal": _VERSION, "of": token, "after": after, "id": secrets.token_hex(8)})
    with open(path, "wb") as file:
        with contextlib.suppress(OSError):
            shutil.copymode(path.with_suffix(""), path)
        file.write(head)
    return Place(head, len(head))


def append(path: Path, place: Place, event: Event, *, to_disk: bool) -> Place:
    """Adds an event after `place`, the last whole line. `to_disk` outlasts a power failure."""
    line = _line(event)
    with open(path, "r+b") as file:
        if file.seek(0, os.SEEK_END) > place.offset:
            # A line that lacks only its end must not become whole.
            line = b"!\n" + line
        file.write(line)
        file.flush()
        if to_disk:
            os.fsync(file.fileno())
        return Place(place.head, file.tell())


def _parsed(line: bytes) -> Event:
    try:
        data = json.loads(line)
    except ValueError:
        return {}
    return data if isinstance(data, dict) else {}


def _line(data: dict[str, Any]) -> bytes:
    return json.dumps(data, default=lambda array: array.tolist()).encode() + b"\n"
