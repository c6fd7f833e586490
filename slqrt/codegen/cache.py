"""The per-user cache of built files. An entry appears by one atomic rename, so it is whole or absent."""

from __future__ import annotations

import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

from slqrt.errors import BuildError


def cache_folder() -> Path:
    if chosen := os.environ.get("SLQRT_CACHE"):
        return Path(chosen).absolute()
    import platformdirs

    return platformdirs.user_cache_path("slqrt")


def digest(*parts: str | bytes) -> str:
    hashes = (hashlib.sha256(part.encode() if isinstance(part, str) else part).digest() for part in parts)
    return hashlib.sha256(b"".join(hashes)).hexdigest()[:32]


def cached(key: str, name: str, make: Callable[[Path], None]) -> Path:
    """The entry's file, which `make` writes if it is missing. `make` may use its folder for scratch files."""
    entry = cache_folder() / key / name
    if entry.exists():
        return entry
    from filelock import FileLock  # the kernel releases its lock when a builder is killed

    try:
        entry.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(entry.parent / "lock"):
            if not entry.exists():
                _build(entry, make)
    except OSError as error:
        raise BuildError(f"the cache cannot be written ({error}): set SLQRT_CACHE to a folder that can") from None
    return entry


def _build(entry: Path, make: Callable[[Path], None]) -> None:
    for abandoned in entry.parent.glob("building-*"):
        shutil.rmtree(abandoned, ignore_errors=True)
    with tempfile.TemporaryDirectory(prefix="building-", dir=entry.parent, ignore_cleanup_errors=True) as scratch:
        made = Path(scratch) / entry.name
        make(made)
        with made.open("rb") as file:
            os.fsync(file.fileno())  # robots lose power
        made.replace(entry)
