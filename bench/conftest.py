"""Prints each benchmark's extra_info, which pytest-benchmark only saves."""

import pytest

_extra_info = {}


@pytest.fixture(autouse=True)
def _keep_extra_info(request):
    if "benchmark" in request.fixturenames:
        _extra_info[request.node.name] = request.getfixturevalue("benchmark").extra_info


def pytest_terminal_summary(terminalreporter):
    rows = {name: info for name, info in _extra_info.items() if info}
    if rows:
        terminalreporter.section("extra info")
    for name, info in rows.items():
        values = (f"{key} {value:.5g}" if isinstance(value, float) else f"{key} {value}" for key, value in info.items())
        terminalreporter.line(f"{name:{max(map(len, rows))}}  {'  '.join(values)}")
