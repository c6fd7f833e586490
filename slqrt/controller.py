"""Model predictive control, one iteration a call."""

from __future__ import annotations

import threading
from typing import TYPE_CHECKING, Any

from slqrt._checks import Array
from slqrt._validation import convert
from slqrt.layout import Compiled
from slqrt.options import Options
from slqrt.parameters import Values
from slqrt.plan import Plan, read_plan

if TYPE_CHECKING:
    from slqrt.problem import Problem


class Controller:
    """Compiles the problem, or finds it in the cache. Later changes to the problem do not reach it."""

    _thorough = False

    def __init__(self, problem: Problem, **options: Any) -> None:
        self._options = convert(options, Options, "option")
        self._compiled = _compiled(problem)
        self._native = self._compiled.module.Native(self._options.native(self._thorough))
        self._setting = threading.RLock()
        self._stepped_with = b""  # the table of the last step
        self._use(Values.defaults(self._compiled.layout), check_bounds=True)

    def step(self, t: float, x: Any) -> Array:
        """Make one real-time iteration from the state x, and return the input: finite, and within its bounds.

        The first call iterates to convergence, as does one whose time the last plan does not cover.
        """
        table = self._table
        u = self._native.step(table, t, x)
        self._stepped_with = table
        return u

    def policy(self, t: float, x: Any) -> Array:
        """The feedback policy's input, for use between iterations."""
        return self._native.policy(self._table, t, x)

    def set(self, name: str, value: Any, *, times: Any = None, hold: bool = False) -> None:
        """Change a parameter. With `times` there is a value for each, joined linearly or, with `hold`, in steps."""
        with self._setting:
            values = self._values.replace(name, value, times, hold)
            self._use(values, check_bounds=values.layout.parameters[name].in_bounds)

    def reset(self) -> None:
        """Forget the plan and the multipliers. Parameters keep their values."""
        self._native.reset()

    @property
    def plan(self) -> Plan:
        """The plan in force, with the status of the last step."""
        table = self._stepped_with or self._table
        return read_plan(self._compiled, self._native, table, held=self._options.integrator == "fixed")

    def _use(self, values: Values, check_bounds: bool) -> None:
        if check_bounds:
            names = [name for name, parameter in values.layout.parameters.items() if parameter.in_bounds]
            knots = [t for name in names if name in values.schedules for t in values.schedules[name].times]
            if any(self._native.bounds_cross(values.table, t) for t in knots or [0.0]):
                which = " or ".join(map(repr, names))
                raise ValueError(f"an input's lower bound would be above its upper bound: change parameter {which}")
        self._values, self._table = values, values.table


def _compiled(problem: Problem | Compiled) -> Compiled:
    if isinstance(problem, Compiled):
        return problem
    from slqrt.codegen.build import compile_model  # brings in CasADi
    from slqrt.codegen.model import Model

    return compile_model(Model(problem))
