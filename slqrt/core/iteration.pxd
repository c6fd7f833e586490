# Algorithm 1 of the paper, and its repetition to convergence.

from libc.math cimport fabs

from slqrt.core.abi cimport (
    CONVERGED, DEADLINE, INFEASIBLE, ITERATED, ITERATION_LIMIT, STALLED, Deadline, Status, failed,
)
from slqrt.core.approximation cimport approximate
from slqrt.core.horizon cimport adopt, shift, start_afresh, unwrap
from slqrt.core.lanes cimport flush_denormals, restore_denormals
from slqrt.core.linesearch cimport line_search
from slqrt.core.model cimport NH, NX
from slqrt.core.multipliers cimport measure_dual_error, update_multipliers
from slqrt.core.parameters cimport resolution, use_table
from slqrt.core.penalty cimport set_rho
from slqrt.core.riccati cimport backward_pass
from slqrt.core.trajectory cimport find_interval, sample
from slqrt.core.workspace cimport Outcome, Solver

cdef enum:
    QUICK_ATTEMPTS = 6  # step lengths that a real-time iteration tries
    THOROUGH_ATTEMPTS = 12
    PATIENCE = 3  # failures in a row before the plan is no longer used as the guess


cdef inline Status _improve(Solver* self, double t, const double* x, bint afresh, int attempts) noexcept nogil:
    """The inner loop. The line search's rollout, from the measured state, is also the next call's forward pass."""
    cdef Status status
    self.outcome.status, self.outcome.row, self.outcome.time = ITERATED, -1, t
    self.outcome.iterations += 1
    if afresh:
        start_afresh(self, t, x, &self.nominal)
    else:
        shift(self, t, x)
    status = approximate(self)
    if status == ITERATED:
        status = backward_pass(self)
    if status == ITERATED:
        status = line_search(self, x, attempts)
    if status != ITERATED:
        return status
    adopt(self)
    return self.outcome.status


cdef inline Status _iterate(Solver* self, double t, const double* x) noexcept nogil:
    """One real-time iteration: one primal step, then one dual step."""
    cdef Status status = _improve(self, t, x, False, QUICK_ATTEMPTS)
    if not failed(status):
        update_multipliers(self, self.settings.dual_step or 0.1)
    return status


cdef inline Status _converge(Solver* self, double t, const double* x) noexcept nogil:
    cdef Outcome* outcome = &self.outcome
    cdef double previous[NH]
    cdef double size
    cdef bint settled, stuck, feasible
    cdef Status status = ITERATED
    cdef int i, row, since = 0
    for row in range(NH):
        previous[row] = 1e300
    for i in range(self.settings.first_iterations):
        self.riccati.damping = self.settings.knob[1] * self.settings.knob[2] ** i
        status = _improve(self, t, x, i == 0, THOROUGH_ATTEMPTS)
        self.riccati.damping = self.settings.knob[3]
        if failed(status):
            return status
        measure_dual_error(self)
        size = fabs(outcome.merit) + 1e-12
        stuck = outcome.gamma < 1e-3
        settled = i > 0 and outcome.expected <= size * (1e-3 if stuck else self.settings.cost_tolerance)
        feasible = max(outcome.dual_error, outcome.residual) <= self.settings.constraint_tolerance
        if settled and (feasible or status != ITERATED):
            return CONVERGED if status == ITERATED else status
        since += 1
        if self.settings.dual_step:
            update_multipliers(self, self.settings.dual_step)
        elif i > 0 and (stuck or outcome.expected <= 1e-4 * size or since > 20):
            since = 0
            update_multipliers(self, 1)
            for row in range(NH if self.settings.automatic_rho else 0):
                if self.row_error[row] > max(0.25 * previous[row], self.settings.constraint_tolerance):
                    set_rho(&self.penalty, row, min(4 * self.penalty.rho[row], 1e10))
                previous[row] = self.row_error[row]
    return ITERATION_LIMIT if status == ITERATED else status


cdef inline Status step(
    void* solver, const double* table, double t, const double* measured, Deadline deadline,
) noexcept nogil:
    cdef Solver* self = <Solver*>solver
    cdef unsigned long mode = flush_denormals()
    cdef double lookup = t + resolution(t), ahead = t - self.plan.nodes[0].t
    cdef bint covered = self.planned and -0.1 * self.grid.horizon < ahead < self.grid.horizon
    cdef double x[NX]
    cdef Status status
    use_table(&self.parameters, table)
    self.deadline = deadline
    self.outcome.iterations = 0
    if self.planned:
        sample(&self.plan, find_interval(&self.plan, lookup, 0), t, lookup, &self.node)
    else:
        start_afresh(self, t, measured, &self.plan)
    unwrap(measured, &self.node.x[0] if self.planned else measured, x)
    if covered and self.failures < PATIENCE:
        status = _iterate(self, t, x)
    else:
        status = _converge(self, t, x)
    self.failures = self.failures + 1 if failed(status) and status != DEADLINE else 0
    self.outcome.status = status
    restore_denormals(mode)
    return status
