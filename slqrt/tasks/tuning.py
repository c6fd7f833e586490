"""Resolves a task's [solver] table, whose [solver.tuned.NAME] tables apply only with that method, integrator or
kind of input bounds. They nest, and a deeper table wins."""

from collections.abc import Iterator
from typing import Any, get_args

from slqrt._checks import unknown
from slqrt._validation import convert
from slqrt.options import METHODS, InputBounds, Integrator, Options

_NAMES = (*METHODS, *get_args(Integrator), *get_args(InputBounds))


def resolve_options(table: dict[str, Any], overrides: dict[str, Any]) -> Options:
    """`table` has the overrides merged in already; they are given again so that they win over tuned values."""
    base, overrides = ({key: value for key, value in t.items() if key != "tuned"} for t in (table, overrides))
    chosen = convert(base, Options, "key", "solver.")
    active = {chosen.method, chosen.integrator, chosen.input_bounds}
    tuned: dict[str, Any] = {}
    for path, values in sorted(_tables(table.get("tuned", {}), ()), key=lambda entry: len(entry[0])):
        convert(base | values, Options, "key", ".".join(("solver.tuned", *path, "")))
        if active.issuperset(path):
            tuned |= values
    return convert(base | tuned | overrides, Options, "key", "solver.")


def without_tuning_of(table: dict[str, Any], overrides: dict[str, Any]) -> dict[str, Any]:
    """The table with no tuned value for an overridden key, so that the overrides win when it is read again."""

    def strip(tuned: dict[str, Any]) -> dict[str, Any]:
        kept = {key: value for key, value in tuned.items() if key not in overrides}
        return {key: strip(value) if isinstance(value, dict) else value for key, value in kept.items()}

    return table | {"tuned": strip(table["tuned"])} if "tuned" in table else table


def _tables(table: Any, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], dict[str, Any]]]:
    if not isinstance(table, dict):
        raise ValueError("the key 'solver.tuned' must hold tables, such as [solver.tuned.phr]")
    yield path, {key: value for key, value in table.items() if not isinstance(value, dict)}
    for name, inner in table.items():
        if isinstance(inner, dict):
            if name not in _NAMES:
                raise unknown("table in solver.tuned", name, _NAMES)
            yield from _tables(inner, (*path, name))
