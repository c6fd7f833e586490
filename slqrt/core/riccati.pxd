# The backward pass. Both integrators build the Hamiltonian's blocks and minimise over the inputs in the same way.
# `fixed` takes the exact Riccati step of each interval's linearised Runge-Kutta map, which is stable at any step
# length; `adaptive` integrates the Riccati differential equation.

from libc.math cimport INFINITY, fabs, isfinite, sqrt

from slqrt.core.abi cimport DEADLINE, INCONSISTENT, ITERATED, NOT_FINITE, Status, expired
from slqrt.core.approximation cimport step_pattern
from slqrt.core.kkt cimport (
    KKT, RESTORING, WHOLE, add_equality, drop_equalities, kkt_size, minimise, substitute_back, substitute_forward,
)
from slqrt.core.lanes cimport LANES, kernel, lane_of, lanes, largest, scalars, splat, vabs, vmax, vsqrt
from slqrt.core.linalg cimport clear, combine, copy, mirror, subtract_product, transpose
from slqrt.core.model cimport END, FLOW, G_ROWS, NG, NNZ_FLOW, NNZ_STEP, NU, NX, NZ, PATH, PX, VU, VW, VX, Pattern
from slqrt.core.stepper cimport Stepper, System, adaptive_step
from slqrt.core.trajectory cimport Node
from slqrt.core.workspace cimport Linearisation, Riccati, Solver, state_weight

cdef struct Sweep:  # the adaptive pass's context
    Solver* solver
    int interval


cdef inline double _at(const lanes* field, int i, int lane) noexcept nogil:
    return scalars(field + i)[lane]


cdef inline kernel _multiply(
    lanes* out, int out_width, const Pattern* pattern, const double* Z, int first, int last, const lanes* M, int width,
) noexcept nogil:
    """out = Z[:, first:last]ᵀ M."""
    cdef int j, start
    for j in range(first, last):
        start = pattern.start[j]
        combine(
            out + (j - first) * out_width, Z + start * LANES, LANES, pattern.index + start,
            pattern.start[j + 1] - start, M, width,
        )


cdef inline kernel _add_gradient(
    Riccati* self, const Pattern* pattern, const Linearisation* lq, int lane, const lanes* costate,
) noexcept nogil:
    """(r, q) + [B A]ᵀ costate; the part in x is added to what is there."""
    cdef double total
    cdef int i, j
    for j in range(NZ):
        total = _at(lq.gradient, j, lane)
        for i in range(pattern.start[j], pattern.start[j + 1]):
            total += _at(lq.Z, i, lane) * scalars(costate)[pattern.index[i]]
        if j < NU:
            self.kkt.gradient[j] = total
        else:
            scalars(self.Hxx[PX])[j - NU] += total


cdef inline kernel _add_stage(Riccati* self, const Linearisation* lq, int lane) noexcept nogil:
    """Add R, P and Q to the blocks, and set the equalities and the bounds."""
    cdef KKT* kkt = &self.kkt
    cdef int entry, i, j, row, place
    for entry in range(PATH.entries):
        i, j = PATH.row[entry], PATH.column[entry]
        if j < NU:
            scalars(kkt.H[i])[j] += _at(lq.hessian, entry, lane)
        elif i < NU:
            scalars(self.Hwx[i])[j - NU] += _at(lq.hessian, entry, lane)
        else:
            scalars(self.Hxx[i - NU])[j - NU] += _at(lq.hessian, entry, lane)
    for i in range(NU):
        scalars(kkt.H[i])[i] *= 1 + self.damping
        kkt.lower[i], kkt.upper[i] = _at(lq.lower, i, lane), _at(lq.upper, i, lane)
    drop_equalities(kkt)
    for row in range(NG):
        if _at(lq.g_on, row, lane):
            place = add_equality(kkt, row, _at(lq.g, row, lane))
            clear(self.Hwx[place], VX)
            for entry in range(G_ROWS.start[row], G_ROWS.start[row + 1]):
                j = G_ROWS.index[entry]
                if j < NU:
                    scalars(kkt.H[j])[place] = _at(lq.dg, entry, lane)
                else:
                    scalars(self.Hwx[place])[j - NU] = _at(lq.dg, entry, lane)


cdef inline Status _eliminate(Riccati* self, bint bounded, lanes* out) noexcept nogil:
    """Minimise over the inputs. What remains in x goes to `out`: Hxx − Hxw Hww⁻¹ Hwx, then its gradient."""
    cdef KKT* kkt = &self.kkt
    cdef Status status = minimise(kkt, bounded)
    cdef int n = kkt_size(kkt), v
    if status != ITERATED:
        return status
    combine(out + PX * VX, scalars(kkt.step) + WHOLE, LANES, NULL, n, self.Hwx[0], VX)
    for v in range(VX):
        out[PX * VX + v] = self.Hxx[PX][v] - out[PX * VX + v]
    substitute_forward(kkt, self.Hwx[0], self.gains[0], VX)
    for v in range(VX):
        subtract_product(self.Hxx[v * LANES], scalars(self.Hwx[0] + v), PX, 1, self.gains[0], n, VX, v, VX)
    mirror(self.Hxx[0], NX, VX)
    copy(out, self.Hxx[0], NX * VX)
    return ITERATED


cdef inline Status _set_policy(Solver* self, Node* node, double duration, double weight) noexcept nogil:
    """Store the last minimiser, whose blocks cover `duration` seconds, and weigh its expected gain."""
    cdef Riccati* riccati = &self.riccati
    cdef KKT* kkt = &riccati.kkt
    cdef double fall = 0
    cdef int i, v
    substitute_back(kkt, riccati.gains[0], VX)
    for i in range(NU):
        for v in range(VX):
            node.K[i][v] = -riccati.gains[i][v]
        node.restoring[i] = -lane_of(kkt.step[i], RESTORING) if NG else 0
        node.improving[i] = -lane_of(kkt.step[i], WHOLE) - node.restoring[i]
        node.metric[i] = scalars(kkt.H[i])[i]
        fall -= 0.5 * node.improving[i] * kkt.gradient[i]
    for i in range(NG):
        node.lam[i] = node.sigma[i] = 0
    for i in range(kkt_size(kkt) - NU):
        node.lam[kkt.row_of[i]] = -lane_of(kkt.step[NU + i], WHOLE) / duration
        node.sigma[kkt.row_of[i]] = kkt.stiffness[i] / duration
    if kkt.conflict >= 0:
        self.outcome.status, self.outcome.row, self.outcome.time = INCONSISTENT, kkt.conflict, node.t
    self.outcome.expected += weight * fall
    return ITERATED if isfinite(fall) else NOT_FINITE


cdef inline kernel _price_defect(
    Solver* self, Node* node, const Linearisation* lq, int lane, const lanes* s, double weight, double duration,
) noexcept nogil:
    """What the merit needs to value a defect that a short step leaves open. It builds up over `duration`."""
    cdef double value = 0, size = 0
    cdef int i
    for i in range(NX):
        node.defect[i], node.defect_pull[i] = _at(lq.defect, i, lane), scalars(self.riccati.Sd)[i]
        value += node.defect[i] * scalars(s)[i]
        size += node.defect[i] * node.defect_pull[i]
    node.defect_value, node.defect_size = value, 0.5 * duration * size
    self.outcome.expected += weight * self.settings.knob[0] * node.defect_size


cdef inline void _set_terminal(const Solver* self, lanes* S) noexcept nogil:
    cdef int i
    clear(S, (PX + 1) * VX)
    for i in range(END.entries):
        scalars(S + (END.row[i] - NU) * VX)[END.column[i] - NU] = lane_of(self.end_hessian[i], 0)
    mirror(S, NX, VX)
    for i in range(NX):
        scalars(S + PX * VX)[i] = lane_of(self.end_gradient[NU + i], 0)


cdef inline kernel _discrete_blocks(Riccati* self, const Pattern* pattern, const Linearisation* lq, int lane) noexcept nogil:
    """[B A]ᵀ S [B A], and the gradient with the costate s + S d."""
    cdef const double* Z = scalars(lq.Z) + lane
    cdef lanes costate[VX]
    cdef int v
    _multiply(self.BS[0], VX, pattern, Z, 0, NU, self.S[0], VX)
    _multiply(self.AS[0], VX, pattern, Z, NU, NZ, self.S[0], VX)
    transpose(self.SB[0], NX, VU, self.BS[0], VX)
    transpose(self.SA[0], NX, VX, self.AS[0], VX)
    _multiply(self.kkt.H[0], VW, pattern, Z, 0, NU, self.SB[0], VU)
    _multiply(self.Hwx[0], VX, pattern, Z, 0, NU, self.SA[0], VX)
    _multiply(self.Hxx[0], VX, pattern, Z, NU, NZ, self.SA[0], VX)
    combine(self.Sd, scalars(lq.defect) + lane, LANES, NULL, NX, self.S[0], VX)
    for v in range(VX):
        costate[v] = self.S[PX][v] + self.Sd[v]
    clear(self.Hxx[PX], VX)
    _add_gradient(self, pattern, lq, lane, costate)


cdef inline Status _sweep_fixed(Solver* self) noexcept nogil:
    cdef Riccati* riccati = &self.riccati
    cdef Node* nodes = self.nominal.nodes
    cdef Status status
    cdef int k
    _set_terminal(self, riccati.S[0])
    for k in range(self.nominal.count - 2, -1, -1):
        if expired(&self.deadline):
            return DEADLINE
        _discrete_blocks(riccati, step_pattern(self), self.lq + k // LANES, k % LANES)
        _price_defect(self, nodes + k, self.lq + k // LANES, k % LANES, riccati.S[PX], 1, 1)
        _add_stage(riccati, self.lq + k // LANES, k % LANES)
        status = _eliminate(riccati, self.settings.exact_bounds, riccati.S[0])
        if status == ITERATED:
            status = _set_policy(self, nodes + k, nodes[k + 1].t - nodes[k].t, 1)
        if status != ITERATED:
            self.outcome.time = nodes[k].t
            return status
    return ITERATED


cdef inline void _interpolate(Solver* self, int k, double t) noexcept nogil:
    """The LQ problem at t in interval k, into the first lane of `between`."""
    cdef const Node* nodes = self.nominal.nodes
    cdef const double* a = <const double*>(self.lq + k // LANES) + k % LANES
    cdef const double* b = <const double*>(self.lq + (k + 1) // LANES) + (k + 1) % LANES
    cdef double* out = <double*>&self.between
    cdef double theta = (t - nodes[k].t) / (nodes[k + 1].t - nodes[k].t)
    cdef int i, count = sizeof(Linearisation) // sizeof(lanes) - NNZ_STEP + NNZ_FLOW
    for i in range(count):
        out[i * LANES] = (1 - theta) * a[i * LANES] + theta * b[i * LANES]


cdef inline Status _riccati_slope(void* context, double t, const lanes* S, lanes* slope) noexcept nogil:
    """−S' = Q + AᵀS + S A − Hxw Hww⁻¹ Hwx, and −s' likewise from q + Aᵀs + S d."""
    cdef Solver* solver = (<Sweep*>context).solver
    cdef Riccati* self = &solver.riccati
    cdef const Linearisation* lq = &solver.between
    cdef Status status
    cdef int i, v
    _interpolate(solver, (<Sweep*>context).interval, t)
    _multiply(self.Hwx[0], VX, &FLOW, scalars(lq.Z), 0, NU, S, VX)
    _multiply(self.AS[0], VX, &FLOW, scalars(lq.Z), NU, NZ, S, VX)
    transpose(self.Hxx[0], NX, VX, self.AS[0], VX)
    for i in range(NX):
        for v in range(VX):
            self.Hxx[i][v] += self.AS[i][v]
    for i in range(NU):
        clear(self.kkt.H[i], VU)
    combine(self.Sd, scalars(lq.defect), LANES, NULL, NX, S, VX)
    copy(self.Hxx[PX], self.Sd, VX)
    _add_gradient(self, &FLOW, lq, 0, S + PX * VX)
    _add_stage(self, lq, 0)
    status = _eliminate(self, solver.settings.exact_bounds, slope)
    clear(slope + NX * VX, (PX - NX) * VX)
    for i in range((PX + 1) * VX):
        slope[i] = -slope[i]
    return status


cdef inline double _riccati_error(void* context, const lanes* S, const lanes* estimate) noexcept nogil:
    """Errors are measured in the units that make S's diagonal one."""
    cdef Solver* solver = (<Sweep*>context).solver
    cdef lanes unit[VX]
    cdef lanes worst = splat(0), size = splat(0), gradient_error = splat(0), total = splat(0)
    cdef double most = 0
    cdef int i, v
    clear(unit, VX)
    for i in range(NX):
        scalars(unit)[i] = fabs(scalars(S + i * VX)[i])
        most = max(most, scalars(unit)[i])
    for v in range(VX):
        unit[v] = splat(1) / vsqrt(unit[v] + (1e-6 * most + 1e-100))
        size = vmax(size, vabs(S[PX * VX + v]) * unit[v])
        gradient_error = vmax(gradient_error, vabs(estimate[PX * VX + v]) * unit[v])
        total += estimate[PX * VX + v]
    for i in range(NX):
        for v in range(VX):
            worst = vmax(worst, vabs(estimate[i * VX + v]) * unit[v] * scalars(unit)[i])
            total += estimate[i * VX + v]
    if not isfinite(largest(vabs(total))):
        return INFINITY
    most = largest(size) + 0.01 * sqrt(fabs(solver.outcome.merit)) + 1e-100
    return max(largest(worst), largest(gradient_error) / most) / solver.settings.step_tolerance


cdef inline Status _sweep_adaptive(Solver* self) noexcept nogil:
    cdef Node* nodes = self.nominal.nodes
    cdef Stepper* stepper = &self.stepper
    cdef int last = self.nominal.count - 1, k
    cdef Sweep sweep = Sweep(self, last - 1)
    cdef System system = System(_riccati_slope, _riccati_error, &sweep, (PX + 1) * VX)
    cdef Status status = ITERATED
    cdef double weight
    _set_terminal(self, stepper.y)
    stepper.t, stepper.length = nodes[last].t, nodes[last].t - nodes[last - 1].t
    stepper.budget = last + self.settings.max_steps
    for k in range(last, -1, -1):
        if stepper.t == nodes[k].t:  # the horizon's end, or the earlier side of a jump
            sweep.interval = k - 1
            status = _riccati_slope(&sweep, stepper.t, stepper.y, stepper.k[0])
        sweep.interval = k
        while status == ITERATED and stepper.t > nodes[k].t:
            status = adaptive_step(stepper, &system, nodes[k].t, &self.deadline)
        if status == ITERATED:
            weight = state_weight(&self.nominal, k)
            _price_defect(self, nodes + k, &self.between, 0, stepper.y + PX * VX, weight, weight)
            status = _set_policy(self, nodes + k, 1, weight)
        if status != ITERATED:
            self.outcome.time = stepper.t
            return status if isfinite(largest(vabs(stepper.k[0][PX * VX]))) else NOT_FINITE
    return ITERATED


cdef inline Status backward_pass(Solver* self) noexcept nogil:
    """Give the nominal trajectory its new policy."""
    self.outcome.expected = 0
    return _sweep_adaptive(self) if self.settings.adaptive else _sweep_fixed(self)
