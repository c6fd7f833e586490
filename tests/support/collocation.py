"""An independent answer: Radau collocation of a Problem as the user wrote it, solved by IPOPT."""

import casadi as ca
import numpy as np


def collocate(ocp, x0, horizon, intervals=100, guess=None, **parameters):
    """Returns (cost, t, x). Inputs and constraints live at every collocation point. `guess` is a Plan to start from."""
    x = ca.vertcat(*ocp._states.values())
    u = ca.vertcat(*(entry.symbol for entry in ocp._inputs.values()))
    symbols = [ca.vec(symbol) for symbol in ocp._parameters.values()]
    values = [ca.vec(ca.DM(np.asarray(parameters.get(name, value)))) for name, value in ocp._defaults.items()]

    def function(*outputs):
        return ca.Function("f", [x, u, ocp.time], ca.substitute([ca.SX(o) for o in outputs], symbols, values))

    def cost(terminal):
        squares = sum(s.residual.T @ s.weight @ s.residual / 2 for s in ocp._least_squares if s.terminal == terminal)
        return squares + sum(term for term, at_end in ocp._costs if at_end == terminal)

    def rows(terminal, equality):
        chosen = (row for row in ocp._rows if (row.terminal, row.equality) == (terminal, equality))
        return ca.vertcat(ca.SX(0, 1), *(row.value for row in chosen if function(row.when)(0, 0, 0) != 0))

    flow = ca.vertcat(*(ocp._derivatives[entry.element_hash()] for entry in ca.vertsplit(x)))
    path = function(flow, cost(False), rows(False, True), rows(False, False))
    end = function(cost(True), rows(True, True), rows(True, False))
    limits = function(*(ca.vertcat(*(getattr(i, side) for i in ocp._inputs.values())) for side in ("lower", "upper")))

    points = ca.collocation_points(2, "radau")
    slopes, _, weights = ca.collocation_coeff(points)
    dt = horizon / intervals
    t = (np.arange(intervals)[:, None] + points).ravel() * dt
    X, U = ca.MX.sym("X", x.numel(), len(t)), ca.MX.sym("U", u.numel(), len(t))
    f, running, g, h = path.map(len(t))(X, U, t[None])
    final, end_g, end_h = end(X[:, -1], U[:, -1], horizon)
    states = ca.horzcat(ca.DM(x0), X)
    gaps = [states[:, 2 * k : 2 * k + 3] @ slopes - dt * f[:, 2 * k : 2 * k + 2] for k in range(intervals)]
    equal, positive = ca.veccat(*gaps, g, end_g), ca.veccat(h, end_h)
    objective = dt * running @ ca.repmat(weights, intervals) + final
    problem = {"x": ca.veccat(X, U), "f": objective, "g": ca.vertcat(equal, positive)}
    solver = ca.nlpsol("s", "ipopt", problem, {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}})

    if guess is None:
        start = np.concatenate([np.tile(x0, len(t)), np.full(U.numel(), 0.01)])
    else:
        start = np.concatenate(
            [np.array([np.interp(t, guess.t, c) for c in a.T]).T.ravel() for a in (guess.x, guess.u)]
        )
    lower, upper = (np.tile(side.full().ravel(), len(t)) for side in limits(0, 0, 0))
    free = np.full(X.numel(), np.inf)
    result = solver(
        x0=start,
        lbx=np.concatenate([-free, lower]),
        ubx=np.concatenate([free, upper]),
        lbg=0,
        ubg=np.concatenate([np.zeros(equal.numel()), np.full(positive.numel(), np.inf)]),
    )
    assert solver.stats()["success"], solver.stats()["return_status"]
    return float(result["f"]), t, result["x"].full()[: X.numel()].reshape(len(t), -1)
