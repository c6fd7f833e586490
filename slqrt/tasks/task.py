"""A task file, checked against its problem."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import numpy as np

from slqrt._checks import Array, as_vector, unknown
from slqrt._validation import convert
from slqrt.controller import Controller
from slqrt.layout import Compiled, Layout
from slqrt.options import Options
from slqrt.parameters import Values
from slqrt.tasks.reading import merge, parse_overrides, read_toml
from slqrt.tasks.schema import FORMAT, Schedule, TaskFile
from slqrt.tasks.source import build_problem
from slqrt.tasks.tuning import resolve_options

C = TypeVar("C", bound=Controller)


@dataclass(frozen=True)
class Task:
    name: str
    file: TaskFile  # with the overrides applied
    options: Options
    values: Values
    x0: Array
    compile: Callable[[], Compiled]

    @property
    def layout(self) -> Layout:
        return self.values.layout

    @property
    def command_rate(self) -> float:
        return self.file.rates.command or self.file.rates.solver

    @cached_property
    def compiled(self) -> Compiled:
        return self.compile()

    def controller(self, kind: type[C] = Controller) -> C:  # type: ignore[assignment]
        controller = kind(self.compiled, **msgspec.structs.asdict(self.options))  # type: ignore[arg-type]
        controller._use(self.values, check_bounds=True)
        return controller

    def task_time(self, t: Array, x: Array) -> float | None:
        """The time from which the state stays at the goal; None if it does not, or there is no goal."""
        goal = self.file.goal
        if goal is None or not len(t):
            return None
        error = x[:, self.layout.states[goal.state]] - np.ravel(goal.target)
        if goal.state in self.layout.periodic:
            error = (error + np.pi) % (2 * np.pi) - np.pi
        away = np.flatnonzero(~(np.linalg.norm(error, axis=1) < goal.radius))
        arrival = away[-1] + 1 if away.size else 0
        return float(t[arrival]) if arrival < len(t) else None


def load_task(name: str | Path, overrides: Iterable[str] | dict[str, Any] = ()) -> Task:
    """A shipped task by its name, or a TOML file. Everything is checked now; compiling waits for the first use.

    The overrides are KEY=VALUE texts, or nested tables.
    """
    from slqrt.codegen.build import compile_model  # brings in CasADi
    from slqrt.codegen.model import Model

    path = _locate(str(name))
    changes = overrides if isinstance(overrides, dict) else parse_overrides(overrides)
    document = merge(_anchor_paths(read_toml(path), path.parent.absolute()), changes)
    if isinstance(document.get("format"), int) and document["format"] > FORMAT:
        raise ValueError(f"{path} has format {document['format']}, and this slqrt reads up to {FORMAT}: upgrade slqrt")
    file = convert(document, TaskFile, "key")
    options = resolve_options(file.solver, changes.get("solver", {}))
    model = Model(build_problem(file.problem, path.parent.absolute()))
    values = _values(file, Values.defaults(model.layout), constant=changes.get("parameters", {}))
    return _assemble(path.stem, file, options, values, partial(compile_model, model))


def task_around(controller: Controller, tables: dict[str, Any]) -> Task:
    """A task with a controller's problem, options and parameters, and the rest from a task file's tables."""
    compiled = controller._compiled
    document = {"problem": compiled.layout.name, "solver": msgspec.structs.asdict(controller._options)}
    file = convert(merge(document, tables), TaskFile, "key")
    options = resolve_options(file.solver, tables.get("solver", {}))
    return _assemble(compiled.layout.name, file, options, _values(file, controller._values, ()), lambda: compiled)


def shipped_tasks() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"  # a checkout's
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def _locate(name: str) -> Path:
    shipped = shipped_tasks()
    if name in shipped:
        return shipped[name]
    path = Path(name).expanduser()
    if not path.exists() and not path.suffix and len(path.parts) <= 1:
        raise unknown("task", name, shipped)
    return path


def _anchor_paths(document: dict[str, Any], folder: Path) -> dict[str, Any]:
    """A path in the file is relative to the file."""
    link = document.get("link")
    if isinstance(link, dict) and isinstance(link.get("key_file"), str) and link["key_file"]:
        link["key_file"] = str(folder / Path(link["key_file"]).expanduser())
    return document


def _assemble(name: str, file: TaskFile, options: Options, values: Values, compile: Callable[[], Compiled]) -> Task:
    size = len(values.layout.state_labels)
    x0 = np.zeros(size) if file.sim.x0 is None else as_vector(file.sim.x0, size, "the key 'sim.x0'")
    task = Task(name, file, options, values, x0, compile)
    _check(task)
    return task


def _values(file: TaskFile, values: Values, constant: Iterable[str]) -> Values:
    """A schedule replaces its parameter's value, unless that value was an override."""
    for name, value in file.parameters.items():
        values = values.replace(name, value)
    for name, table in file.schedules.items():
        schedule = convert(table, Schedule, "key", f"schedules.{name}.")
        if name not in constant:
            values = values.replace(name, schedule.values, schedule.times, schedule.hold)
    return values


def _check(task: Task) -> None:
    file = task.file
    if file.goal:
        if file.goal.state not in task.layout.states:
            raise unknown("goal.state", file.goal.state, task.layout.states)
        as_vector(file.goal.target, len(task.layout.states[file.goal.state]), "the key 'goal.target'")
    if task.command_rate < file.rates.solver:
        raise ValueError(f"the key 'rates.command' must be at least rates.solver, which is {file.rates.solver:g}")
    if task.options.horizon * file.rates.solver <= 1:
        raise ValueError("the key 'solver.horizon' must be longer than the solver's period: raise it or rates.solver")
