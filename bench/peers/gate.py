"""The quality gate. A time counts only for a setting that passes it from every start."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from bench.closed_loop import Run

STARTS = (0.0, 1e-4, 0.01, -0.01)  # added to the second state of the task's start


@dataclass(frozen=True)
class Gate:
    cost: float
    violation: float
    task_time: float
    residual: float = math.inf  # the plant does not enforce g, so a run that breaks it looks cheap

    def misses(self, runs: Iterable[Run]) -> list[str]:
        """The measures that some run exceeds. A NaN exceeds any limit."""
        found = {name for run in runs for name, limit in vars(self).items() if not getattr(run, name) <= limit}
        return [name for name in vars(self) if name in found]


GATES = {
    "cartpole": Gate(cost=31.5, violation=0.01, task_time=3.0),
    "ballbot": Gate(cost=201, violation=0.001, task_time=13.8),
    "quadruped": Gate(cost=8.10, violation=0.12, task_time=1.1, residual=0.05),
}
