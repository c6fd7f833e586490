"""A task's [schedules] tables, whose times and values are written out or come from a CSV file."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np

from slqrt._checks import unknown
from slqrt._validation import convert
from slqrt.layout import Layout
from slqrt.tasks.schema import Schedule
from slqrt.tasks.table import MAX_ROWS, Table, read_table

_WRITTEN, _FROM_FILE = ("times", "values"), ("file", "columns")
_TIME = re.compile(r"(?:t|times?)(?:[\s_/(\[]+(?:in )?(\w+)[)\]]?)?", re.IGNORECASE)
_OTHER_UNITS = {"ms", "msec", "milliseconds", "us", "µs", "μs", "ns", "min", "minutes", "h", "hours"}


def resolve_schedule(name: str, table: Any, layout: Layout) -> dict[str, Any]:
    """As times, values and hold."""
    key = f"schedules.{name}"
    if name not in layout.parameters:
        raise unknown("parameter in schedules", name, layout.parameters)
    if not isinstance(table, dict):
        raise ValueError(f"the key '{key}' must be a table, with times and values or with a file")
    schedule = convert(table, Schedule, "key", f"{key}.")
    given = {field for field in (*_WRITTEN, *_FROM_FILE) if getattr(schedule, field) is not None}
    if given not in (set(_WRITTEN), set(_FROM_FILE), {"file"}):
        raise ValueError(f"the table '{key}' must have times and values, or else a file and perhaps its columns")
    times, values = schedule.times, schedule.values
    if schedule.file is not None:
        shape = layout.parameters[name].default.shape
        times, values = _read(read_table(Path(schedule.file)), schedule.columns, shape, key)
    if len(times or ()) > MAX_ROWS:
        raise ValueError(f"the key '{key}.times' has more than {MAX_ROWS} entries, which is the limit: keep fewer")
    return {"times": times, "values": values, "hold": schedule.hold}


def drop_replaced(schedules: Any, changes: Any) -> None:
    """An override that names a file replaces the written values, and the other way round."""
    for name, change in changes.items() if isinstance(schedules, dict) and isinstance(changes, dict) else ():
        if isinstance(change, dict) and isinstance(schedules.get(name), dict):
            for field in _WRITTEN if "file" in change else _FROM_FILE if change.keys() & _WRITTEN else ():
                schedules[name].pop(field, None)


def _read(table: Table, names: list[str] | None, shape: tuple[int, ...], key: str) -> tuple[list[float], list[Any]]:
    columns = _all_columns(table) if names is None else [_column(table, name, key) for name in names]
    if len(columns) != 1 + (size := int(np.prod(shape))):
        source = f"{table.path} has" if names is None else f"the key '{key}.columns' names"
        raise ValueError(
            f"{source} {len(columns)} columns, and '{key}' needs {1 + size}: the time, and then each entry. "
            "Choose them by their headings with columns = [...]"
        )
    for heading in (row.cells[columns[0]] for row in table.headings):
        if _OTHER_UNITS.intersection(re.split(r"[\W_]+", heading.lower())):
            raise ValueError(f"{table.path} has its times in {heading!r}: convert them to seconds")
    numbers = np.array(table.numbers(columns))
    if (late := np.flatnonzero(np.diff(numbers[:, 0]) <= 0)).size:
        row = table.rows[late[0] + 1]
        raise ValueError(
            f"{table.path}, line {row.line}: the time {row.cells[columns[0]]} is not later than the one before it: "
            "sort the rows, and for steps use hold = true"
        )
    return numbers[:, 0].tolist(), numbers[:, 1:].reshape(-1, *shape).tolist()


def _all_columns(table: Table) -> list[int]:
    """The time's comes first. Empty columns are left out, and so is the row number that pandas and R save."""
    columns = [i for i in range(len(table.rows[0].cells)) if any(row.cells[i] for row in table.rows)]
    timed = [i for i in columns if any(_TIME.fullmatch(_plain(row.cells[i])) for row in table.headings)]
    if not timed:
        return columns
    if not any(row.cells[columns[0]] for row in table.headings):
        del columns[0]
    return sorted(columns, key=lambda i: i != timed[0])


def _column(table: Table, name: str, key: str) -> int:
    for row in reversed(table.headings):
        found = [i for i, cell in enumerate(row.cells) if _plain(cell) == _plain(name)]
        if len(found) > 1:
            raise ValueError(f"{table.path}, line {row.line}: two columns are called {name!r}: rename one")
        if found:
            return found[0]
    headings = [_plain(cell) for row in table.headings for cell in row.cells if cell]
    hint = "; some headings are not UTF-8, so save the file as CSV UTF-8" if "\ufffd" in "".join(headings) else ""
    raise ValueError(f"{unknown(f'heading of {table.path} in {key}.columns', name, headings)}{hint}")


def _plain(heading: str) -> str:
    """NumPy puts # before its headings."""
    return " ".join(heading.lstrip("#").split()).lower()
