"""Task files: a problem with its parameters, solver settings, rates and start, in TOML."""

from slqrt.tasks.task import Task, load_task

__all__ = ["Task", "load_task"]
