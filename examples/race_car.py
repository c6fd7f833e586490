"""Drive a lap of a winding track, within its edges and the tyres' grip."""

import casadi as ca
import numpy as np

import slqrt

LAP, HALF_WIDTH, WHEELBASE, GRIP = 200.0, 2.0, 2.5, 8.0  # m, m, m, m/s²

ocp = slqrt.Problem("race_car")
# The car's place is measured from the centre line: how far along it, how far beside it, and at what angle to it.
along, offset, heading = ocp.state("along"), ocp.state("offset"), ocp.state("heading")
speed, steering = ocp.state("speed"), ocp.state("steering")
throttle = ocp.input("throttle", bounds=(-8, 4))  # m/s²
steering_rate = ocp.input("steering_rate", bounds=(-1, 1))

bend = 2 * np.pi / LAP * (1 + 2 * ca.sin(6 * np.pi * along / LAP))  # the centre line's curvature
progress = speed * ca.cos(heading) / (1 - bend * offset)
turning = speed * ca.tan(steering) / WHEELBASE
x, u = ca.vertcat(along, offset, heading, speed, steering), ca.vertcat(throttle, steering_rate)
flow = ca.vertcat(progress, speed * ca.sin(heading), turning - bend * progress, throttle, steering_rate)
ocp.set_derivative(x, flow)

ocp.add_least_squares([progress - ocp.parameter("pace", 20.0), offset, heading, u], [1, 0.1, 10, 0.5, 50])
ocp.subject_to(ca.vertcat(offset, -offset) <= HALF_WIDTH, name="edges")
ocp.subject_to(throttle**2 + (speed * turning) ** 2 <= GRIP**2, name="grip")

mpc = slqrt.Controller(ocp, horizon=3.0)
plant = ca.integrator("plant", "rk", {"x": x, "p": u, "ode": flow}, 0, 0.02)
state, history = np.zeros(5), []
while state[0] < LAP and len(history) < 2000:
    command = mpc.step(0.02 * len(history), state)
    history.append([*state, *command])
    state = plant(x0=state, p=command)["xf"].full().ravel()
print(f"{state[0]:.0f} m in {0.02 * len(history):.2f} s")
