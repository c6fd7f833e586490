# A warm call with automatic penalties. They are stiff, so after a push or a new target one iteration gains little,
# and leaves rows broken. Such a call iterates again, and reports a row that stays broken.

from libc.math cimport fabs

from slqrt.core.abi cimport INFEASIBLE, ITERATED, STEP_BUDGET, Status, failed, pressed
from slqrt.core.iteration cimport LARGE_SHARE, allowance, blame, iterate
from slqrt.core.model cimport FIRST_STATE_ROW, NH
from slqrt.core.multipliers cimport row_violation
from slqrt.core.tuning cimport has_spare, take_spare
from slqrt.core.workspace cimport Outcome, Solver, first_row

cdef enum:
    UNMET_LIMIT = 10  # calls in a row that end with a large violation, before it is reported
    MOST_ITERATIONS = 8  # in one call
    MOST_FOR_COMMAND = 20  # while the input that is about to be applied has a large violation


cdef inline bint _cut_short(const Outcome* outcome) noexcept nogil:
    """Whether the line search left over a twentieth of the cost to be gained, and is getting there."""
    return 0 < outcome.gamma < 1 and outcome.expected - outcome.achieved > 0.05 * fabs(outcome.cost)


cdef inline int _iterations_wanted(Solver* self) noexcept nogil:
    cdef int row
    for row in range(first_row(self), FIRST_STATE_ROW):
        if row_violation(self, 0, row) > allowance(self, row, LARGE_SHARE):
            return MOST_FOR_COMMAND
    return MOST_ITERATIONS if _cut_short(&self.outcome) or blame(self, LARGE_SHARE) else 1


cdef inline Status _catch_up(Solver* self, double t, const double* x) noexcept nogil:
    """Returns the last iteration's status."""
    cdef Status status = ITERATED
    while status == ITERATED and self.outcome.iterations < _iterations_wanted(self) and not pressed(&self.deadline):
        status = iterate(self, t, x)
    return status


cdef inline Status supervise(Solver* self, double t, const double* x, Status first) noexcept nogil:
    """Follows a call's first iteration, which ended with the status `first`."""
    cdef Status last = first
    if not (self.settings.automatic_rho and first_row(self) < NH):
        return first
    if first == ITERATED and self.tuning.unmet < UNMET_LIMIT:
        last = _catch_up(self, t, x)
    if last == ITERATED:
        self.tuning.unmet = min(self.tuning.unmet + 1, UNMET_LIMIT) if blame(self, LARGE_SHARE) else 0
    if has_spare(self) and (last == STEP_BUDGET or self.tuning.unmet == UNMET_LIMIT):
        take_spare(self)
        self.tuning.unmet = 0
    if failed(last):
        return first  # if that was another iteration, its plan stands
    return INFEASIBLE if last == ITERATED and self.tuning.unmet == UNMET_LIMIT and not self.tuning.hurry else last
