"""The comparison as text and as a figure."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter
from rich import box
from rich.console import Console
from rich.table import Table

from bench.peers.gate import GATES
from bench.peers.race import ADAPTIVE, Entry

COLOURS = {"slqrt": "#0072b2", ADAPTIVE: "#56b4e9", "acados": "#d55e00", "Crocoddyl": "#009e73"}
HEADINGS = ("Intervals", "Mean µs", "Median", "p99", "First ms", "Cost", "Violation", "max |g|", "Done s", "Failed")
SHOWN_COST = 1.12  # of the gate's; the figure leaves out what is worse


def print_results(task: str, entries: list[Entry]) -> None:
    entries = [entry for entry in entries if entry.main]
    table = Table("Solver", title=task, title_justify="left", box=box.SIMPLE_HEAD, padding=(0, 0, 0, 1))
    for heading in HEADINGS:
        table.add_column(heading, justify="right")
    table.add_column("Gate")
    for entry in entries:
        if not entry.finishes:
            table.add_row(entry.label, *[""] * len(HEADINGS), "FAIL: broke down")
            continue
        times, starts = entry.times, entry.starts
        table.add_row(
            entry.label,
            str(entry.intervals or ""),
            *(f"{time:.1f}" for time in (times.mean(), np.median(times), np.percentile(times, 99, method="higher"))),
            f"{min(run.microseconds[0] for run in entry.repeats) / 1e3:.1f}",
            f"{max(run.cost for run in starts):.3f}",
            f"{max(run.violation for run in starts):.2g}",
            f"{max(run.residual for run in starts):.2g}",
            f"{max(run.task_time for run in starts):.2f}",
            str(max(run.failures for run in starts)),
            f"FAIL: {', '.join(entry.misses).replace('_', ' ')}" if entry.misses else "pass",
        )
    Console(width=150).print(table)
    ours = [entry for entry in entries if entry.solver == "slqrt"]
    for entry in ours:
        for peer in entries[len(ours) :]:
            if entry.finishes and (entry.label != ADAPTIVE or peer.solver == "acados"):
                print(f"  {_ratio(entry, peer)}")
    print(flush=True)


def _ratio(entry: Entry, peer: Entry) -> str:
    ratio = entry.times.mean() / peer.times.mean()
    failing = " and ".join(one.label for one in (entry, peer) if one.misses)
    remark = f"  (does not count: {failing} missed the gate)" if failing else ""
    return f"mean time, {entry.label} / {peer.label} = {ratio:.2f}{remark}"


def draw(results: dict[str, list[Entry]], path: Path) -> None:
    figure = Figure(figsize=(max(8, 4 * len(results)), 4.2), layout="constrained")
    legend = {}
    for axes, (task, entries) in zip(figure.subplots(1, len(results), squeeze=False)[0], results.items(), strict=True):
        limit = GATES[task].cost
        legend["the gate's cost"] = axes.axhline(limit, color="0.5", linestyle="--", linewidth=1)
        for label, colour in COLOURS.items():
            shown = [(entry, max(run.cost for run in entry.starts)) for entry in entries if entry.label == label]
            shown = sorted((pair for pair in shown if pair[1] <= SHOWN_COST * limit), key=lambda p: p[0].intervals or 0)
            if shown:
                times = [entry.times.mean() for entry, _ in shown]
                (legend[label],) = axes.plot(times, [cost for _, cost in shown], color=colour)
            for entry, cost in shown:
                point, face = (entry.times.mean(), cost), "white" if entry.misses else colour
                axes.plot(*point, "D" if entry.main else "o", color=colour, markerfacecolor=face)
                text = str(entry.intervals or "")
                axes.annotate(text, point, xytext=(4, 4), textcoords="offset points", color=colour, fontsize=8)
        axes.set(title=task, xscale="log", xlabel="mean time of an iteration (µs)", ylabel="closed-loop cost")
        axes.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter=FormatStrFormatter("%g"))
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.margins(0.08)
        axes.grid(alpha=0.3)
    title = "Numbers count intervals. Diamonds are the chosen settings. Hollow marks miss the gate."
    figure.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=5, title=title, frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=130)
