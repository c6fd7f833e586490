"""Time and memory against the horizon, the inequality rows and the states: python -m bench.scaling"""

import os
import tempfile
from time import perf_counter

import numpy as np

import slqrt
from bench.chain import chain, start

PERIOD = 0.01


def resident_kb() -> int:
    with open("/proc/self/smaps_rollup") as rollup:
        return next(int(line.split()[1]) for line in rollup if line.startswith("Anonymous"))


def measure(label: str, states: int, rows: int = 0, horizon: float = 2.0) -> None:
    """Twenty intervals a second. An iteration's time is its least over five runs of the same closed loop."""
    problem = chain(states, rows)
    options = {"horizon": horizon, "intervals": round(20 * horizon), "grading": 1, "order": 2, "first_iterations": 10}
    began = perf_counter()
    controllers = [slqrt.Controller(problem, rho=100, dual_step=0.1, **options)]
    compile_s = perf_counter() - began
    controllers += [slqrt.Controller(problem, rho=100, dual_step=0.1, **options) for _ in range(4)]
    before, times = resident_kb(), np.empty((5, 50))
    for mpc, row in zip(controllers, times, strict=True):
        x = start(states)
        for k in range(len(row)):
            began = perf_counter()
            u = mpc.step(k * PERIOD, x)
            row[k] = perf_counter() - began
            x = mpc._native.simulate(mpc._table, k * PERIOD, x, u, PERIOD, 1)[0]
    memory = (resident_kb() - before) / len(controllers)
    assert all(mpc.plan.ok for mpc in controllers)
    compiled = f"{compile_s:.0f}" if compile_s > 1 else "cached"
    print(f"| {label} | {times[:, 1:].min(axis=0).mean() * 1e6:.0f} | {memory:.0f} | {compiled} |", flush=True)


def main() -> None:
    print("| Chain | Iteration (µs) | Memory touched (kB) | Compile (s) |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as os.environ["SLQRT_CACHE"]:
        slqrt.Controller(chain(6), horizon=1)  # Cython runs once for all problems
        for states in (4, 8, 12, 16, 32, 64, 128):
            measure(f"{states} states", states)
        measure("16 states, 10 × the horizon", 16, horizon=20.0)
        for rows in (20, 200):
            measure(f"16 states, {rows} rows", 16, rows)


if __name__ == "__main__":
    main()
