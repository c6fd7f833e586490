# The backward pass chooses each node's clamps at δx = 0. A long step moves the states so far that most of those are
# wrong, and a clamped input has no feedback, so an unstable plant runs away in every rollout. Such an iteration is
# made again, with the bounds of all nodes solved for together.

from libc.math cimport fabs

from slqrt.core.abi cimport DEADLINE, ITERATED, Status, pressed
from slqrt.core.interior cimport interior_pass
from slqrt.core.linesearch cimport line_search
from slqrt.core.model cimport FIRST_INPUT_ROW
from slqrt.core.riccati cimport backward_pass
from slqrt.core.workspace cimport Outcome, Solver


cdef inline bint clamps_misled(const Solver* self, double before, bint descend) noexcept nogil:
    """Whether the step was short though much was promised, or the merit rose from `before` while inputs were clamped."""
    cdef const Outcome* outcome = &self.outcome
    if not (FIRST_INPUT_ROW and self.settings.exact_bounds and self.nominal.held and outcome.status == ITERATED):
        return False
    if outcome.gamma < 0.3 and outcome.expected > 0.02 * min(fabs(outcome.merit), fabs(before)):
        return True
    return self.clamped and not descend and outcome.expected > 0 and outcome.merit > before + 0.1 * fabs(before)


cdef inline Status step_again(Solver* self, const double* x, bint descend) noexcept nogil:
    """If that is worse, go back to the first step. In real time the better feedback is worth 1% of the merit."""
    cdef double to_beat = self.outcome.merit + (0 if descend else 0.01 * fabs(self.outcome.merit))
    cdef Status status
    if pressed(&self.deadline):
        return ITERATED
    status = interior_pass(self)
    if status == ITERATED:
        status = line_search(self, x, descend)
    if status == DEADLINE or status == ITERATED and self.outcome.merit <= to_beat:
        return status
    status = backward_pass(self, True)
    return line_search(self, x, descend) if status == ITERATED else status
