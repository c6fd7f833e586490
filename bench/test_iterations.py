"""Whole real-time iterations. Each round is the next iteration of the task's closed loop."""

import math
from time import perf_counter_ns

import numpy as np
import pytest

from bench.building import load_module, loop_library
from slqrt.simulation import PLANT_STEPS, simulate
from slqrt.status import FIRST_FAULT
from slqrt.tasks import load_task
from slqrt.tasks.task import shipped_tasks

REPLAYED = 100  # iterations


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


@pytest.mark.benchmark(group="whole loops, for overhead_us")
@pytest.mark.parametrize("name", shipped_tasks())
def test_step_overhead(benchmark, name):
    """What Controller.step adds to the native work: one solver replays a closed loop, called from each side in turn."""
    task, module = load_task(name), load_module(loop_library())
    record, mpc = simulate(task), task.controller()
    calls = list(zip(record.t.tolist(), record.x, strict=True))[:REPLAYED]
    native, u = module.Slqrt(module.Model(mpc._native, mpc._table)), np.empty(record.u.shape[1])

    def from_python(t, x):
        start = perf_counter_ns()
        result = mpc.step(t, x)
        elapsed = perf_counter_ns() - start
        u[:] = result
        return elapsed

    def replay(call):
        mpc.reset()
        return [call(t, x) for t, x in calls][1:], u.copy()

    def both():
        (ours, last), (bare, bare_last) = replay(from_python), replay(lambda t, x: native.timed_step(t, x, u))
        np.testing.assert_array_equal(last, bare_last)
        samples.append((ours, bare))

    samples = []
    benchmark.pedantic(both, rounds=60)
    ours, bare = np.min(samples, axis=0)
    benchmark.extra_info["overhead_us"] = float(np.median(ours - bare)) / 1e3
