"""Keeps compiled programs on disk, under a digest of all that they depend on.

Loading one runs its code, so the folder is used only if nobody else can write to it.
"""

import contextlib
import os
import pickle
import sys
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
import platformdirs
from jax.experimental import serialize_executable

from jmoead.changes.fingerprint import Fingerprint
from jmoead.changes.machine import SOURCE, processor
from jmoead.io.files import replacing

_SWITCH = "JMOEAD_CACHE"
_MOST_BYTES = 500_000_000
_SUFFIX = ".program"


def cache_folder(name: str) -> Path | None:
    """A folder for compiled code, made if need be. None if the cache is off, or not ours alone."""
    chosen = os.environ.get(_SWITCH, "")
    is_off = chosen.lower() in ("off", "0", "false", "no")
    if is_off or not jax.config.jax_enable_compilation_cache:  # type: ignore[attr-defined]
        return None
    usual = platformdirs.user_cache_dir("jmoead", appauthor=False)
    folder = Path(os.path.expanduser(chosen or usual), name).absolute()
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        found = folder.stat()
    except OSError:
        return None
    is_shared = hasattr(os, "getuid") and (found.st_uid != os.getuid() or found.st_mode & 0o022)
    return None if is_shared else folder


def file_for(key: Any, devices: Sequence[Any]) -> Path | None:
    """Where the program with this key of plain data belongs, or None if the cache is off."""
    if (folder := cache_folder("programs")) is None:
        return None
    hardware = [(d.id, d.device_kind, d.client.platform_version) for d in devices]
    versions = sys.version, jax.__version__, jax.lib.__version__, np.__version__, SOURCE
    # Machine code may use any instruction that the processor has, and a home may be shared.
    whole = key, hardware, processor().features, versions, os.environ.get("XLA_FLAGS")
    return folder / (Fingerprint(whole).digest[:40] + _SUFFIX)


def load(file: Path, devices: Sequence[Any]) -> Any:
    """The stored program, or None. A damaged file is then written anew."""
    where = {"backend": devices[0].client, "execution_devices": devices}
    try:
        # The stream ends with a checksum, so nothing that is damaged gets as far as pickle.
        data = zlib.decompress(file.read_bytes())
        if b"lapack_" in data:
            # JAX loads LAPACK as it lowers a call to it. Without that, this program would crash.
            jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2, dtype=np.float32))
        program = serialize_executable.deserialize_and_load(*pickle.loads(data), **where)
    except Exception:
        return None
    with contextlib.suppress(OSError):
        os.utime(file)
    return program


def compiled(lowered: Any, options: dict[str, Any], file: Path | None) -> Any:
    """Compiles a program, and stores it at once: XLA cannot write one that has run a sort."""
    program = lowered.compile(options)
    if file is None:
        return program
    # A full disk, or a device whose programs cannot be stored, only costs time.
    with contextlib.suppress(Exception):
        data = zlib.compress(pickle.dumps(serialize_executable.serialize(program)), 1)
        with replacing(file) as draft:
            draft.write(data)
        _trim(file.parent)
    return program


def _trim(folder: Path) -> None:
    """Deletes the least recently used programs, and dead processes' drafts with them."""
    entries = []
    for path in folder.iterdir():
        with contextlib.suppress(OSError):
            if _SUFFIX in path.suffixes:
                entries.append((path.stat().st_mtime_ns, path.stat().st_size, path))
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        if (total := total + size) > _MOST_BYTES:
            path.unlink(missing_ok=True)
