"""The commands that need no clock and no link."""

from typing import Any

import click

from slqrt.cli.output import output_options, report, task_arguments


@click.command()
@task_arguments
@output_options
def sim(name: str, overrides: tuple[str, ...], **outputs: Any) -> None:
    """Simulate the closed loop in lock-step, as fast as it can go."""
    from slqrt.simulation import simulate
    from slqrt.tasks import load_task

    task = load_task(name, overrides)
    report(simulate(task), f"{task.name}, simulated", **outputs)


@click.command()
@task_arguments
@output_options
def solve(name: str, overrides: tuple[str, ...], **outputs: Any) -> None:
    """Solve one trajectory from the task's start, to convergence."""
    from slqrt.simulation import solve_once
    from slqrt.tasks import load_task

    task = load_task(name, overrides)
    report(solve_once(task), f"{task.name}, one trajectory", **outputs)
