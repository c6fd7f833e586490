"""Real-time nonlinear model predictive control, compiled for your model."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from slqrt.controller import Controller
    from slqrt.errors import BuildError
    from slqrt.estimator import Estimator
    from slqrt.loading import load
    from slqrt.plan import Plan
    from slqrt.problem import Problem
    from slqrt.realtime.loop import Loop
    from slqrt.solving import solve

__all__ = ["BuildError", "Controller", "Estimator", "Loop", "Plan", "Problem", "load", "solve"]

# Each name is imported on first use, so that running a compiled problem never imports CasADi.
_HOMES = {
    "BuildError": "errors",
    "Controller": "controller",
    "Estimator": "estimator",
    "Loop": "realtime.loop",
    "Plan": "plan",
    "Problem": "problem",
    "load": "loading",
    "solve": "solving",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'slqrt' has no attribute {name!r}")
    return getattr(import_module(f"slqrt.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
