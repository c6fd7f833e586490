"""Swing a pendulum up with a torque too weak to lift it, in closed loop."""

import casadi as ca
import numpy as np

import slqrt

ocp = slqrt.Problem("pendulum")
angle = ocp.state("angle", periodic=True)  # 0 is up
rate = ocp.state("rate")
torque = ocp.input("torque", bounds=(-4, 4))
goal = ocp.parameter("goal", 0.0)

ocp.set_derivative(angle, rate)
ocp.set_derivative(rate, 9.81 * ca.sin(angle) + torque)
ocp.add_least_squares([angle - goal, rate, torque], [10, 0.5, 0.1])
ocp.add_least_squares([angle - goal, rate], [100, 10], terminal=True)
ocp.subject_to(ca.vertcat(rate, -rate) <= 6, name="speed")

mpc = slqrt.Controller(ocp, horizon=4.0)
x, dt, history = np.array([np.pi, 0.0]), 0.01, []
for k in range(800):
    u = mpc.step(k * dt, x)
    history.append([*x, *u])
    x[1] += dt * (9.81 * np.sin(x[0]) + u[0])  # your plant goes here
    x[0] += dt * x[1]
print(f"angle {x[0]:.3f} rad, rate {x[1]:.3f} rad/s")
