"""A pole on a cart, swung up with a limited force."""

import casadi as ca

from slqrt import Problem

GRAVITY = 9.81


def build() -> Problem:
    """The angle is zero upright and positive towards +position. The pole is a uniform rod."""
    ocp = Problem("cartpole")
    position = ocp.state("position")
    angle = ocp.state("angle", periodic=True)
    velocity = ocp.state("velocity")
    rate = ocp.state("rate")
    limit = ocp.parameter("force_limit", 5.0)
    force = ocp.input("force", bounds=(-limit, limit))

    cart_mass = ocp.parameter("cart_mass", 1.0)
    pole_mass = ocp.parameter("pole_mass", 0.2)
    length = ocp.parameter("pole_length", 1.0)

    acceleration, angular_acceleration = accelerations(angle, rate, force, 0, cart_mass, pole_mass, length)
    ocp.set_derivative(position, velocity)
    ocp.set_derivative(angle, rate)
    ocp.set_derivative(velocity, acceleration)
    ocp.set_derivative(rate, angular_acceleration)

    error = ca.vertcat(position - ocp.parameter("target", 0.0), angle, velocity, rate)
    ocp.add_least_squares(error, ocp.parameter("state_weights", [1, 2, 0.1, 0.1]))
    ocp.add_least_squares(force, ocp.parameter("force_weight", 0.15))
    ocp.add_least_squares(error, ocp.parameter("terminal_weights", [10, 50, 10, 10]), terminal=True)
    return ocp


def accelerations(
    angle: ca.SX, rate: ca.SX, force: ca.SX, brake: ca.SX | float, cart_mass: ca.SX, pole_mass: ca.SX, length: ca.SX
) -> tuple[ca.SX, ca.SX]:
    """The cart's and the pole's, under a force on the cart and a braking torque at the pivot."""
    # [mass, coupling; coupling, inertia] (p'', θ'') = (push, torque)
    mass, moment, inertia = cart_mass + pole_mass, pole_mass * length / 2, pole_mass * length**2 / 3
    coupling = moment * ca.cos(angle)
    push = force + moment * rate**2 * ca.sin(angle)
    torque = moment * GRAVITY * ca.sin(angle) - brake
    determinant = mass * inertia - coupling**2
    return (inertia * push - coupling * torque) / determinant, (mass * torque - coupling * push) / determinant
