"""A bundle's manifest.json. Its keys are only ever added to: every later release reads format 1."""

from __future__ import annotations

import hashlib
import json
import sys
import sysconfig
from pathlib import Path
from typing import Annotated, Any

import msgspec

FORMAT = 1
MANIFEST = "manifest.json"


class File(msgspec.Struct, frozen=True):
    name: Annotated[str, msgspec.Meta(pattern=r"^(solver|model)-\w+\.\w+$")]
    sha256: str


class Target(msgspec.Struct, frozen=True, kw_only=True):
    cpu: str  # as --cpu gave it
    machine: str
    features: list[str]
    python: str


class Manifest(msgspec.Struct, frozen=True, kw_only=True):
    format: int = FORMAT
    slqrt: str  # the release that built it
    name: str
    interface: int  # of the library and the layout
    target: Target
    library: File
    model: File
    task: dict[str, Any]  # a task file's tables, with nothing left to look up
    layout: dict[str, Any]

    def encode(self) -> bytes:
        content = json.loads(msgspec.json.encode(self, enc_hook=lambda array: array.tolist()))
        return (json.dumps(content | {"checksum": _checksum(content)}, indent=1) + "\n").encode()


def read_manifest(folder: Path) -> Manifest:
    try:
        content = json.loads(read_file(folder, MANIFEST))
    except (json.JSONDecodeError, UnicodeError, RecursionError):
        raise damaged(folder, f"{MANIFEST} is not JSON") from None
    if not isinstance(content, dict) or "slqrt" not in content:
        raise ValueError(f"{folder} is not a bundle, as its {MANIFEST} is not slqrt's: make one with `slqrt build`")
    if isinstance(content.get("format"), int) and content["format"] > FORMAT:
        raise ValueError(
            f"the bundle {folder} has format {content['format']}, and this slqrt reads up to {FORMAT}: upgrade slqrt"
        )
    if content.pop("checksum", None) != _checksum(content):
        raise damaged(folder, f"{MANIFEST} was changed; to change a setting, use --set")
    try:
        return msgspec.convert(content, Manifest)
    except msgspec.ValidationError as error:
        raise damaged(folder, f"{MANIFEST}: {error}") from None


def read_file(folder: Path, name: str, sha256: str | None = None) -> bytes:
    try:
        data = (folder / name).read_bytes()
    except FileNotFoundError:
        raise damaged(folder, f"{name} is missing") from None
    except OSError as error:
        raise ValueError(f"cannot read {folder / name}: {error.strerror}") from None
    if sha256 is not None and hashlib.sha256(data).hexdigest() != sha256:
        raise damaged(folder, f"{name} does not match its checksum")
    return data


def damaged(folder: Path, how: str) -> ValueError:
    return ValueError(f"the bundle {folder} is damaged ({how}): copy it again, or build it again")


def this_python() -> str:
    """Extension modules load only where this is the same."""
    threading = "t" if sysconfig.get_config_var("Py_GIL_DISABLED") else ""
    return f"{sys.implementation.name} {sys.version_info.major}.{sys.version_info.minor}{threading}"


def _checksum(content: dict[str, Any]) -> str:
    """Of the content and its order, so that line ends and indentation do not matter."""
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()
