"""Plan a quadrotor's flight through a grove of poles, the first of them exactly in the way."""

import casadi as ca
import numpy as np

import slqrt

MASS, ARM, INERTIA, DRAG_TORQUE = 0.8, 0.15, ca.DM([0.005, 0.005, 0.009]), 0.016  # kg, m, kg m², m
HOVER = MASS * 9.81 / 4
POLES, CLEARANCE = np.array([[1.5, 0.0], [3.0, 0.7], [3.0, -0.8], [4.5, 0.1]]), 0.5

ocp = slqrt.Problem("quadrotor")
position, velocity = ocp.state("position", 3), ocp.state("velocity", 3)
attitude, spin = ocp.state("attitude", 3), ocp.state("spin", 3)  # roll, pitch, yaw; rates in the body's axes
thrust = ocp.input("thrust", 4, bounds=(0, 4), guess=HOVER)  # N: front, left, back, right

(sr, sp, sy), (cr, cp, cy) = ca.vertsplit(ca.sin(attitude)), ca.vertsplit(ca.cos(attitude))
up = ca.vertcat(cy * sp * cr + sy * sr, sy * sp * cr - cy * sr, cp * cr)
moment = ca.DM([[0, ARM, 0, -ARM], [-ARM, 0, ARM, 0], DRAG_TORQUE * np.array([1, -1, 1, -1])]) @ thrust
yaw_rate = (sr * spin[1] + cr * spin[2]) / cp
ocp.set_derivative(position, velocity)
ocp.set_derivative(velocity, up * ca.sum1(thrust) / MASS - ca.DM([0, 0, 9.81]))
ocp.set_derivative(attitude, [spin[0] + sp * yaw_rate, cr * spin[1] - sr * spin[2], yaw_rate])
ocp.set_derivative(spin, (moment - ca.cross(spin, INERTIA * spin)) / INERTIA)

ocp.add_least_squares(thrust - HOVER)
ocp.add_least_squares([attitude, spin], 0.1)
poles = ocp.parameter("poles", POLES)
distances = [ca.sumsqr(position[:2] - poles[i, :].T) for i in range(len(POLES))]
ocp.subject_to(ca.vertcat(*distances) >= CLEARANCE**2, name="poles")
ocp.subject_to(ca.vertcat(position - ocp.parameter("goal", [6, 0, 1]), velocity, attitude, spin) == 0, terminal=True)

start = [0, 0, 1, *np.zeros(9)]
plan = slqrt.solve(ocp, start, horizon=4.0)
print(f"{plan.message} The cost is {plan.cost:.3f}, and the top speed {np.abs(plan.x[:, 3]).max():.1f} m/s.")
