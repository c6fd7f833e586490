"""A comparison as the paper's table."""

import textwrap
from collections.abc import Sequence

from slqrt.comparison import Run, label
from slqrt.report.summary import duration

_HEADER = (
    ("", "", "dual", "mean", "peak", "", "task", "", "failed"),
    ("integrator", "method", "step", "solve", "solve", "violation", "time", "cost", "iter."),
)
_NAME_COLUMNS = 2


def tabulate(runs: Sequence[Run], title: str) -> str:
    """A row for each run, and under the table why any failed."""
    rows = [*_HEADER, *map(_row, runs)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(len(_HEADER), tuple("-" * width for width in widths))
    lines = [title, ""]
    for row in rows:
        cells = enumerate(zip(row, widths, strict=True))
        lines.append("  ".join(cell.ljust(n) if i < _NAME_COLUMNS else cell.rjust(n) for i, (cell, n) in cells))
    for run in runs:
        if not run.record.ok:
            note = f"{label(run.options)} failed at {run.record.t[-1]:.2f} s. {run.record.message}"
            lines += ["", textwrap.fill(note, len(lines[2]))]
    return "\n".join(lines)


def _row(run: Run) -> tuple[str, ...]:
    record, times = run.record, run.record.summary()["solve_us"]
    arrival = "never" if record.task_time is None else f"{record.task_time:.2f} s"
    return (
        run.options.integrator,
        run.options.method,
        "-" if run.dual_step is None else f"{run.dual_step:g}",
        duration(times["mean"]),
        duration(times["max"]),
        f"{record.violation:.3g}",
        arrival if record.ok else "FAILED",
        f"{record.cost:.5g}" if record.ok else "-",  # a run cut short would look cheap
        str(record.failed_iterations),
    )
