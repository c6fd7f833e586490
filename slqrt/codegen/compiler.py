"""Runs Cython and the C compiler."""

from __future__ import annotations

import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy

from slqrt.errors import BuildError

CORE = Path(__file__).parents[1] / "core"

# Never -ffast-math: it removes the checks for NaN.
_COMMON_FLAGS = ("-fPIC", "-fvisibility=hidden", "-fno-math-errno", "-fno-strict-aliasing", "-ffp-contract=fast", "-w")
_CORE_FLAGS = ("-O2", "-DNDEBUG", "-DCYTHON_CLINE_IN_TRACEBACK=0")
_MODEL_FLAGS = ("-O1",)  # straight-line code gains nothing from more
_GCC_CORE_FLAGS = ("-fpeel-loops", "-fno-tree-loop-distribute-patterns")
_GCC_MODEL_FLAGS = ("-fexpensive-optimizations",)  # this fuses a*b+c
_DIRECTIVES = "cdivision=True,cpow=True,binding=False,auto_pickle=False,infer_types=False,language_level=3"

# A loop of the core whose line ends in `# unroll`, found by the comment that Cython puts before its C. GCC unrolls
# unasked only after it has placed arrays, and so keeps a register tile on the stack.
_MARKED_LOOP = re.compile(r"(# unroll +# <{14}\n.*?\*/.*?)for \(", re.DOTALL)


@dataclass(frozen=True)
class Compiler:
    command: tuple[str, ...]  # with the flags that every file gets

    @staticmethod
    def find(processor: Sequence[str] | None = None) -> Compiler:
        """From CC, or the first of cc, gcc and clang. Its flags for the processor are SLQRT_CFLAGS, or this one's."""
        chosen = _words("CC", "")
        compiler = Compiler.among(chosen[:1] or ["cc", "gcc", "clang"])
        if compiler is None:
            missing = f"the C compiler {chosen[0]!r} that CC names was not" if chosen else "no C compiler was"
            raise BuildError(f"{missing} found: install one (sudo apt install gcc), or set CC to its path")
        native = "-mcpu=native" if platform.machine() in ("aarch64", "arm64") else "-march=native"
        flags = _words("SLQRT_CFLAGS", native) if processor is None else processor
        return Compiler((compiler.command[0], *chosen[1:], *_COMMON_FLAGS, *flags))

    @staticmethod
    def among(names: Sequence[str]) -> Compiler | None:
        path = next(filter(None, map(shutil.which, names)), None)
        return Compiler((path, *_COMMON_FLAGS)) if path else None

    def with_flags(self, *flags: str) -> Compiler:
        return Compiler((*self.command, *flags))

    def for_states(self, count: int) -> Compiler:
        """For every file of one problem, whose size decides the lanes."""
        return self.with_flags(f"-DSTATE_COUNT={count}")

    def version(self) -> str:
        return _run([self.command[0], "--version"])

    def identity(self) -> str:
        """Changes with the compiler, its flags, the processor and Python's binary interface."""
        return repr((self.command, self.version(), _processor(), sysconfig.get_config_var("EXT_SUFFIX")))

    def macros(self) -> set[str]:
        """The names that it predefines, which tell the instructions that it may use."""
        lines = _run([*self.command, "-dM", "-E", "-x", "c", "-"]).splitlines()
        return {line.split()[1] for line in lines if line.startswith("#define ")}

    def compile(self, source: Path, folder: Path) -> Path:
        """Compile the core or a file of the model, with the model's header in `folder`."""
        is_model = source.name.startswith("model")
        flags = [*_MODEL_FLAGS] if is_model else [*_CORE_FLAGS, *_python_headers(folder)]
        if "clang version" not in self.version():
            flags += _GCC_MODEL_FLAGS if is_model else _GCC_CORE_FLAGS
        target = folder / f"{source.stem}.o"
        _run([*self.command, *flags, f"-I{folder}", f"-I{CORE}", "-c", str(source), "-o", str(target)])
        return target

    def link(self, objects: list[Path], target: Path) -> None:
        _run([*self.command, "-shared", *map(str, objects), "-lm", "-o", str(target)])


def cythonize(source: Path, target: Path) -> None:
    """The C that comes out holds no size, so it serves every problem."""
    options = ["--directive", _DIRECTIVES, "--module-name", source.stem, "-I", str(CORE.parents[1])]
    _run([sys.executable, "-P", "-m", "cython", *options, str(source), "-o", str(target)])
    target.write_text(_MARKED_LOOP.sub(r'\1_Pragma("GCC unroll 16") for (', target.read_text("utf-8")), "utf-8")


def _words(variable: str, default: str) -> list[str]:
    try:
        return shlex.split(os.environ.get(variable, default))
    except ValueError:
        raise BuildError(f"{variable} has a quote that is not closed: correct it, or unset it") from None


def _python_headers(scratch: Path) -> list[str]:
    """The flags that find them, and NumPy's. They serve a cross compiler too: both processors lay structs out alike."""
    folder = Path(sysconfig.get_paths()["include"])
    if not (folder / "Python.h").exists():
        raise BuildError(f"Python.h is not in {folder}: install Python's headers (sudo apt install python3-dev)")
    # Debian's pyconfig.h only includes that of the target, which is not installed for another processor.
    own = folder.parent / str(sysconfig.get_config_var("MULTIARCH")) / folder.name / "pyconfig.h"
    for triplet in ("aarch64-linux-gnu", "x86_64-linux-gnu") if own.exists() else ():
        (scratch / triplet / folder.name).mkdir(parents=True, exist_ok=True)
        shutil.copy(own, scratch / triplet / folder.name)
    return [f"-I{folder}", f"-I{numpy.get_include()}"]


def _processor() -> list[str]:
    """The first processor's model and features, without what changes from moment to moment."""
    keys = ("model name", "flags", "Features", "CPU implementer", "CPU part")
    with open("/proc/cpuinfo") as info:
        first = info.read(16384).split("\n\n")[0]
    return [platform.machine(), *(line for line in first.splitlines() if line.startswith(keys))]


def _run(command: list[str]) -> str:
    try:
        done = subprocess.run(command, capture_output=True, text=True, errors="replace", stdin=subprocess.DEVNULL)
    except OSError as error:
        raise BuildError(f"{command[0]} cannot be run ({error.strerror}): set CC to a working C compiler") from None
    if done.returncode:
        raise BuildError(
            f"{Path(command[0]).name} failed. slqrt needs GCC or Clang, and free disk space; check CC and "
            f"SLQRT_CFLAGS.\n{shlex.join(command)}\n{done.stderr[:4000]}"
        )
    return done.stdout
