"""Compiles the benchmarks' native parts into slqrt's cache."""

import functools
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType

from slqrt.codegen import loading
from slqrt.codegen.cache import cached, digest
from slqrt.codegen.compiler import CORE, cythonize

BENCH = Path(__file__).parent


def require(present: object, what: str, package: str) -> None:
    if not present:
        raise SystemExit(f"{what} is missing: sudo apt install {package}")


def run(command: Sequence[str | Path]) -> str:
    words = list(map(str, command))
    done = subprocess.run(words, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    if done.returncode:
        raise SystemExit(f"{shlex.join(words)} failed:\n{done.stderr[-4000:]}")
    return done.stdout


def shared_library(name: str, source: str, flags: Sequence[str], depends: str = "") -> Path:
    """Compile the text of the C or C++ file `name`. A change of `depends` compiles it again."""
    compiler, package = ("g++", "g++") if name.endswith(".cpp") else (os.environ.get("CC", "gcc"), "gcc")
    require(shutil.which(compiler), compiler, package)

    def make(library: Path) -> None:
        print(f"Compiling {name} (once) ...", file=sys.stderr, flush=True)
        file = library.with_name(name)
        file.write_text(source)
        run([compiler, "-shared", "-fPIC", file, *flags, "-lm", "-o", library])

    return cached(digest(source, *flags, depends, _target(compiler)), f"{Path(name).stem}.so", make)


@functools.cache
def loop_library() -> Path:
    source = BENCH / "loop.pyx"
    key = digest(source.read_bytes(), (CORE / "abi.pxd").read_bytes())
    text = cached(key, "loop.c", functools.partial(cythonize, source)).read_text()
    return shared_library("loop.c", text, ["-O1", "-w", f"-I{sysconfig.get_paths()['include']}"], sys.version)


@functools.cache
def load_module(library: Path) -> ModuleType:
    return loading.load_module(library.stem, library)


@functools.cache
def _target(compiler: str) -> str:
    """The compiler's version and the processor's features, as its predefined macros."""
    return "".join(sorted(run([compiler, "-march=native", "-dM", "-E", "-x", "c", "-"]).splitlines()))
