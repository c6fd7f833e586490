# Runge-Kutta steps: the fixed integrator's tables, and the adaptive integrator that both passes share.

from libc.math cimport cbrt, ceil, fabs

from slqrt.core.abi cimport DEADLINE, ITERATED, STEP_BUDGET, Deadline, Status, expired
from slqrt.core.lanes cimport kernel, lanes
from slqrt.core.linalg cimport copy
from slqrt.core.model cimport NU, NX, NZ, model_values
from slqrt.core.parameters cimport EVERY_LANE, Parameters, set_time

cdef extern from "sizes.h":
    enum:
        STEPPER_SIZE  # the longest state: the rows of S, and s

cdef struct Tableau:  # stage i is at x + c[i] dt k[i − 1], and the step is dt Σ b[i] k[i]
    int stages
    double c[4]
    double b[4]

cdef struct System:
    Status (*slope)(void* context, double t, const lanes* y, lanes* dy) noexcept nogil
    double (*error)(void* context, const lanes* y, const lanes* estimate) noexcept nogil  # 1 is the tolerance
    void* context
    int size

cdef struct Stepper:
    lanes y[STEPPER_SIZE]
    lanes k[4][STEPPER_SIZE]  # k[0] is the slope at (t, y)
    lanes trial[STEPPER_SIZE]
    double t
    double length  # of the next step to try
    int budget  # steps that may still be tried


cdef inline Tableau tableau(int stages) noexcept nogil:
    """Euler's method, the midpoint rule, or the classic fourth-order method."""
    if stages == 1:
        return Tableau(1, [0, 0, 0, 0], [1, 0, 0, 0])
    if stages == 2:
        return Tableau(2, [0, 0.5, 0, 0], [0, 1, 0, 0])
    return Tableau(4, [0, 0.5, 0.5, 1], [1 / 6., 1 / 3., 1 / 3., 1 / 6.])


cdef inline kernel fixed_step(
    const Tableau* method, Parameters* parameters, const lanes* z, const lanes* f, double t, double lookup, double dt,
    lanes* x_next,
) noexcept nogil:
    """One step with the input held, given the slope f at z. x_next must not overlap z."""
    cdef lanes inner[NZ]
    cdef lanes k[NX]
    cdef int stage, i
    copy(inner, z, NU)
    copy(k, f, NX)
    for i in range(NX):
        x_next[i] = z[NU + i] + dt * method.b[0] * f[i]
    for stage in range(1, method.stages):
        for i in range(NX):
            inner[NU + i] = z[NU + i] + dt * method.c[stage] * k[i]
        if parameters.dynamics_vary:
            set_time(parameters, t + dt * method.c[stage], lookup, EVERY_LANE)
        model_values(inner, parameters.p, k, NULL, NULL, NULL, True)
        for i in range(NX):
            x_next[i] += dt * method.b[stage] * k[i]


cdef inline Status _propose(Stepper* self, const System* system, double h, double end, double* error) noexcept nogil:
    """The Bogacki-Shampine 3(2) pair. The new state is left in `trial`, and its slope in k[3]."""
    cdef Status status
    cdef int i
    for i in range(system.size):
        self.trial[i] = self.y[i] + 0.5 * h * self.k[0][i]
    status = system.slope(system.context, self.t + 0.5 * h, self.trial, self.k[1])
    if status != ITERATED:
        return status
    for i in range(system.size):
        self.trial[i] = self.y[i] + 0.75 * h * self.k[1][i]
    status = system.slope(system.context, self.t + 0.75 * h, self.trial, self.k[2])
    if status != ITERATED:
        return status
    for i in range(system.size):
        self.trial[i] = self.y[i] + h / 9 * (2.0 * self.k[0][i] + 3.0 * self.k[1][i] + 4.0 * self.k[2][i])
    status = system.slope(system.context, end, self.trial, self.k[3])
    for i in range(system.size):
        self.k[1][i] = h / 72 * (6.0 * self.k[1][i] + 8.0 * self.k[2][i] - 5.0 * self.k[0][i] - 9.0 * self.k[3][i])
    error[0] = system.error(system.context, self.trial, self.k[1])
    return status


cdef inline Status adaptive_step(
    Stepper* self, const System* system, double stop, const Deadline* deadline,
) noexcept nogil:
    """One accepted step towards `stop`, in either direction. The last slope asked for is at the new (t, y)."""
    cdef double pieces, h, end, growth, error = 0
    cdef Status status
    while self.budget > 0:
        if expired(deadline):
            return DEADLINE
        self.budget -= 1
        pieces = ceil(0.98 * fabs(stop - self.t) / self.length)
        h = (stop - self.t) / pieces
        end = stop if pieces == 1 else self.t + h
        if end == self.t:
            break
        status = _propose(self, system, h, end, &error)
        if status != ITERATED:
            return status
        growth = 4 if error < 0.01 else 0.9 / cbrt(error) if error < 100 else 0.2
        if error <= 1:
            # A step that a stop cut short says nothing against the longer one.
            self.length = fabs(h) * growth if growth < 1 else max(self.length, fabs(h) * growth)
            self.t = end
            copy(self.y, self.trial, system.size)
            copy(self.k[0], self.k[3], system.size)
            return ITERATED
        self.length = fabs(h) * growth
    return STEP_BUDGET
