# The outer loop: the multiplier update along the new plan.

from libc.math cimport fabs

from slqrt.core.lanes cimport lane_of, scalars, splat
from slqrt.core.model cimport FIRST_STATE_ROW, FIRST_TERMINAL_ROW, IS_EQUALITY, NG, NH
from slqrt.core.penalty cimport RELAXED_BARRIER, updated_multiplier
from slqrt.core.trajectory cimport Node
from slqrt.core.workspace cimport Solver, first_row


cdef inline void _row_range(const Solver* self, int k, int* first, int* last) noexcept nogil:
    """No input can mend a state-only row at the first node, and a held input ends before the last."""
    cdef bint at_end = k == self.plan.count - 1
    first[0] = FIRST_STATE_ROW if at_end and self.plan.held else first_row(self)
    last[0] = NH if at_end else FIRST_TERMINAL_ROW if k else FIRST_STATE_ROW


cdef inline void measure_dual_error(Solver* self) noexcept nogil:
    """How far each row is from being met with complementary slackness, in its own unit."""
    cdef const Node* node
    cdef int first = 0, last = 0, k, row
    cdef double error
    self.outcome.dual_error = 0
    for row in range(NH):
        self.row_error[row] = 0
    for k in range(self.plan.count):
        node = self.plan.nodes + k
        _row_range(self, k, &first, &last)
        for row in range(first, last):
            error = scalars(self.trials[k].h + row)[self.lane]
            if not IS_EQUALITY[row]:
                if self.penalty.method == RELAXED_BARRIER:
                    continue
                error = min(error, node.nu[row] * self.penalty.compliance[row])
            self.row_error[row] = max(self.row_error[row], fabs(error))
            if fabs(error) > self.outcome.dual_error:
                self.outcome.dual_error = fabs(error)
                self.outcome.worst_row, self.outcome.worst_time = NG + row, node.t


cdef inline void update_multipliers(Solver* self, double step) noexcept nogil:
    cdef Node* node
    cdef int first = 0, last = 0, k, row
    for k in range(self.plan.count):
        node = self.plan.nodes + k
        _row_range(self, k, &first, &last)
        for row in range(first, last):
            node.nu[row] = lane_of(
                updated_multiplier(
                    &self.penalty, row, splat(scalars(self.trials[k].h + row)[self.lane]), splat(node.nu[row]), step,
                ),
                0,
            )
