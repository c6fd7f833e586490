"""The commands that use a clock and a link, and the one that reads their log."""

from __future__ import annotations

import json
import math
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from slqrt.cli.errors import Failure, WrongInput
from slqrt.cli.output import OutputFile, output_options, report, task_arguments

if TYPE_CHECKING:
    from slqrt.realtime.loop import Loop
    from slqrt.tasks import Task

key_option = click.option("--key-file", metavar="FILE", help="Authenticate frames with the key in this file.")


def _seconds(_context: click.Context, _parameter: click.Parameter, value: float | None) -> float | None:
    if value is not None and not value > 0:
        raise click.BadParameter("it must be a positive number of seconds, or inf")
    return value


@click.command()
@task_arguments
@click.option("--link", metavar="URL", help="The device: udp://HOST:PORT, or serial:///dev/ttyACM0?baud=500000.")
@key_option
@click.option("--duration", type=float, callback=_seconds, help="Seconds to run, or inf. The default is sim.duration.")
@click.option("--log", type=OutputFile(), help="Record to this MCAP file, which must not exist.")
@output_options
def run(
    name: str,
    overrides: tuple[str, ...],
    link: str | None,
    key_file: str | None,
    duration: float | None,
    log: Path | None,
    **outputs: Any,
) -> None:
    """Run the closed loop in real time; with no link, against a simulated rig."""
    from slqrt.realtime.log import check_path
    from slqrt.realtime.loop import Loop
    from slqrt.report.live import watch

    if log:
        check_path(log)
        _protect(log, outputs)
    task = _load(name, overrides, {"link.url": link, "link.key_file": key_file})
    title = f"{task.name}, on {task.file.link.url or 'a simulated rig'}"
    loop = Loop(task, duration=duration or task.file.sim.duration, log=log)
    loop._keep_rows = bool(outputs["csv"] or outputs["plot"])
    with _link_errors(outputs["as_json"]), _catching_signals() as caught:
        try:
            loop._launch()
            caught.interrupts = False  # from here on the command thread sees signals, and names them as the reason
            watch(loop, task, title)
        finally:
            loop.stop()
    _warn(loop, log)
    if not loop.status.commands:  # an earlier run's files are worth more than empty ones
        outputs |= {"csv": None, "plot": None}
    report(loop._started().recorder.record(loop.status), title, **outputs)


@click.command()
@task_arguments
@click.option("--link", metavar="URL", help="Where to listen: udp://127.0.0.1:9000, or pty:///tmp/rig.")
@key_option
@click.option("--duration", type=float, callback=_seconds, help="Seconds to serve. The default is until Ctrl-C.")
def rig(name: str, overrides: tuple[str, ...], link: str | None, key_file: str | None, duration: float | None) -> None:
    """Simulate the task's device, for a run in another process. It prints the URL to connect to."""
    from slqrt.controller import Controller
    from slqrt.realtime._engine import Clock
    from slqrt.realtime.rig import Plant, Rig

    task = _load(name, overrides, {"rig.url": link, "link.key_file": key_file})
    if task.file.rig.speed != 1:
        raise WrongInput("the key 'rig.speed' serves only the rig that `slqrt run` starts itself: set it to 1")
    plant, native = Plant.of(task), task.controller(Controller)._native
    with _link_errors(as_json=False), _catching_signals() as caught:
        caught.interrupts = False
        device = Rig(plant, native, task.file.rig.url, Clock())
        end, shown = time.monotonic() + (duration or math.inf), "disarmed"

        def going_on() -> bool:
            nonlocal shown
            if device.state != shown:
                shown = device.state
                stop = f"stopped by the {shown} at t = {device.t:.3f} s".replace("the fault", "a fault")
                click.echo(shown if shown in ("disarmed", "armed") else stop, err=True)
            return not caught.any and time.monotonic() < end

        with device:
            click.echo(device.url)
            device.run(going_on)


@click.command()
@click.argument("log", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@output_options
def plot(log: Path, **outputs: Any) -> None:
    """Summarise a log and draw it. With neither --plot nor --csv, the figure is saved beside the log, as a PNG."""
    from slqrt.realtime.log_reader import read_log

    if not any(outputs.values()):
        outputs["plot"] = log.with_name(f"{log.stem if log.suffix == '.mcap' else log.name}.png")
    _protect(log, outputs)
    recording = read_log(log)
    try:
        report(recording.record, f"{recording.task}, from {log.name}", **outputs)
    except Failure as failure:  # the run failed, but reading it did not
        click.echo(failure.message, err=True)


def _load(name: str, overrides: tuple[str, ...], flags: dict[str, str | None]) -> Task:
    from slqrt.tasks import load_task
    from slqrt.tasks.reading import merge, parse_overrides

    changes = parse_overrides(overrides)
    for key, value in flags.items():
        table, _, field = key.partition(".")
        if value == "":  # an unset shell variable must not choose another device, or drop the key
            raise WrongInput(f"{'--link' if field == 'url' else '--key-file'} is empty: give it a value")
        if value:
            changes = merge(changes, {table: {field: value}})
    return load_task(name, changes)


def _protect(log: Path, outputs: dict[str, Any]) -> None:
    for flag in ("csv", "plot"):
        path = outputs[flag]
        if path and (path.resolve() == log.resolve() or (path.exists() and log.exists() and path.samefile(log))):
            raise WrongInput(f"--{flag} would overwrite the log {log}: give it another name")


def _warn(loop: Loop, log: Path | None) -> None:
    status, writer = loop.status, loop._started().log
    if status.device in ("armed", "closed") and status.commands:
        click.echo("The device did not confirm the stop: its own watchdog takes the safe action.", err=True)
    if status.dropped_messages:
        cause = writer.error if writer and writer.error else "the recorder fell behind"
        click.echo(f"{status.dropped_messages} recorded messages were dropped: {cause}.", err=True)
    elif log:
        click.echo(f"Saved {log}", err=True)


@contextmanager
def _link_errors(as_json: bool) -> Iterator[None]:
    from firmware_bridge import LinkError

    try:
        yield
    except LinkError as error:
        if as_json:
            nothing = dict.fromkeys(("cost", "violation", "equality_residual", "task_time"))
            counts = dict.fromkeys(("failed_iterations", "iterations", "deadline_misses"), 0)
            times = dict.fromkeys(("mean", "median", "p99", "max"))
            click.echo(json.dumps({"ok": False, **nothing, **counts, "solve_us": times}))
        raise Failure(str(error)) from None


class _Caught:
    any = False
    interrupts = True

    def __call__(self, _number: int, _frame: object) -> None:
        self.any = True
        if self.interrupts:
            raise KeyboardInterrupt


@contextmanager
def _catching_signals() -> Iterator[_Caught]:
    caught = _Caught()
    previous = {number: signal.signal(number, caught) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield caught
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
