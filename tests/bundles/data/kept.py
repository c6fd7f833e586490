"""A small problem with one of everything that a bundle stores."""

import casadi as ca

import slqrt


def build():
    ocp = slqrt.Problem("kept")
    place, angle = ocp.state("place", 2), ocp.state("angle", periodic=True)
    limit, docked = ocp.parameter("limit", 2.0), ocp.parameter("docked", 0)
    target, mixing = ocp.parameter("target", [0, 0]), ocp.parameter("mixing", [[1, 0.2], [0, 1]])
    push, spin = ocp.input("push", 2, bounds=(-limit, limit), guess=0.1), ocp.input("spin")
    ocp.set_derivative(place, mixing @ push + 0.1 * ca.sin(angle + ocp.time))
    ocp.set_derivative(angle, spin)
    ocp.output("place", place)
    ocp.output("bearing", angle + 0.1 * place[0], periodic=True)
    ocp.add_least_squares([place - target, push, spin], [9, 9, 1, 1, ocp.parameter("effort", 1.0)])
    ocp.add_least_squares(place - target, [[2, 1], [1, 2]], terminal=True)
    ocp.add_cost(ca.cosh(angle))
    ocp.subject_to(place[0] <= 0.3, name="wall")
    ocp.subject_to(push[1] == -place[1], name="rail", when=docked)
    ocp.subject_to(angle == 0.1, name="end", terminal=True)
    return ocp
