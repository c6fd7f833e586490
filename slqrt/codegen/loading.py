"""Loads a compiled module from its file. It needs no CasADi."""

import functools
import importlib.util
import sys
from pathlib import Path
from types import ModuleType


@functools.cache
def load_module(name: str, library: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(name, library)
    assert spec and spec.loader
    previous = sys.modules.pop(name, None)  # Cython registers the module under its bare name
    try:
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
    finally:
        sys.modules.pop(name, None)
        if previous:
            sys.modules[name] = previous
    return module
