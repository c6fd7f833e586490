"""Runs Cython and the C compiler."""

from __future__ import annotations

import os
import platform
import shlex
import shutil
import subprocess
import sys
import sysconfig
from dataclasses import dataclass
from pathlib import Path

from slqrt.errors import BuildError

CORE = Path(__file__).parents[1] / "core"

# Never -ffast-math: it removes the checks for NaN.
_COMMON_FLAGS = ("-fPIC", "-fvisibility=hidden", "-fno-math-errno", "-fno-strict-aliasing", "-ffp-contract=fast", "-w")
_CORE_FLAGS = ("-O2", "-fpeel-loops", "-DNDEBUG", "-DCYTHON_CLINE_IN_TRACEBACK=0")
_MODEL_FLAGS = ("-O1", "-fexpensive-optimizations")  # straight-line code gains nothing from more; this fuses a*b+c
_DIRECTIVES = "cdivision=True,cpow=True,binding=False,auto_pickle=False,infer_types=False,language_level=3"


@dataclass(frozen=True)
class Compiler:
    command: tuple[str, ...]  # with the flags that every file gets

    @staticmethod
    def find() -> Compiler:
        """From CC, or the first of cc, gcc and clang. SLQRT_CFLAGS replaces the flag that picks the processor."""
        chosen = shlex.split(os.environ.get("CC", ""))
        path = next(filter(None, map(shutil.which, chosen[:1] or ["cc", "gcc", "clang"])), None)
        if path is None:
            missing = f"the C compiler {chosen[0]!r} that CC names was not found" if chosen else "no C compiler was found"
            raise BuildError(f"{missing}: install one (sudo apt install gcc), or set CC to its path")
        native = "-mcpu=native" if platform.machine() in ("aarch64", "arm64") else "-march=native"
        return Compiler((path, *chosen[1:], *_COMMON_FLAGS, *shlex.split(os.environ.get("SLQRT_CFLAGS", native))))

    def identity(self) -> str:
        """Changes with the compiler, its flags, the processor and Python's binary interface."""
        version = _run([self.command[0], "--version"])
        return repr((self.command, version, _processor(), sysconfig.get_config_var("EXT_SUFFIX")))

    def compile(self, source: Path, folder: Path) -> Path:
        """Compile the core or a file of the model, with the model's header in `folder`."""
        flags = _MODEL_FLAGS if source.name.startswith("model") else (*_CORE_FLAGS, f"-I{_python_headers()}")
        target = folder / f"{source.stem}.o"
        _run([*self.command, *flags, f"-I{folder}", f"-I{CORE}", "-c", str(source), "-o", str(target)])
        return target

    def link(self, objects: list[Path], target: Path) -> None:
        _run([*self.command, "-shared", *map(str, objects), "-lm", "-o", str(target)])


def cythonize(source: Path, target: Path) -> None:
    """The C that comes out holds no size, so it serves every problem."""
    options = ["--directive", _DIRECTIVES, "--module-name", source.stem, "-I", str(CORE.parents[1])]
    _run([sys.executable, "-m", "cython", *options, str(source), "-o", str(target)])


def _python_headers() -> Path:
    folder = Path(sysconfig.get_paths()["include"])
    if not (folder / "Python.h").exists():
        raise BuildError(f"Python.h is not in {folder}: install Python's headers (sudo apt install python3-dev)")
    return folder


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
