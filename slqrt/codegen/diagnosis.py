"""Finds the term of a model that is to blame for a NaN."""

import itertools

import casadi as ca
import numpy as np

from slqrt._checks import Array
from slqrt.codegen.model import Model, summands
from slqrt.problem import _scalars


def culprit(model: Model, z: Array, p: Array) -> str | None:
    """The first term whose value, or else whose derivative, is not finite at (z, p), in the user's words."""
    derivatives = zip(model.layout.state_labels, _scalars(model.f), strict=True)
    terms = [(f"The dynamics of {label!r}", f, 1) for label, f in derivatives]
    for cost in (model.input_cost, model.state_cost, model.terminal_cost):
        terms += [("The cost term", term, 2) for term in summands(cost.general)]
        terms += [("The least-squares residual", row, 1) for r, _ in cost.squares for row in _scalars(r)]
    terms += [(f"Constraint {row.name!r}", row.value, 1) for row in model.projected + model.penalised]
    for derived, (title, term, order) in itertools.product((False, True), terms):
        parts = [
            term,
            *([] if not derived else [ca.jacobian(term, model.z)] if order == 1 else ca.hessian(term, model.z)),
        ]
        if not all(
            np.isfinite(part.full()).all() for part in ca.Function("term", [model.z, model.p], parts).call([z, p])
        ):
            text = str(term) if ca.n_nodes(term) < 100 else ""
            return f"{title} ({text if len(text) <= 100 else text[:100] + '...'})" if text else title
    return None
