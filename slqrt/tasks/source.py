"""Finds and calls the Python function that a task file names."""

from __future__ import annotations

import importlib
import runpy
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

from slqrt._checks import unknown
from slqrt.tasks.reading import path_from


def build_problem(reference: str, folder: Path) -> Any:
    """`reference` is file.py:function, relative to `folder`, or package.module:function."""
    source, _, name = reference.rpartition(":")
    if not source or not name:
        raise ValueError(f"the key 'problem' must name a function, such as \"model.py:build\", not {reference!r}")
    file = path_from(folder, source) if source.endswith(".py") else None
    if file and not file.is_file():
        raise ValueError(f"the key 'problem' names {file}, which does not exist")
    with _users_code(reference, file.parent if file else folder):
        names = runpy.run_path(str(file)) if file else vars(importlib.import_module(source))
        if not callable(names.get(name)):
            raise unknown("function", name, (key for key, value in names.items() if callable(value)))
        return names[name]()


@contextmanager
def _users_code(reference: str, folder: Path) -> Iterator[None]:
    """Lets it import its neighbours, keeps its prints off standard output, and makes its errors wrong input."""
    sys.path.insert(0, str(folder))
    try:
        with redirect_stdout(sys.stderr):
            yield
    except Exception as error:
        frames = [
            frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename.startswith(str(folder))
        ]
        place = f"{frames[-1].filename}, line {frames[-1].lineno}" if frames else f"problem = {reference!r}"
        kind = "" if isinstance(error, ValueError) else f"{type(error).__name__}: "
        raise ValueError(f"{place}: {kind}{error}") from error
    finally:
        sys.path.remove(str(folder))
