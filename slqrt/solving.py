"""One trajectory, to convergence."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import msgspec

from slqrt._checks import Array, as_vector
from slqrt.controller import Controller
from slqrt.plan import Plan
from slqrt.status import FIRST_FAILURE, MESSAGES

if TYPE_CHECKING:
    from slqrt.problem import Problem

GRID_TOLERANCE = 1e-3  # the relative change in cost on halving the intervals; the error left is about a third of it
LEAST_REFINEMENTS = 2
SAMPLE_SHARE = 1 / 200  # of the horizon: a longer sample time converges sooner, but less closely
UNFINISHED = ("stalled", "iteration_limit")


class Solver(Controller):
    """Every step of it converges."""

    _thorough = True

    def converge(self, x0: Array) -> Plan:
        """The first attempt that converges, or else the very first, unless it failed and another meets the rows."""
        plan, native = self._refine(x0), self._native
        for settings in self._further_attempts(plan):
            self._native = self._compiled.module.Native(settings)
            if (other := self._refine(x0)).ok:
                return other
            feasible = other.status in UNFINISHED and other.violation <= settings.constraint_tolerance
            if feasible and plan.status not in UNFINISHED:
                plan, native = other, self._native
        self._native = native
        return plan

    def _further_attempts(self, plan: Plan) -> list[SimpleNamespace]:
        """Their settings, which keep to every option that was given."""
        options = self._options
        if plan.status in ("converged", "inconsistent", "unresolved") or options.dual_step:
            return []
        rising = options.rho is None and bool(self._compiled.layout.constraints)
        if options.integrator == "fixed":  # gentle penalties can let a plan cross a pole of the model for good
            return [options.native(True, True, first_gain) for first_gain in ((10, 1e3, 1e5) if rising else (10,))]
        if not rising or options.sample_time is not None:
            return []
        return [msgspec.structs.replace(options, sample_time=SAMPLE_SHARE * options.horizon).native(True)]

    def _refine(self, x0: Array) -> Plan:
        """Unless the intervals were given, halve them until the cost settles."""
        self.step(0.0, x0)
        while self._failed_on_long_steps() and self._native.refine():
            self.reset()
            self.step(0.0, x0)
        plan = self.plan
        iterations, refinements, settled = plan.iterations, 0, self._options.intervals is not None
        while self._worth_refining(plan, refinements, settled) and self._native.refine():
            self.step(0.0, x0)
            coarser, plan = plan, self.plan
            iterations, refinements = iterations + plan.iterations, refinements + 1
            if _confirms(plan, coarser):
                plan, settled = coarser, True
            else:
                settled = refinements >= LEAST_REFINEMENTS and _change(plan, coarser) <= GRID_TOLERANCE
        if plan.status in ("converged", "iteration_limit"):
            status = "unresolved" if plan.status == "converged" and not settled else plan.status
            plan = dataclasses.replace(plan, status=status, message=MESSAGES[status].format(iterations=iterations))
        return dataclasses.replace(plan, ok=plan.status == "converged", iterations=iterations)

    def _failed_on_long_steps(self) -> bool:
        """As an unstable model can. Shorter ones are no help when the steps ran out."""
        return self._native.status >= FIRST_FAILURE and self.plan.status != "step_budget"

    def _worth_refining(self, plan: Plan, refinements: int, settled: bool) -> bool:
        """A coarse grid can be what makes a problem look infeasible. It can also stall an adaptive descent, whose
        continuous-time gradient fits the rollout only as the intervals shrink."""
        if plan.status == "stalled" and self._options.integrator == "adaptive":
            return True
        doubtful = plan.status in ("stalled", "infeasible") and refinements < LEAST_REFINEMENTS
        return not settled and (plan.status == "converged" or doubtful)


def _change(finer: Plan, coarser: Plan) -> float:
    return abs(finer.cost - coarser.cost) / (abs(finer.cost) + 1e-9)


def _confirms(finer: Plan, coarser: Plan) -> bool:
    """Whether a finer grid that ran well, but did not quite converge, bears out a converged plan's cost."""
    unfinished = finer.status in UNFINISHED
    return coarser.status == "converged" and unfinished and _change(finer, coarser) <= 2 * GRID_TOLERANCE


def solve(problem: Problem, x0: Any, *, parameters: Mapping[str, Any] | None = None, **options: Any) -> Plan:
    """The optimal trajectory from x0 at time zero. `parameters` replaces defaults; the options are Controller's."""
    if not isinstance(parameters, Mapping | None):
        raise ValueError(f"parameters must be a dict of names and values, not {parameters!r}")
    solver = Solver(problem, **options)
    values = solver._values
    for name, value in (parameters or {}).items():
        values = values.replace(name, value)
    solver._use(values, check_bounds=True)
    return solver.converge(as_vector(x0, len(solver._compiled.layout.state_labels), "the start x0"))
