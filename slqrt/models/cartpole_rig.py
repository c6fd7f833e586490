"""A hobby cart-pole as it is really built: a DC motor on a voltage, two encoders, friction, and a short rail."""

import casadi as ca

from slqrt import Problem
from slqrt.models.cartpole import accelerations

SLIP = 0.05  # m/s over which dry friction builds up; a true step would have no derivative


def build() -> Problem:
    """The angle is zero upright and positive towards +position. The pole is a uniform rod."""
    ocp = Problem("cartpole_rig")
    position = ocp.state("position")
    angle = ocp.state("angle", periodic=True)
    velocity = ocp.state("velocity")
    rate = ocp.state("rate")
    bias = ocp.state("bias")  # V: any steady push on the cart, such as a tilted rail's or a cable's
    limit = ocp.parameter("voltage_limit", 10.0)
    voltage = ocp.input("voltage", bounds=(-limit, limit))
    ocp.output("position", position)
    ocp.output("angle", angle)

    cart_mass = ocp.parameter("cart_mass", 0.6)
    pole_mass = ocp.parameter("pole_mass", 0.1)
    length = ocp.parameter("pole_length", 0.4)
    drive = ocp.parameter("force_per_volt", 1.5) * (voltage + bias - ocp.parameter("back_emf", 7.0) * velocity)
    friction = ocp.parameter("viscous_friction", 1.0) * velocity
    friction += ocp.parameter("dry_friction", 0.6) * ca.tanh(velocity / SLIP)
    force, brake = drive - friction, ocp.parameter("pivot_friction", 0.0005) * rate

    acceleration, angular_acceleration = accelerations(angle, rate, force, brake, cart_mass, pole_mass, length)
    ocp.set_derivative(position, velocity)
    ocp.set_derivative(angle, rate)
    ocp.set_derivative(velocity, acceleration)
    ocp.set_derivative(rate, angular_acceleration)
    ocp.set_derivative(bias, 0)

    reach = ocp.parameter("rail_length", 0.7) / 2 - ocp.parameter("rail_margin", 0.1)
    ocp.subject_to(ca.vertcat(position, -position) <= reach, name="rail")

    # The voltage that cancels the bias is free, so that the bias leaves no offset.
    error = ca.vertcat(position - ocp.parameter("target", 0.0), angle, velocity, rate)
    ocp.add_least_squares(error, ocp.parameter("state_weights", [20, 2, 0.1, 0.02]))
    ocp.add_least_squares(voltage + bias - ocp.parameter("shake", 0.0), ocp.parameter("voltage_weight", 0.15))
    ocp.add_least_squares(error, ocp.parameter("terminal_weights", [20, 50, 2, 2]), terminal=True)
    return ocp
