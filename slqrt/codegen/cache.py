"""The per-user cache of built files. An entry appears by one atomic rename, and counts only if its checksum fits."""

from __future__ import annotations

import hashlib
import os
import re
import shutil
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from slqrt.errors import BuildError

KEEP_DAYS = 60  # since an entry's last use, which is its folder's modification time


def cache_folder() -> Path:
    if chosen := os.environ.get("SLQRT_CACHE"):
        return Path(chosen).expanduser().absolute()
    import platformdirs

    return platformdirs.user_cache_path("slqrt")


def digest(*parts: str | bytes) -> str:
    hashes = (hashlib.sha256(part.encode() if isinstance(part, str) else part).digest() for part in parts)
    return hashlib.sha256(b"".join(hashes)).hexdigest()[:32]


def cached(key: str, name: str, make: Callable[[Path], None]) -> Path:
    """The entry's file, which `make` writes if it is missing. `make` may use its folder for scratch files."""
    entry = cache_folder() / key / name
    with suppress(OSError):  # it may be new, or read-only
        os.utime(entry.parent)
    if _is_whole(entry):
        return entry
    from filelock import FileLock  # the kernel releases its lock when a builder is killed

    try:
        entry.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(entry.parent / "lock"):
            if not _is_whole(entry):
                _build(entry, make)
        _prune(cache_folder())
    except OSError as error:
        raise BuildError(f"the cache cannot be written ({error}): set SLQRT_CACHE to a folder that can") from None
    return entry


def _checksum_file(entry: Path) -> Path:
    return entry.with_name(f"{entry.name}.sum")


def _is_whole(entry: Path) -> bool:
    """Loading a library that was cut short would kill the process."""
    try:
        return _checksum_file(entry).read_bytes() == digest(entry.read_bytes()).encode()
    except OSError:
        return False


def _build(entry: Path, make: Callable[[Path], None]) -> None:
    entry.parent.mkdir(exist_ok=True)  # it may have been pruned during the wait for the lock
    for abandoned in entry.parent.glob("building-*"):
        shutil.rmtree(abandoned, ignore_errors=True)
    with tempfile.TemporaryDirectory(prefix="building-", dir=entry.parent, ignore_cleanup_errors=True) as scratch:
        made = Path(scratch) / entry.name
        make(made)
        _checksum_file(entry).write_text(digest(made.read_bytes()))
        made.replace(entry)


def _prune(cache: Path) -> None:
    """A process that has loaded a library keeps it when its file is removed."""
    from filelock import FileLock

    for folder in cache.iterdir():
        with suppress(OSError):  # also filelock's Timeout: someone is building there
            if _is_idle(folder) and _is_ours(folder):
                with FileLock(folder / "lock", timeout=0):
                    shutil.rmtree(folder)


def _is_idle(folder: Path) -> bool:
    return time.time() - folder.stat().st_mtime > KEEP_DAYS * 86_400


def _is_ours(folder: Path) -> bool:
    """SLQRT_CACHE may name a folder that holds other things too."""
    if not re.fullmatch(r"[\da-f]{32}", folder.name) or folder.is_symlink():
        return False
    names = {path.name for path in folder.iterdir()}
    return all(re.fullmatch(r"lock|building-.*|.*\.sum", name) or f"{name}.sum" in names for name in names)
