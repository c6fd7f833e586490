# Everything that an iteration reads and writes. solver.pyx allocates it once.

from slqrt.core.abi cimport Deadline, Status
from slqrt.core.grid cimport Grid
from slqrt.core.kkt cimport KKT
from slqrt.core.lanes cimport lanes
from slqrt.core.model cimport (
    END_NNZ, FIRST_INPUT_ROW, NG, NH, NNZ_FLOW, NNZ_G, NNZ_STEP, NU, NX, NZ, PATH_NNZ, PW, PX, VU, VX,
)
from slqrt.core.parameters cimport Parameters
from slqrt.core.penalty cimport Penalty
from slqrt.core.stepper cimport Stepper, Tableau
from slqrt.core.trajectory cimport Node, Trajectory

cdef struct Settings:
    double ratio  # of an interval's length to the one before
    bint adaptive
    bint exact_bounds
    bint automatic_rho
    double dual_step  # 0 for automatic
    int first_iterations
    int max_steps  # that an adaptive pass may try, beyond one for each interval
    double step_tolerance
    double cost_tolerance
    double constraint_tolerance
    double knob[8]

cdef struct Linearisation:  # the LQ problem at LANES nodes, one in each lane; matrices are their nonzeros
    lanes defect[NX]  # where the model goes, less where the nominal trajectory does
    lanes gradient[NZ]  # (r, q), with the penalties
    lanes hessian[PATH_NNZ]  # [R P; Pᵀ Q], with the penalties
    lanes g[NG]  # e
    lanes dg[NNZ_G]  # [D C]
    lanes g_on[NG]
    lanes lower[NU]  # on δu
    lanes upper[NU]
    lanes Z[NNZ_STEP]  # [B A] of the step in a STEP pattern, or of the flow in the FLOW pattern; the last field

cdef struct Trial:  # a rollout's node, with one step length γ in each lane
    lanes z[NZ]
    lanes f[NX]
    lanes h[NH]
    double t
    double lookup

cdef struct Riccati:  # the value function ½ δxᵀS δx + sᵀδx, and the Hamiltonian's blocks at one instant
    lanes S[PX + 1][VX]  # the last row is s
    lanes Hxx[PX + 1][VX]  # the last row is the gradient in x
    lanes Hwx[PW][VX]  # [P + BᵀS; C], and then its forward substitution
    lanes gains[PW][VX]  # −∂w/∂x
    lanes BS[PW][VX]  # BᵀS
    lanes AS[PX][VX]  # AᵀS
    lanes SB[NX][VU]
    lanes SA[NX][VX]
    lanes Sd[VX]
    double damping
    KKT kkt

cdef struct Outcome:  # of the last call
    Status status
    int iterations
    double expected  # the fall in merit that the LQ problem predicts for a full step
    double baseline  # the merit with γ = 0
    double merit  # with the accepted γ
    double gamma
    double residual  # the largest |g| at the new nodes
    double dual_error  # the largest change that a full multiplier update would make, over ρ
    int worst_row  # of g and then h: where dual_error was met
    double worst_time
    int row  # of g and then h: the one that the status blames, or −1
    double time  # where that row, or a failure, was met

cdef struct Solver:
    Settings settings
    Penalty penalty
    Tableau method
    Grid grid
    Deadline deadline
    Parameters parameters
    int capacity  # of nodes
    Trajectory plan  # the last good one: its policy is in force
    bint planned  # the plan is an iteration's result, not the first guess
    int failures  # in a row
    Trajectory nominal  # shift: the plan on the new grid; backward pass: its new policy
    Linearisation* lq  # [capacity / LANES] approximate
    lanes end_gradient[NZ]  # approximate; the same in every lane
    lanes end_hessian[END_NNZ]
    Riccati riccati  # backward pass
    Trial* trials  # [capacity] rollout
    int trial_count
    int lane  # line search: the trials' lane that it accepts
    lanes trial_residual  # rollout: the largest |g|
    double row_error[NH]  # multiplier update: each row's share of dual_error
    Outcome outcome
    lanes stage_jacobians[4][NNZ_FLOW]  # scratch from here on
    Linearisation between
    Node node
    Stepper stepper


cdef inline int first_row(const Solver* self) noexcept nogil:
    """The first penalised row: exact bounds need no penalty."""
    return FIRST_INPUT_ROW if self.settings.exact_bounds else 0


cdef inline double state_weight(const Trajectory* self, int k) noexcept nogil:
    """The trapezoid rule's weight on node k."""
    return (self.nodes[min(k + 1, self.count - 1)].t - self.nodes[max(k - 1, 0)].t) / 2
