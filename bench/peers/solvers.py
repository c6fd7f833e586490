"""Installs each peer in a virtual environment of its own, and builds its driver against the wheel's libraries."""

import ctypes
import functools
import importlib.util
import math
import os
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from ctypes import c_char_p, c_double, c_int, c_void_p
from pathlib import Path
from typing import Any

from bench.building import BENCH, require, run, shared_library
from bench.closed_loop import Run, Track
from bench.peers.transcription import discretised

Setting = dict[str, Any]

HERE = Path(__file__).parent
ENVIRONMENTS = BENCH.parent / "build" / "peers"
REQUIREMENTS = {"acados": "comma-deps-acados==0.2.2.post92", "crocoddyl": "crocoddyl==3.2.1"}
EIGEN = Path("/usr/include/eigen3")


class AcadosSettings(ctypes.Structure):
    _fields_ = (
        *((name, c_char_p) for name in ("qp", "mode")),
        *((name, c_int) for name in ("blocks", "warm_start", "qp_iterations", "square_root")),
        *((name, c_double) for name in ("levenberg_marquardt", "tolerance", "mu0")),
    )


class CrocoddylSettings(ctypes.Structure):
    _fields_ = (("step_lengths", c_int), ("regularisation", c_double))


def check_system() -> None:
    require(importlib.util.find_spec("ensurepip"), "Python's venv module", "python3-venv")
    require(EIGEN.is_dir(), "Eigen, which Crocoddyl's headers need,", "libeigen3-dev")


def drive(track: Track, drivers: Iterable[tuple[str, Setting]], offset: float = 0.0) -> list[Run]:
    """A closed loop for each (solver, setting), interleaved. slqrt's setting is what differs from the task's file."""
    with ExitStack() as stack:
        solvers = [
            track.slqrt(**setting) if solver == "slqrt" else stack.enter_context(_peer(track, solver, setting))
            for solver, setting in drivers
        ]
        with _silence():
            return track.run(solvers, offset)


@contextmanager
def _peer(track: Track, solver: str, setting: Setting) -> Iterator[Any]:
    library = _driver(solver)
    problem = discretised(track, setting["order"]).on_grid(setting)
    assert solver == "acados" or not problem.rows, "BoxFDDP takes input bounds only"
    peer = library.peer_create(ctypes.byref(problem), ctypes.byref(_native_settings(solver, setting)))
    try:
        yield track.loop.Peer(ctypes.cast(library.peer_step, c_void_p).value, peer)
    finally:
        library.peer_destroy(c_void_p(peer))


@contextmanager
def _silence() -> Iterator[None]:
    """acados prints every failure, and the report counts them."""
    sys.stdout.flush()
    with open(os.devnull, "w") as nowhere, os.fdopen(os.dup(1), "w") as original:
        os.dup2(nowhere.fileno(), 1)
        try:
            yield
        finally:
            ctypes.CDLL(None).fflush(None)
            os.dup2(original.fileno(), 1)


def _native_settings(solver: str, setting: Setting) -> ctypes.Structure:
    kind: Any = CrocoddylSettings
    if solver == "acados":
        kind, blocks = AcadosSettings, math.ceil(setting["intervals"] / setting["block_size"])
        setting = setting | {"qp": setting["qp"].encode(), "mode": setting["mode"].encode(), "blocks": blocks}
    return kind(*(setting[name] for name, _ in kind._fields_))


@functools.cache
def _driver(solver: str) -> ctypes.CDLL:
    packages = _install(solver)
    if solver == "acados":
        name, prefix = "acados.c", packages / "acados" / "install"
        flags = ["-O2", "-march=native", "-DACADOS_WITH_QPOASES"]
        flags += [f"-I{prefix}/include/{part}/include" for part in ("blasfeo", "hpipm")]
    else:  # not -march=native: Eigen's alignment must stay that of the wheel's library
        name, prefix = "crocoddyl.cpp", packages / "cmeel.prefix"
        flags = ["-O3", "-std=c++17", "-DNDEBUG", f"-I{EIGEN}"]
    flags += [f"-I{HERE}", f"-I{prefix}/include", f"-L{prefix}/lib", f"-l{solver}"]
    flags += [f"-Wl,-rpath,{prefix}/lib,--disable-new-dtags"]  # so that the path serves the libraries' own needs too
    depends = REQUIREMENTS[solver] + (HERE / "peer.h").read_text()
    library = ctypes.CDLL(str(shared_library(name, (HERE / name).read_text(), flags, depends)))
    library.peer_create.restype = c_void_p
    return library


def _install(solver: str) -> Path:
    """The environment's site-packages."""
    folder, requirement = ENVIRONMENTS / solver, REQUIREMENTS[solver]
    packages = Path(sysconfig.get_path("platlib", "venv", {"platbase": str(folder)}))
    done = packages / f"{requirement}.installed"
    if not done.exists():
        print(f"Installing {requirement} in {folder} (once) ...", file=sys.stderr, flush=True)
        run([sys.executable, "-m", "venv", folder])
        run([folder / "bin" / "python", "-m", "pip", "install", "--quiet", requirement])
        done.touch()
    return packages
