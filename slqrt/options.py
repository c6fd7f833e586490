"""The solver's options: keywords of solve and Controller, and a task file's [solver] table."""

from types import SimpleNamespace
from typing import Annotated, Literal, get_args

import msgspec
from msgspec import Meta

from slqrt._validation import Positive

Method = Literal["phr", "non_slack", "smooth_phr", "relaxed_barrier"]
Integrator = Literal["fixed", "adaptive"]
InputBounds = Literal["exact", "penalty"]
METHODS: tuple[str, ...] = get_args(Method)


class Options(msgspec.Struct, frozen=True, kw_only=True):
    """docs/reference.md says what each one means. None stands for automatic."""

    horizon: Annotated[float, Meta(ge=1e-4, le=1e9)]
    method: Method = "phr"
    rho: Positive | None = None
    dual_step: Annotated[float, Meta(gt=0, lt=2)] | None = None
    mu: Positive = 0.01
    delta: Positive = 0.001
    input_bounds: InputBounds = "exact"
    integrator: Integrator = "fixed"
    first_iterations: Annotated[int, Meta(ge=1, le=1_000_000)] = 1000
    intervals: Annotated[int, Meta(ge=1, le=100_000)] = 60
    grading: Annotated[float, Meta(ge=1, le=1000)] = 5.0
    order: Literal[1, 2, 4] = 4
    step_tolerance: Annotated[float, Meta(ge=1e-12, le=1)] = 1e-3
    max_steps: Annotated[int, Meta(ge=0, le=1_000_000)] = 1000
    cost_tolerance: Positive = 1e-7
    constraint_tolerance: Positive = 1e-4
    k0: float = 1
    k1: float = 0
    k2: float = 0
    k3: float = 0
    k4: float = 0
    k5: float = 0
    k6: float = 0
    k7: float = 0

    def native(self) -> SimpleNamespace:
        """As core/solver.pyx reads them."""
        derived = {
            "method": METHODS.index(self.method),
            "adaptive": self.integrator == "adaptive",
            "exact_bounds": self.input_bounds == "exact",
            "ratio": self.grading ** (1 / max(self.intervals - 1, 1)),
            "automatic_rho": self.rho is None,
            "rho": self.rho or 10.0,
            "dual_step": self.dual_step or 0.0,
        }
        return SimpleNamespace(**msgspec.structs.asdict(self) | derived)
