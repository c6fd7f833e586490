"""Optimal control problems of many kinds. Each function returns (problem, start, horizon)."""

import casadi as ca
import numpy as np

from slqrt import Problem

PROBLEMS = {}


def problem(build):
    PROBLEMS[build.__name__] = build
    return build


def double_integrator(name, size=1, bounds=None):
    ocp = Problem(name)
    position, velocity = ocp.state("position", size), ocp.state("velocity", size)
    push = ocp.input("push", size, bounds=bounds)
    ocp.set_derivative(position, velocity)
    ocp.set_derivative(velocity, push)
    return ocp, position, velocity, push


@problem
def bryson_denham():
    """A second-order state constraint and terminal equalities. The cost is 4 / (9 bound)."""
    ocp, position, velocity, push = double_integrator("bryson_denham")
    ocp.add_least_squares(push)
    ocp.subject_to(position <= ocp.parameter("bound", 1 / 9), name="wall")
    ocp.subject_to(ca.vertcat(position, velocity + 1) == 0, terminal=True, name="arrival")
    return ocp, [0, 1], 1.0


@problem
def jacobson_lele():
    """A first-order state constraint that moves with time."""
    ocp = Problem("jacobson_lele")
    x, u = ocp.state("x", 2), ocp.input("u")
    ocp.set_derivative(x, [x[1], u - x[1]])
    ocp.add_cost(ca.sumsqr(x) + 0.005 * u**2)
    ocp.subject_to(x[1] <= 8 * (ocp.time - 0.5) ** 2 - 0.5)
    return ocp, [0, -1], 1.0


@problem
def van_der_pol():
    ocp = Problem("van_der_pol")
    x, u = ocp.state("x", 2), ocp.input("u", bounds=(-1, 1))
    ocp.set_derivative(x, [(1 - x[1] ** 2) * x[0] - x[1] + u, x[0]])
    ocp.add_least_squares([x, u], 2)
    ocp.subject_to(x[0] >= -0.25, name="floor")
    return ocp, [0, 1], 10.0


def rayleigh(name, bounds=None):
    ocp = Problem(name)
    x, u = ocp.state("x", 2), ocp.input("u", bounds=bounds)
    ocp.set_derivative(x, [x[1], -x[0] + x[1] * (1.4 - 0.14 * x[1] ** 2) + 4 * u])
    ocp.add_cost(u**2 + x[0] ** 2)
    return ocp, x, u


@problem
def rayleigh_mixed():
    ocp, x, u = rayleigh("rayleigh_mixed")
    ocp.subject_to(u + x[0] / 6 <= 0)
    return ocp, [-5, -5], 4.5


@problem
def rayleigh_bounded():
    ocp, x, _ = rayleigh("rayleigh_bounded", bounds=(-1, 1))
    ocp.subject_to(x == 0, terminal=True)
    return ocp, [-5, -5], 4.5


@problem
def hypersensitive():
    """Thin layers at both ends of a long horizon."""
    ocp = Problem("hypersensitive")
    x, u = ocp.state("x"), ocp.input("u")
    ocp.set_derivative(x, u - x**3)
    ocp.add_least_squares([x, u])
    ocp.subject_to(x == 1.5, terminal=True)
    return ocp, [1], 20.0


@problem
def finite_escape():
    """With no input the state reaches infinity at t = 1/8."""
    ocp = Problem("finite_escape")
    x, u = ocp.state("x"), ocp.input("u")
    ocp.set_derivative(x, x**3 + u)
    ocp.add_least_squares([x, u])
    return ocp, [2], 5.0


@problem
def stirred_tank():
    ocp = Problem("stirred_tank")
    x, u = ocp.state("x", 2), ocp.input("u")
    reaction = (x[1] + 0.5) * ca.exp(25 * x[0] / (x[0] + 2))
    ocp.set_derivative(x, [-(2 + u) * (x[0] + 0.25) + reaction, 0.5 - x[1] - reaction])
    ocp.add_cost(ca.sumsqr(x) + 0.1 * u**2)
    return ocp, [0.05, 0], 0.78


@problem
def stiff_motor():
    """The current settles in 50 µs, and is limited."""
    ocp = Problem("stiff_motor")
    angle, speed, current = ocp.state("angle"), ocp.state("speed"), ocp.state("current")
    voltage = ocp.input("voltage", bounds=(-24, 24))
    ocp.set_derivative(angle, speed)
    ocp.set_derivative(speed, (0.05 * current - 1e-4 * speed) / 1e-4)
    ocp.set_derivative(current, (voltage - 2 * current - 0.05 * speed) / 1e-4)
    ocp.add_least_squares([angle - 2, voltage], [1000, 0.1])
    ocp.subject_to(current <= 5, name="current_limit")
    return ocp, [0, 0, 0], 0.1


@problem
def head_on_obstacle():
    ocp, position, velocity, push = double_integrator("head_on_obstacle", 2)
    goal, centre = ocp.parameter("goal", [4.0, 0.0]), ocp.parameter("centre", [2.0, 0.0])
    ocp.add_least_squares([position - goal, velocity, push], [2, 2, 1, 1, 0.3, 0.3])
    ocp.add_least_squares([position - goal, velocity], 5, terminal=True)
    ocp.subject_to(ca.sumsqr(position - centre) >= 0.5**2, name="obstacle")
    return ocp, [0, 0, 0, 0], 4.0


@problem
def bead_on_a_circle():
    """A state-only equality."""
    ocp, position, velocity, push = double_integrator("bead_on_a_circle", 2)
    ocp.add_least_squares([position - ca.DM([-0.5, 1.5]), velocity, push], [4, 4, 0.5, 0.5, 0.2, 0.2])
    ocp.subject_to(ca.sumsqr(position) == 1, name="circle")
    return ocp, [1, 0, 0, 0], 3.0


@problem
def coupled_actuators():
    """A nonlinear equality that the inputs enter, beside bounds that bind."""
    ocp = Problem("coupled_actuators")
    x, u = ocp.state("x", 2), ocp.input("u", 3, bounds=([-0.6, -2, -2], 2))
    ocp.set_derivative(x, [x[1] + u[2], u[0] - ca.sin(x[0]) + 0.5 * u[1]])
    ocp.add_least_squares([x, u], [5, 1, 0.2, 0.4, 1])
    ocp.subject_to(u[0] + u[1] + 0.1 * u[1] ** 3 + ca.cos(x[0]) * u[2] == 0.3 * x[1], name="linkage")
    return ocp, [1.5, 0.5], 4.0


@problem
def terminal_set():
    """A rate limit on the force, and a ball to end in."""
    ocp = Problem("terminal_set")
    x, force, rate = ocp.state("x", 2), ocp.state("force"), ocp.input("rate", bounds=(-3, 3))
    ocp.set_derivative(x, [x[1], force - 0.2 * x[1]])
    ocp.set_derivative(force, rate)
    ocp.add_least_squares([force, rate], [1, 0.01])
    ocp.subject_to(ca.vertcat(force <= 1.2, force >= -1.2), name="force_limit")
    ocp.subject_to(ca.sumsqr(x - ca.DM([3, 0])) <= 0.1**2, terminal=True, name="ball")
    return ocp, [0, 0, 0], 3.8


@problem
def soft_landing():
    """A thrust cone, a thrust limit and a glide slope."""
    ocp = Problem("soft_landing")
    position, velocity, thrust = ocp.state("position", 2), ocp.state("velocity", 2), ocp.input("thrust", 2)
    ocp.set_derivative(position, velocity)
    ocp.set_derivative(velocity, thrust / 1500 - ca.DM([0, 3.71]))
    ocp.add_least_squares(thrust, 1e-6)
    ocp.subject_to(ca.norm_2(thrust) <= 11000, name="engine")
    ocp.subject_to(ca.vertcat(thrust[0], -thrust[0]) <= 0.6 * thrust[1], name="pointing")
    ocp.subject_to(position[1] >= 0.3 * position[0], name="glide")
    ocp.subject_to(ca.vertcat(position, velocity) == 0, terminal=True, name="touchdown")
    return ocp, [200, 400, -5, -45], 18.0


@problem
def parallel_parking():
    """At rest, no input moves the car sideways to first order."""
    ocp = Problem("parallel_parking")
    pose, u = ocp.state("pose", 3), ocp.input("u", 2, bounds=(-2, 2))
    ocp.set_derivative(pose, [u[0] * ca.cos(pose[2]), u[0] * ca.sin(pose[2]), u[1]])
    ocp.add_least_squares(u)
    ocp.subject_to(pose == ca.DM([0, 1, 0]), terminal=True)
    return ocp, [0, 0, 0], 4.0


@problem
def container_crane():
    ocp = Problem("container_crane")
    x, u = ocp.state("x", 6), ocp.input("u", 2, bounds=([-2.83374, -0.80865], [2.83374, 0.71265]))
    swing = -(u[0] + 27.0756 * x[2] + 2 * x[4] * x[5]) / x[1]
    ocp.set_derivative(x, [x[3], x[4], x[5], u[0] + 17.2656 * x[2], u[1], swing])
    ocp.add_least_squares([x[2], x[5], u], [1, 1, 0.01, 0.01])
    ocp.subject_to(ca.vertcat(x[3], -x[3], x[4], -x[4]) <= ca.DM([2.5, 2.5, 1, 1]), name="speeds")
    ocp.subject_to(x == ca.DM([10, 14, 0, 2.5, 0, 0]), terminal=True, name="arrival")
    return ocp, [0, 22, 0, 0, -1, 0], 9.0


@problem
def pendulum():
    """The example of the interface: a swing-up with a speed limit."""
    ocp = Problem("pendulum")
    angle, rate = ocp.state("angle", periodic=True), ocp.state("rate")
    torque = ocp.input("torque", bounds=(-4, 4))
    goal = ocp.parameter("goal", 0.0)
    ocp.set_derivative(angle, rate)
    ocp.set_derivative(rate, 9.81 * ca.sin(angle) + torque)
    ocp.add_least_squares(ca.vertcat(angle - goal, torque), [10, 0.1])
    ocp.add_cost(ca.cosh(rate), terminal=True)
    ocp.subject_to(rate <= 6, name="speed")
    return ocp, [3.14, 0], 3.0


@problem
def cosine_swing_up():
    """A cost that is not convex in the state, from a start where its gradient is zero."""
    ocp = Problem("cosine_swing_up")
    angle, rate, torque = ocp.state("angle"), ocp.state("rate"), ocp.input("torque")
    ocp.set_derivative(angle, rate)
    ocp.set_derivative(rate, 4 * ca.sin(angle) + torque)
    ocp.add_cost(10 * (1 - ca.cos(angle)) + 0.1 * rate**2 + 0.05 * torque**2)
    return ocp, [np.pi, 0], 3.0
