"""The process that runs under callgrind. It gets compiled solvers, so that it never imports CasADi."""

import ctypes
import pickle
import sys
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from bench.building import load_module
from slqrt._checks import Array

PLANT_STEPS = 1  # the plant is not counted, but valgrind slows it down too


@dataclass(frozen=True)
class Case:
    name: str
    library: Path
    options: SimpleNamespace
    table: bytes
    x0: Array
    inputs: int
    rate: float
    iterations: int  # the first call included
    waste: float = 0.0


def count(cases: list[Case], loop_library: Path, counter_library: Path) -> None:
    """Callgrind writes a file for each case."""
    loop, counter = load_module(loop_library), ctypes.CDLL(str(counter_library))
    toggle = ctypes.cast(counter.toggle, ctypes.c_void_p).value
    solvers = [load_module(case.library).Native(case.options) for case in cases]
    counter.start()
    for case, native in zip(cases, solvers, strict=True):
        solver, plant = loop.Counted(loop.Model(native, case.table), toggle, case.waste), loop.Model(native, case.table)
        unbounded = np.repeat([[-np.inf], [np.inf]], case.inputs, axis=1)  # slqrt clamps its own inputs
        lap = loop.Lap(solver, plant, case.x0, unbounded, case.iterations, case.rate, PLANT_STEPS, max_failures=1)
        lap.run_to(case.iterations)
        if not np.isfinite(lap.measures["cost"]):
            raise SystemExit(f"the solver failed on {case.name}, so its count would mean nothing")
        counter.dump()


if __name__ == "__main__":
    count(*pickle.loads(Path(sys.argv[1]).read_bytes()))
