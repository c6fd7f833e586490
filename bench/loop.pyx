"""A closed loop with no Python in it, for slqrt and for any other solver. The plant is always slqrt's."""

from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport INFINITY, isfinite
from libc.string cimport memcpy
from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec

from slqrt.core.abi cimport Core, Deadline, Measures, failed

import numpy as np

ctypedef int (*PeerStep)(void* peer, double t, const double* x, double* u) noexcept nogil  # nonzero if it failed
ctypedef void (*Toggle)() noexcept nogil


cdef inline long long now() noexcept nogil:
    cdef timespec time
    clock_gettime(CLOCK_MONOTONIC, &time)
    return time.tv_sec * 1000000000LL + time.tv_nsec


cdef inline void* aligned(char* memory) noexcept:
    return memory + (-<size_t>memory) % 64


cdef class Model:
    """A Native's functions, with its parameters and with memory for a tracker and a policy."""

    cdef Core* core
    cdef const double* table
    cdef void* tracker
    cdef void* policy
    cdef object owners

    def __init__(self, native, bytes table not None):
        self.core = <Core*>PyCapsule_GetPointer(native.capsule(), "slqrt.core.Core")
        tracker, policy = bytearray(self.core.tracker_bytes + 64), bytearray(self.core.policy_bytes + 64)
        self.table, self.tracker, self.policy = <const double*><char*>table, aligned(tracker), aligned(policy)
        self.owners = (native, table, tracker, policy)


cdef class Solver:
    cdef readonly int failures
    cdef Measures measures  # what only the solver can tell: the violation of an input that it has clamped itself

    cdef long long iterate(self, double t, const double* x, double* u) noexcept nogil:
        """One real-time iteration, from the state to the input. Returns its nanoseconds."""
        return 0


cdef class Peer(Solver):
    cdef PeerStep step
    cdef void* peer

    def __init__(self, size_t step, size_t peer):
        self.step, self.peer = <PeerStep>step, <void*>peer

    cdef long long iterate(self, double t, const double* x, double* u) noexcept nogil:
        cdef long long start = now()
        self.failures += self.step(self.peer, t, x, u) != 0
        return now() - start


cdef class Slqrt(Solver):
    """Times what Controller.step does natively, which needs no copy of the policy: `step`, then `command`."""

    cdef Model model

    def __init__(self, Model model not None):
        self.model = model

    cdef long long iterate(self, double t, const double* x, double* u) noexcept nogil:
        cdef Core* core = self.model.core
        cdef long long start = now(), elapsed
        self.failures += failed(core.step(core.solver, self.model.table, t, x, Deadline(NULL, NULL, NULL)))
        elapsed = now() - start
        core.export_policy(core.solver, self.model.policy)
        start = now()
        core.command(self.model.tracker, self.model.policy, self.model.table, t, x, u, NULL, NULL)
        elapsed += now() - start
        core.command(self.model.tracker, self.model.policy, self.model.table, t, x, u, NULL, &self.measures)
        return elapsed


cdef class Counted(Solver):
    """slqrt, with a call of `toggle` on each side of every iteration.

    `waste` is the share of the iterations that are done twice, which slows the solver down on purpose.
    """

    cdef Model model
    cdef Toggle toggle
    cdef double waste, owed

    def __init__(self, Model model not None, size_t toggle, double waste):
        self.model, self.toggle, self.waste = model, <Toggle>toggle, waste

    cdef long long iterate(self, double t, const double* x, double* u) noexcept nogil:
        cdef Core* core = self.model.core
        cdef long long start = now()
        self.toggle()
        self.owed += 1 + self.waste
        while self.owed >= 1:
            self.owed -= 1
            self.failures += failed(core.step(core.solver, self.model.table, t, x, Deadline(NULL, NULL, NULL)))
            core.export_policy(core.solver, self.model.policy)
            core.command(self.model.tracker, self.model.policy, self.model.table, t, x, u, NULL, NULL)
        self.toggle()
        return now() - start


cdef class Lap:
    """One closed loop, which can be run a stretch at a time. The plant gets the inputs clamped to `bounds`.

    It breaks down, and its cost is then infinite, if the plant diverges or `max_failures` iterations in a row fail.
    """

    cdef readonly Solver solver
    cdef readonly Measures measures
    cdef readonly double[:, ::1] states, inputs  # a row for each iteration; the inputs are as issued
    cdef readonly double[::1] microseconds
    cdef Model plant
    cdef double[:, ::1] bounds
    cdef double[::1] x, u
    cdef double rate
    cdef int plant_steps, max_failures, streak, k

    def __init__(
        self, Solver solver not None, Model plant not None, x0, bounds, count, rate, plant_steps, max_failures
    ):
        self.solver, self.plant, self.bounds = solver, plant, bounds
        self.rate, self.plant_steps, self.max_failures = rate, plant_steps, max_failures
        self.x, self.u = np.array(x0), np.zeros(plant.core.inputs)
        self.states, self.inputs = np.zeros((count, plant.core.states)), np.zeros((count, plant.core.inputs))
        self.microseconds = np.full(count, np.inf)

    def run_to(self, int end):
        while self.k < min(end, self.states.shape[0]) and isfinite(self.measures.cost):
            self._period()
            self.k += 1
        self.measures.violation = self.solver.measures.violation

    cdef void _period(self) noexcept:
        cdef Model plant = self.plant
        cdef double t = self.k / self.rate
        cdef int before = self.solver.failures, i
        memcpy(&self.states[self.k, 0], &self.x[0], plant.core.states * sizeof(double))
        self.microseconds[self.k] = self.solver.iterate(t, &self.x[0], &self.inputs[self.k, 0]) / 1e3
        self.streak = self.streak + 1 if self.solver.failures > before else 0
        for i in range(plant.core.inputs):
            self.u[i] = min(max(self.inputs[self.k, i], self.bounds[0, i]), self.bounds[1, i])
        plant.core.simulate(
            plant.tracker, plant.table, t, &self.x[0], &self.u[0], 1 / self.rate, self.plant_steps, &self.measures
        )
        if self.streak == self.max_failures or not isfinite(self.measures.cost):
            self.measures.cost = INFINITY
