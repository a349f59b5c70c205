"""The source and the processor that this process runs with."""

import contextlib
import functools
import hashlib
import itertools
import platform
from pathlib import Path
from typing import NamedTuple

_FILES = sorted(Path(__file__).parents[1].rglob("*.py"))
# Now, because a later edit does not change the code that is running.
SOURCE = hashlib.sha256(b"".join(file.read_bytes() for file in _FILES)).hexdigest()[:16]
"""A digest of this package. An edited checkout keeps its version number, but not this."""


class Processor(NamedTuple):
    """`features` are the instructions that it has, or the machine's name where none are listed."""

    name: str
    features: str


@functools.cache
def processor() -> Processor:
    listed = {}
    with contextlib.suppress(OSError), open("/proc/cpuinfo") as lines:
        for line in itertools.takewhile(str.strip, lines):
            key, _, value = line.partition(":")
            listed[key.strip()] = value.strip()
    features = listed.get("flags") or listed.get("Features")
    return Processor(
        listed.get("model name", platform.machine()),
        features or platform.node() + platform.machine(),
    )
