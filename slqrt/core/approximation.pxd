# The LQ approximation about the nominal trajectory. Nodes are independent, so each lane takes one.

from slqrt.core.abi cimport DEADLINE, ITERATED, Status, expired
from slqrt.core.convexify cimport convexify
from slqrt.core.lanes cimport LANES, any_nonzero, gather, if_nonzero, kernel, lanes, scalars, splat
from slqrt.core.linalg cimport clear, copy
from slqrt.core.model cimport (
    END, FIRST_STATE_ROW, FIRST_TERMINAL_ROW, NG, NH, NNZ_CURVATURE, NNZ_H, NU, NX, NZ, PATH, STEP, Pattern, Terms,
    model_curvature, model_derivatives, model_end_curvature, model_end_derivatives, model_tangent,
)
from slqrt.core.model cimport FLOW
from slqrt.core.parameters cimport move_to, set_time, update_limits
from slqrt.core.penalty cimport penalty_derivatives
from slqrt.core.trajectory cimport Node
from slqrt.core.workspace cimport Linearisation, Solver, first_row, state_weight

cdef struct Point:  # where a quadratic model is taken, and its rows there
    lanes z[NZ]
    lanes weights[2]  # on the two parts of the cost, and on the rows that go with them
    lanes nu[NH]
    lanes h[NH]
    lanes dh[NNZ_H]


cdef inline const Pattern* step_pattern(const Solver* self) noexcept nogil:
    """A small model always takes the fullest pattern, because a constant one lets the compiler unroll its loops."""
    return &STEP[2 if NX <= 6 else self.method.stages // 2]


cdef inline kernel _add_row(
    const Terms* terms, int row, const lanes* dh, lanes slope, lanes curvature, lanes* gradient, lanes* hessian,
) noexcept nogil:
    """gradient += P' ∇h, and hessian += P'' ∇h ∇hᵀ."""
    cdef const int* index = terms.rows.index
    cdef int a, b
    for a in range(terms.rows.start[row], terms.rows.start[row + 1]):
        gradient[index[a]] += slope * dh[a]
        for b in range(a, terms.rows.start[row + 1]):
            hessian[terms.slot[index[a] * NZ + index[b]]] += curvature * dh[a] * dh[b]


cdef inline kernel _add_penalties(
    Solver* self, bint at_end, const Point* point, lanes* gradient, lanes* hessian,
) noexcept nogil:
    cdef const Terms* terms = &END if at_end else &PATH
    cdef lanes slopes[NH]
    cdef lanes bends[NNZ_CURVATURE]
    cdef lanes curvature = splat(0), weight, on
    cdef bint active = False
    cdef int row, i
    if terms.curvature_entries:
        clear(slopes, NH)
    for row in range(FIRST_STATE_ROW if at_end else first_row(self), NH if at_end else FIRST_TERMINAL_ROW):
        penalty_derivatives(&self.penalty, row, point.h[row], point.nu[row], slopes + row, &curvature)
        if any_nonzero(curvature):
            weight, on = point.weights[not FIRST_STATE_ROW <= row < FIRST_TERMINAL_ROW], self.parameters.on[NG + row]
            slopes[row], curvature = if_nonzero(on, weight * slopes[row]), if_nonzero(on, weight * curvature)
            _add_row(terms, row, point.dh, slopes[row], curvature, gradient, hessian)
            active = True
    if active and terms.curvature_entries:
        if at_end:
            model_end_curvature(point.z, self.parameters.p, slopes, bends)
        else:
            model_curvature(point.z, self.parameters.p, slopes, bends)
        for i in range(terms.curvature_entries):
            hessian[terms.curvature_slot[i]] += bends[i]
    for i in range(terms.block_count):
        convexify(terms, i, hessian)


cdef inline kernel _differentiate_step(Solver* self, lanes dt, lanes* Z) noexcept nogil:
    """∂x⁺/∂z, column by column, by the chain rule through the stages."""
    cdef const Pattern* pattern = step_pattern(self)
    cdef lanes column[NX]
    cdef lanes inner[NX]
    cdef lanes k[NX]
    cdef int j, stage, i
    for j in range(NZ):
        clear(column, NX)
        for stage in range(self.method.stages):
            if stage:
                for i in range(NX):
                    inner[i] = dt * self.method.c[stage] * k[i]
                model_tangent(self.stage_jacobians[stage], inner, k)
            else:
                clear(k, NX)
            for i in range(FLOW.start[j], FLOW.start[j + 1]):
                k[FLOW.index[i]] += self.stage_jacobians[stage][i]
            if self.method.b[stage]:
                for i in range(NX):
                    column[i] += dt * self.method.b[stage] * k[i]
        if j >= NU:
            column[j - NU] += 1.0
        for i in range(pattern.start[j], pattern.start[j + 1]):
            Z[i] = column[pattern.index[i]]


cdef inline kernel _discretise(
    Solver* self, const Node* nodes, const lanes* z, lanes* k, lanes dt, Linearisation* lq,
) noexcept nogil:
    """Linearise the Runge-Kutta step from z, given its first slope k."""
    cdef lanes inner[NZ]
    cdef int stage, lane, i
    copy(inner, z, NU)
    for i in range(NX):
        lq.defect[i] = z[NU + i] - _across(&nodes[1].x[i]) + dt * self.method.b[0] * k[i]
    for stage in range(1, self.method.stages):
        for i in range(NX):
            inner[NU + i] = z[NU + i] + dt * self.method.c[stage] * k[i]
        if self.parameters.dynamics_vary:
            for lane in range(LANES):
                set_time(&self.parameters, nodes[lane].t + scalars(&dt)[lane] * self.method.c[stage], nodes[lane].lookup, lane)
        model_derivatives(
            inner, self.parameters.p, NULL, k, self.stage_jacobians[stage], NULL, NULL, NULL, NULL, NULL, NULL, True,
        )
        for i in range(NX):
            lq.defect[i] += dt * self.method.b[stage] * k[i]
    _differentiate_step(self, dt, lq.Z)


cdef inline lanes _across(const double* field) noexcept nogil:
    """A field of LANES successive nodes."""
    return gather(field, sizeof(Node) // sizeof(double))


cdef inline void _approximate_group(Solver* self, int first, Linearisation* lq) noexcept nogil:
    cdef const Node* nodes = self.nominal.nodes + first
    cdef bint held = self.nominal.held
    cdef lanes dt = _across(&nodes[1].t) - _across(&nodes.t)
    cdef lanes f[NX]
    cdef Point point
    cdef int lane, i
    for lane in range(LANES):
        set_time(&self.parameters, nodes[lane].t, nodes[lane].lookup, lane)
    update_limits(&self.parameters)
    for i in range(NU):
        point.z[i] = _across(&nodes.u[i])
        lq.lower[i], lq.upper[i] = self.parameters.lower[i] - point.z[i], self.parameters.upper[i] - point.z[i]
    for i in range(NX):
        point.z[NU + i] = _across(&nodes.x[i])
    for i in range(first_row(self), FIRST_TERMINAL_ROW):
        point.nu[i] = _across(&nodes.nu[i])
    copy(lq.g_on, self.parameters.on, NG)
    point.weights[0] = 0.5 * (_across(&nodes[1].t) - _across(&nodes[-1].t)) if held else splat(1)
    point.weights[1] = dt if held else splat(1)

    model_derivatives(
        point.z, self.parameters.p, point.weights, f, &self.stage_jacobians[0][0] if held else &lq.Z[0], lq.g, lq.dg,
        point.h, point.dh, lq.gradient, lq.hessian, False,
    )
    _add_penalties(self, False, &point, lq.gradient, lq.hessian)
    if held:
        _discretise(self, nodes, point.z, f, dt, lq)
    else:
        for i in range(NX):
            lq.defect[i] = f[i] - _across(&nodes.slope[i])


cdef inline void _approximate_end(Solver* self) noexcept nogil:
    """With held inputs the last node has no path model, so its share of the running state cost is taken here."""
    cdef const Node* node = self.nominal.nodes + self.nominal.count - 1
    cdef Point point
    cdef int i
    move_to(&self.parameters, node.t, node.lookup)
    clear(point.z, NU)
    for i in range(NX):
        point.z[NU + i] = splat(node.x[i])
    for i in range(FIRST_STATE_ROW, NH):
        point.nu[i] = splat(node.nu[i])
    point.weights[0] = splat(state_weight(&self.nominal, self.nominal.count - 1) if self.nominal.held else 0)
    point.weights[1] = splat(1)
    model_end_derivatives(
        point.z, self.parameters.p, point.weights, point.h, point.dh, self.end_gradient, self.end_hessian,
    )
    _add_penalties(self, True, &point, self.end_gradient, self.end_hessian)


cdef inline Status approximate(Solver* self) noexcept nogil:
    cdef Node* nodes = self.nominal.nodes
    cdef int count = self.nominal.count, groups = (count - self.nominal.held + LANES - 1) // LANES
    cdef int k
    nodes[-1].t = nodes[0].t  # the array has spare nodes at both ends, so that every lane reads a valid one
    for k in range(count, groups * LANES + 1):
        nodes[k] = nodes[count - 1]
    for k in range(groups):
        if expired(&self.deadline):
            return DEADLINE
        _approximate_group(self, k * LANES, self.lq + k)
    _approximate_end(self)
    return ITERATED
