"""The tables and keys of a task file. docs/reference.md says what each one means."""

from typing import Annotated, Any

from msgspec import Meta, Struct, field

from slqrt._validation import Positive

FORMAT = 1
Rate = Annotated[float, Meta(ge=1e-3, le=100_000)]


class Schedule(Struct, frozen=True, kw_only=True):
    times: list[float]
    values: list[Any]
    hold: bool = False


class Rates(Struct, frozen=True, kw_only=True):
    solver: Rate = 100.0
    command: Rate | None = None  # the solver's, if not given


class Sim(Struct, frozen=True, kw_only=True):
    x0: list[float] | None = None  # zero, if not given
    duration: Positive = 10.0


class Goal(Struct, frozen=True, kw_only=True):
    state: str
    target: float | list[float]
    radius: Positive


class TaskFile(Struct, frozen=True, kw_only=True):
    format: int = FORMAT
    problem: str
    parameters: dict[str, Any] = field(default_factory=dict)
    schedules: dict[str, dict[str, Any]] = field(default_factory=dict)
    solver: dict[str, Any]
    rates: Rates = Rates()
    sim: Sim = Sim()
    goal: Goal | None = None
