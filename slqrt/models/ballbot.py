"""A robot that balances on a ball, driven by three omniwheels, on its way through a field of pillars."""

import casadi as ca
import numpy as np

from slqrt import Problem

GRAVITY = 9.81
BALL_RADIUS, BALL_MASS, BALL_INERTIA = 0.125, 2.65, 0.0166
BODY_MASS, BODY_TILT_INERTIA, BODY_SPIN_INERTIA = 18.66, 1.8, 0.167  # about its centre of mass
BODY_HEIGHT = 0.275  # of its centre of mass above the ball's centre
WHEEL_RADIUS = 0.064

PILLAR_ROWS = {  # x: the y of each pillar
    1.50: (-2.20, -1.00, 0.20, 1.40),
    2.75: (-1.45, -0.25, 0.95, 2.15),
    4.00: (-1.55, -0.32, 0.62, 1.85),
    5.25: (-1.40, -0.20, 1.00, 2.20),
    6.50: (-2.15, -0.95, 0.25, 1.45),
}
STATE_WEIGHTS = (100, 100, 400, 0, 0, 40, 40, 40, 20, 20)
INPUT_WEIGHTS = (2, 2, 2)


def build() -> Problem:
    """The default `terminal_weights` is the Riccati solution at the origin for the default running weights."""
    ocp = Problem("ballbot")
    position = ocp.state("position", 2)
    orientation = ocp.state("orientation", 3)  # yaw, pitch, roll
    velocity = ocp.state("velocity", 2)
    rates = ocp.state("rates", 3)  # of yaw, pitch, roll
    torques = ocp.input("torques", 3)

    state = ca.vertcat(position, orientation, velocity, rates)
    flow = ca.vertcat(velocity, rates, _accelerations(orientation, rates, torques))
    ocp.set_derivative(state, flow)

    pillars = ocp.parameter("pillars", [(x, y) for x, row in PILLAR_ROWS.items() for y in row])
    clearance = ocp.parameter("clearance", 0.45)  # from a pillar's centre to the ball's
    squared_distances = (position[0] - pillars[:, 0]) ** 2 + (position[1] - pillars[:, 1]) ** 2
    ocp.subject_to(squared_distances >= clearance**2, name="pillars")

    error = ca.vertcat(position - ocp.parameter("target", [0.0, 0.0]), state[2:])
    ocp.add_least_squares(error, ocp.parameter("state_weights", STATE_WEIGHTS))
    ocp.add_least_squares(torques, ocp.parameter("input_weights", INPUT_WEIGHTS))
    ocp.add_least_squares(error, ocp.parameter("terminal_weights", _cost_to_go(flow, state, torques)), terminal=True)
    return ocp


def _accelerations(orientation: ca.SX, rates: ca.SX, torques: ca.SX) -> ca.SX:
    """q'', from the Newton-Euler equations in the heading frame Rz(yaw), where they reduce to a 2×2 system.

    The body's axis is n = Ry Rx e_z, and E is the upper left 2×2 block of Ry Rx. With a the ball's acceleration,
    and w the first two entries of n'' in the body's axes:

        mass · a + moment · (E w − (ω_x² + ω_y²) n_xy) = the ground's force
        inertia · w + moment · Eᵀa = d, the wheels', gyroscopic and gravity torques
    """
    mass = BODY_MASS + BALL_MASS + BALL_INERTIA / BALL_RADIUS**2
    moment = BODY_MASS * BODY_HEIGHT
    inertia = BODY_TILT_INERTIA + BODY_MASS * BODY_HEIGHT**2  # about the ball's centre
    (cy, cp, cr), (sy, sp, sr) = ca.vertsplit(ca.cos(orientation)), ca.vertsplit(ca.sin(orientation))
    yaw_rate, pitch_rate, roll_rate = ca.vertsplit(rates)
    e = ca.blockcat([[cp, sp * sr], [0, cr]])
    axis = ca.vertcat(sp * cr, -sr)
    up = ca.vertcat(-sp, cp * sr)  # the world's z along the body's x and y

    turn = cp * yaw_rate
    wx, wy, wz = roll_rate - sp * yaw_rate, cr * pitch_rate + sr * turn, cr * turn - sr * pitch_rate
    swirl = ca.vertcat(wx, wy) * wz

    # The torque on the ball in the body's axes: gear · Σ (cos β, sin β, −1) u, at β = 0°, 120° and 240°.
    gear = BALL_RADIUS / WHEEL_RADIUS / np.sqrt(2)
    pair = torques[1] + torques[2]
    tx = gear * (torques[0] - 0.5 * pair)
    ty = gear * np.sqrt(0.75) * (torques[1] - torques[2])
    tz = -gear * (torques[0] + pair)
    force = ca.vertcat(cr * ty - sr * tz, -(cp * tx + sp * (sr * ty + cr * tz))) / BALL_RADIUS
    d = ca.vertcat(-ty, tx) + BODY_SPIN_INERTIA * swirl - moment * GRAVITY * up

    # Without w, and as E Eᵀ = 1 − n nᵀ: (rest + moment · ratio · n nᵀ) a = push, which Sherman-Morrison solves.
    ratio = moment / inertia
    rest = mass - moment * ratio
    push = force + moment * (wx**2 + wy**2) * axis - ratio * (e @ d)
    a = (push - axis * (ca.dot(axis, push) / (rest / (moment * ratio) + ca.sumsqr(axis)))) / rest
    w = d / inertia - ratio * (e.T @ a)

    # ω' = (ω_y ω_z − w_y, w_x − ω_x ω_z, −t_z / spin inertia), taken back through roll, then pitch.
    along_y = w[0] - swirl[0] - roll_rate * wz
    along_z = roll_rate * wy - tz / BODY_SPIN_INERTIA
    yaw = (sr * along_y + cr * along_z + sp * yaw_rate * pitch_rate) / cp
    pitch = cr * along_y - sr * along_z
    roll = swirl[1] - w[1] + turn * pitch_rate + sp * yaw
    return ca.vertcat(cy * a[0] - sy * a[1], sy * a[0] + cy * a[1], yaw, pitch, roll)


def _cost_to_go(flow: ca.SX, state: ca.SX, torques: ca.SX) -> np.ndarray:
    """The algebraic Riccati solution S at the origin: the Hamiltonian's stable eigenvectors span (1, S)."""
    linearise = ca.Function("linearise", [state, torques], [ca.jacobian(flow, state), ca.jacobian(flow, torques)])
    a, b = (matrix.full() for matrix in linearise(0, 0))
    values, vectors = np.linalg.eig(np.block([[a, -(b / INPUT_WEIGHTS) @ b.T], [-np.diag(STATE_WEIGHTS), -a.T]]))
    top, bottom = np.vsplit(vectors[:, values.real < 0], 2)
    solution = np.linalg.solve(top.T, bottom.T).real
    return (solution + solution.T) / 2
