"""Checks a computer for compiling and for running in real time. It changes nothing, and opens no port."""

from collections.abc import Iterator

from slqrt.doctor import ports, timing, tools
from slqrt.doctor.finding import Finding


def examine() -> Iterator[Finding]:
    yield tools.packages()
    yield tools.compiler()
    yield from tools.cache()
    yield tools.vectors()
    yield timing.priority()
    yield timing.memory_lock()
    yield timing.governor()
    yield timing.jitter(*timing.measure_lateness())
    yield from ports.serial_ports()
