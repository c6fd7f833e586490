"""Reads TOML as people save it, and applies KEY=VALUE overrides."""

import codecs
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

_UNREADABLE = "\ufffd"
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+")


def read_text(path: Path) -> str:
    """UTF-8 or UTF-16, with any line ends. Bytes of another encoding become U+FFFD."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise ValueError(f"cannot read {path}: {error.strerror}") from None
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    return re.sub(r"\r+\n?", "\n", data.decode(encoding, errors="replace"))


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
        hint = "; write decimals with a point, not a comma" if _DECIMAL_COMMA.search(line) else ""
        raise ValueError(f"{path} is not valid TOML: {error}{line and ': '}{line}{hint}") from None
    if _UNREADABLE in repr(document):  # in a comment it does no harm
        raise ValueError(f"{path} has a key or a value that is not UTF-8: save the file as UTF-8")
    return document


def parse_overrides(overrides: Iterable[str]) -> dict[str, Any]:
    """Nested tables from texts such as solver.method=phr. A value that is not TOML is text."""
    document: dict[str, Any] = {}
    for override in overrides:
        key, equals, text = (part.strip() for part in override.partition("="))
        if not equals or not all(key.split(".")):
            raise ValueError(f"cannot use --set {override}: write KEY=VALUE, such as solver.method=phr")
        if _DECIMAL_COMMA.fullmatch(text):
            raise ValueError(f"cannot use --set {override}: write decimals with a point, and lists in brackets")
        value = _parse_value(text)
        for name in reversed(key.split(".")):
            value = {name: value}
        document = merge(document, value)
    return document


def merge(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in changes.items():
        nested = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = merge(base[key], value) if nested else value
    return merged


def _parse_value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        pass
    try:
        return float(text)  # TOML refuses .5 and 5.
    except ValueError:
        return text
