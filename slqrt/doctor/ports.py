"""Which serial ports are there, and may this user open them? Opening one would reset an Arduino, so it only looks."""

import grp
import os
import stat
from collections.abc import Iterator
from pathlib import Path

from serial.tools.list_ports import comports

from slqrt.doctor.finding import Finding


def serial_ports() -> Iterator[Finding]:
    ports = [port for port in sorted(comports()) if os.path.exists(port.device)]
    for port in ports:
        yield serial_port(Path(port.device), port.product or "")
    if not ports:
        remedy = "For a serial device, plug it in with a cable that carries data, and see `sudo dmesg`. UDP needs none."
        yield Finding("note", "Serial port", "none was found", remedy)


def serial_port(device: Path, product: str) -> Finding:
    name = f"{device} ({product})" if product else str(device)
    if os.access(device, os.R_OK | os.W_OK):
        return Finding("ok", "Serial port", f"{name} may be opened: --link serial://{device}")
    status = device.stat()
    if status.st_gid and status.st_mode & stat.S_IWGRP:
        remedy = f"sudo usermod -aG {_group(status.st_gid)} $USER, and log in again."
    else:
        rule = f'KERNEL=="{device.name}", GROUP="dialout", MODE="0660"'
        remedy = f"Put `{rule}` in /etc/udev/rules.d/99-slqrt.rules, join the group dialout, and reboot."
    return Finding("fix", "Serial port", f"{name} may not be opened by this user", remedy)


def _group(number: int) -> str:
    try:
        return grp.getgrgid(number).gr_name
    except KeyError:
        return str(number)
