"""Whole real-time iterations. Each round is the next iteration of the task's closed loop."""

import math
from time import perf_counter_ns

import numpy as np
import pytest

from bench.building import load_module, loop_library
from slqrt.simulation import PLANT_STEPS
from slqrt.status import FIRST_FAULT
from slqrt.tasks import load_task
from slqrt.tasks.task import shipped_tasks


class Loop:
    """The plant's side of a closed loop, which stands just after the first call."""

    def __init__(self, task):
        self.mpc, self.rate, self.x = task.controller(), task.file.rates.solver, task.x0
        self.remaining = math.ceil(task.file.sim.duration * self.rate - 1e-9) - 1
        self.k, self.cost = 0, 0.0
        start = perf_counter_ns()
        self.mpc.step(0.0, self.x)
        self.first_call_ms = (perf_counter_ns() - start) / 1e6

    def advance(self):
        """Apply the last step's input for one period, and return the next step's arguments."""
        mpc, t = self.mpc, self.k / self.rate
        assert mpc._native.status < FIRST_FAULT, f"the solver failed at t = {t:.3f}: {mpc.plan.message}"
        u = mpc.policy(t, self.x)
        self.x, cost, _ = mpc._native.simulate(mpc._table, t, self.x, u, 1 / self.rate, PLANT_STEPS)
        self.k, self.cost = self.k + 1, self.cost + cost
        return self.k / self.rate, self.x


@pytest.mark.benchmark(group="iteration")
@pytest.mark.parametrize("integrator", ["fixed", "adaptive"])
@pytest.mark.parametrize("name", shipped_tasks())
def test_iteration(benchmark, name, integrator):
    task = load_task(name, [f"solver.integrator={integrator}"])
    loop = Loop(task)
    benchmark.pedantic(loop.mpc.step, setup=lambda: (loop.advance(), {}), rounds=loop.remaining)
    if benchmark.disabled:
        return
    loop.advance()
    times = np.array(benchmark.stats.stats.data) * 1e6
    p99 = float(np.percentile(times, 99))
    benchmark.extra_info.update(
        p99_us=p99, p99_over_median=p99 / float(np.median(times)), first_call_ms=loop.first_call_ms, cost=loop.cost
    )


@pytest.mark.benchmark(group="whole twin loops, for overhead_us")
@pytest.mark.parametrize("name", shipped_tasks())
def test_step_overhead(benchmark, name):
    """What Controller.step adds to the native work: twin solvers make each iteration, one called from each side."""
    task, module = load_task(name), load_module(loop_library())

    def differences():
        loop, twin = Loop(task), task.controller()
        native, mpc = module.Slqrt(module.Model(twin._native, twin._table)), loop.mpc
        ours = np.empty(len(task.layout.input_labels))
        native.timed_step(0.0, task.x0, ours)
        for k in range(loop.remaining):
            t, x = loop.advance()
            before = native.timed_step(t, x, ours) if k % 2 else 0  # whichever goes second finds warmer caches
            start = perf_counter_ns()
            theirs = mpc.step(t, x)
            elapsed = perf_counter_ns() - start
            yield elapsed - (before or native.timed_step(t, x, ours))
        np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9)

    samples = []
    benchmark.pedantic(lambda: samples.append(list(differences())), rounds=3)
    nanoseconds = np.array(samples)
    overhead = (np.median(nanoseconds[:, ::2]) + np.median(nanoseconds[:, 1::2])) / 2
    benchmark.extra_info["overhead_us"] = float(overhead) / 1e3
