# Many iterations from one state: a controller's first call, and solve. With a given dual step they are the paper's.
# Otherwise the multipliers wait for the inner loop to settle, and automatic penalties rise from gentle ones.

from libc.math cimport INFINITY, fabs

from slqrt.core.abi cimport CONVERGED, INFEASIBLE, ITERATED, ITERATION_LIMIT, STALLED, Status, failed
from slqrt.core.horizon cimport nudge, shift, start_afresh
from slqrt.core.iteration cimport LARGE_SHARE, blame, improve
from slqrt.core.model cimport FIRST_STATE_ROW, FIRST_TERMINAL_ROW, IS_EQUALITY, NG, NH
from slqrt.core.multipliers cimport measure_plan, restrain_multipliers, row_violation, update_multipliers
from slqrt.core.penalty cimport RELAXED_BARRIER
from slqrt.core.tuning cimport calibrate, natural_size, set_gain, working_gain
from slqrt.core.workspace cimport Outcome, Solver, first_row

cdef enum:
    INNER_LIMIT = 30  # iterations between multiplier updates
    IDLE_LIMIT = 5  # multiplier updates in a row that gain nothing, before giving up
    CRAWL_LIMIT = 4  # very short steps in a row, before the inner loop counts as stuck
    LONG_ENOUGH = 300  # iterations, after which a large violation counts as infeasibility
    FIRST_GAIN = 10
    GAIN_GROWTH = 5

cdef extern from *:
    const double NEGLIGIBLE "1e-12"  # a cost that is rounding noise
    const double NEAR_MINIMUM "1e-4"  # a remaining share of the cost at which the multipliers can be trusted
    const double STANDSTILL "1e-9"  # and one at which the plan has not moved
    const double SHORT_STEP "0.05"  # γ

cdef struct Progress:
    double error[NH]  # each row's at the last multiplier update, over its tolerance
    double best  # the least so far of the worst of those
    int idle  # updates since that fell, or since a penalty could rise
    int inner  # iterations since the last update
    int crawling  # iterations in a row with a very short step
    int made  # iterations
    double remaining  # the share of the cost that the last iteration promised to gain
    bint near  # a minimum
    bint stuck
    bint settled  # the inner loop has converged


cdef inline void _begin(Progress* progress) noexcept nogil:
    cdef int row
    progress.made = progress.idle = progress.inner = progress.crawling = 0
    progress.best = 1e300
    for row in range(NH):
        progress.error[row] = 1e300


cdef inline double _row_error(const Solver* self, int row) noexcept nogil:
    """Over its tolerance, which is tighter for a row whose natural size is small."""
    cdef double tolerance = self.settings.constraint_tolerance
    if self.penalty.method == RELAXED_BARRIER and not IS_EQUALITY[row]:
        return 0
    if self.settings.automatic_rho:
        tolerance *= min(max(0.2 * natural_size(self, row), 1e-4), 1.0)
    return max(self.rows[row].violation, self.rows[row].slackness) / tolerance


cdef inline double _worst_error(const Solver* self) noexcept nogil:
    cdef double worst = 0
    cdef int row
    for row in range(first_row(self), NH):
        worst = max(worst, _row_error(self, row))
    return worst


cdef inline bint _broken_at_start(const Solver* self, int row) noexcept nogil:
    cdef bint state_only = FIRST_STATE_ROW <= row < FIRST_TERMINAL_ROW
    return state_only and row_violation(self, 0, row) > self.settings.constraint_tolerance


cdef inline double _highest_gain(const Solver* self, int row) noexcept nogil:
    """The adaptive passes interpolate between nodes, so the motion that a penalty causes must be slower than those."""
    if not self.settings.thorough or _broken_at_start(self, row):
        return working_gain(self, row)
    return <double>self.grid.count * self.grid.count if self.settings.adaptive else 1e9


cdef inline void _outer_step(Solver* self, Progress* progress) noexcept nogil:
    """A full multiplier update. A row whose error did not fall to a quarter gets a stiffer penalty."""
    cdef double worst = _worst_error(self), error, most
    cdef int row
    update_multipliers(self, 1)
    progress.inner = progress.crawling = 0
    progress.idle = 0 if worst < 0.95 * progress.best else progress.idle + 1
    progress.best = min(progress.best, worst)
    for row in range(first_row(self), NH if self.settings.automatic_rho else 0):
        error = _row_error(self, row)
        most = _highest_gain(self, row)
        if progress.near and error > max(0.25 * progress.error[row], 1.0) and self.tuning.gain[row] < most:
            set_gain(self, row, min(GAIN_GROWTH * self.tuning.gain[row], most))
            progress.idle = 0
        progress.error[row] = error


cdef inline bint _rising(const Solver* self) noexcept nogil:
    return self.settings.automatic_rho and not self.settings.dual_step


cdef inline void _ease(Solver* self, double share) noexcept nogil:
    """Start the rising penalties again from this share of their gains."""
    cdef int row
    for row in range(NH if _rising(self) else 0):
        set_gain(self, row, max(share * self.tuning.gain[row], <double>FIRST_GAIN))


cdef inline bint _soften(Solver* self) noexcept nogil:
    """Penalties too stiff for the line search. False if they are all as gentle as can be."""
    cdef bint softened = False
    cdef int row
    for row in range(first_row(self), NH if _rising(self) else 0):
        softened |= self.tuning.gain[row] > FIRST_GAIN
    _ease(self, 1.0 / GAIN_GROWTH)
    return softened


cdef inline Status _verdict(Solver* self, bint settled) noexcept nogil:
    """Once nothing more can be gained. Real time goes on refining the multipliers, so it is content with less."""
    cdef int row
    for row in range(NH if self.settings.thorough else 0):
        if _broken_at_start(self, row):
            self.outcome.row, self.outcome.time = NG + row, self.plan.nodes[0].t
            return INFEASIBLE
    if self.settings.thorough and blame(self, 0 if settled else 1e-3):
        return INFEASIBLE
    if self.settings.automatic_rho and blame(self, LARGE_SHARE):
        return INFEASIBLE
    return CONVERGED if settled else STALLED


cdef inline void _take_stock(Solver* self, Progress* progress) noexcept nogil:
    """After an iteration: how much is left to gain, and whether the line search still gets anywhere."""
    cdef const Outcome* outcome = &self.outcome
    cdef double size
    measure_plan(self)
    size = fabs(outcome.cost) + fabs(outcome.merit - outcome.cost) + NEGLIGIBLE
    progress.made += 1
    progress.inner += 1
    progress.crawling = progress.crawling + 1 if outcome.gamma < SHORT_STEP else 0
    progress.remaining = (outcome.expected + outcome.restoring) / size
    progress.near = progress.remaining <= NEAR_MINIMUM
    progress.stuck = outcome.gamma == 0 or progress.crawling >= CRAWL_LIMIT
    progress.settled = progress.made > 1 and (
        progress.near if progress.stuck else progress.remaining <= self.settings.cost_tolerance
    )
    self.moved |= progress.remaining > STANDSTILL


cdef inline void _adjust(Solver* self, Progress* progress, bint met) noexcept nogil:
    """Between iterations: move the multipliers or the penalties, if it is time to."""
    cdef bint due = progress.settled or progress.stuck or progress.inner > INNER_LIMIT
    due |= progress.near and self.outcome.gamma == 1
    if self.settings.dual_step:
        update_multipliers(self, self.settings.dual_step)
    elif progress.stuck and not progress.settled and _soften(self):
        progress.crawling = progress.inner = 0
    elif met:
        progress.idle += self.outcome.gamma == 0
    elif due and progress.made > 1:
        _outer_step(self, progress)


cdef inline Status _descend(Solver* self, double t, const double* x, bint afresh, int limit) noexcept nogil:
    cdef bint calibrating = self.settings.automatic_rho and first_row(self) < NH, met
    cdef Status status = ITERATED
    cdef Progress progress
    _begin(&progress)
    while self.outcome.iterations < limit:
        if afresh and not progress.made:
            start_afresh(self, t, x, &self.nominal)
        else:
            shift(self, t, x)
        if calibrating and (progress.made & (progress.made + 1)) == 0:  # after 0, 1, 3, 7, … iterations
            status = calibrate(self, True)
        if not failed(status):
            status = improve(self, x, True)
        if failed(status):
            return status
        _take_stock(self, &progress)
        met = status != ITERATED or _worst_error(self) <= 1  # no multiplier mends inconsistent equalities
        if progress.settled and met:
            return _verdict(self, True) if status == ITERATED else status
        _adjust(self, &progress, met)
        if progress.idle >= IDLE_LIMIT:
            return _verdict(self, progress.near and not self.settings.thorough) if status == ITERATED else status
    if status != ITERATED:
        return status
    if _rising(self) and progress.made >= LONG_ENOUGH and blame(self, LARGE_SHARE):
        return INFEASIBLE
    return ITERATION_LIMIT


cdef inline Status _try_a_nudge(Solver* self, double t, const double* x, Status before, int limit) noexcept nogil:
    """Descend again from a disturbed plan. If that ends no better, repeat the first descent."""
    cdef double to_beat = self.outcome.cost if before == CONVERGED else INFINITY
    cdef int spent = self.outcome.iterations  # as many are kept back for the repeat
    if not nudge(self, t, x):
        return before
    _ease(self, 0)
    if _descend(self, t, x, False, limit - spent) == CONVERGED and self.outcome.cost < to_beat:
        return CONVERGED
    _ease(self, 0)
    return _descend(self, t, x, True, limit)


cdef inline Status converge(Solver* self, double t, const double* x, bint afresh, int limit) noexcept nogil:
    cdef Status status
    cdef bint suspect
    cdef int row
    self.moved = False
    _ease(self, 0 if afresh else 0.04)
    status = _descend(self, t, x, afresh, limit)

    # A guess that no step moves may be a saddle, such as a car at rest beside its goal.
    suspect = status == INFEASIBLE or status == CONVERGED and not self.moved and fabs(self.outcome.cost) > NEGLIGIBLE
    if afresh and suspect and 3 * self.outcome.iterations < limit:
        status = _try_a_nudge(self, t, x, status, limit)

    if _rising(self) and not self.settings.thorough:
        for row in range(NH):
            set_gain(self, row, working_gain(self, row))
        if not failed(status):
            restrain_multipliers(self)
    return status
