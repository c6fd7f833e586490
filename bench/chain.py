"""A chain of masses on springs, of any size, for the benchmarks of kernels and of scaling."""

import casadi as ca
import numpy as np

import slqrt


def chain(states: int, rows: int = 0) -> slqrt.Problem:
    """Stiffening springs join the masses. Forces act on evenly spread ones; the rows keep each mass from a point."""
    masses = states // 2
    driven = np.linspace(0, masses - 1, max(masses // 4, 1)).astype(int).tolist()
    ocp = slqrt.Problem(f"chain_{states}")
    position, velocity = ocp.state("position", masses), ocp.state("velocity", masses)
    force = ocp.input("force", len(driven), bounds=(-2, 2))
    stretch = ca.diff(ca.vertcat(0, position, 0))
    acceleration = ca.diff(4 * stretch + stretch**3) - 0.1 * velocity
    acceleration[driven] += force
    ocp.set_derivative(position, velocity)
    ocp.set_derivative(velocity, acceleration)
    ocp.add_least_squares([position, velocity, force])
    for row in range(rows):
        i = row % masses
        ocp.subject_to((position[i] - 0.3) ** 2 + (velocity[i] - np.cos(row)) ** 2 >= 0.01)
    return ocp


def start(states: int) -> np.ndarray:
    return np.concatenate([0.6 * np.sin(np.arange(states // 2) + 4), np.zeros(states // 2)])
