"""A local search for each peer's fastest setting that passes the gate. It writes settings.json."""

import itertools
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bench.closed_loop import Track, iteration_times
from bench.peers.gate import GATES, STARTS
from bench.peers.solvers import Setting, drive

SETTINGS = Path(__file__).with_name("settings.json")
GAIN = 0.97  # a smaller gain than this is taken for noise
HOPELESS = 1.03  # a median ratio of times above which one round is enough
REPEATS = 3

_ACADOS = {
    "first_iterations": 100,
    "shift": True,
    "qp": "partial",
    "block_size": 1,
    "mode": "SPEED_ABS",
    "warm_start": 0,
    "qp_iterations": 50,
    "square_root": 1,
    "levenberg_marquardt": 0.0,
    "tolerance": 1e-4,
    "mu0": 10.0,
    "no_limit": 1e3,  # this acados has two-sided rows only
}
_CROCODDYL = {"first_iterations": 1000, "shift": False, "step_lengths": 10, "regularisation": 1e-9}
FIRST: dict[str, dict[str, Setting]] = {
    "cartpole": {
        "acados": _ACADOS | {"intervals": 40, "grading": 8, "order": 2, "block_size": 14, "levenberg_marquardt": 0.3},
        "crocoddyl": _CROCODDYL | {"intervals": 35, "grading": 5, "order": 2},
    },
    "ballbot": {"acados": _ACADOS | {"intervals": 20, "grading": 15, "order": 4}},
    "quadruped": {"acados": _ACADOS | {"intervals": 4, "grading": 10, "order": 1}},
}
# Each table is a set of moves: every combination of its values. Options that only help together share a table.
Moves = dict[str, list[Any]]
OPTIONS: dict[str, list[Moves]] = {
    "acados": [
        {"qp": ["full", "qpoases"], "warm_start": [0, 1]},
        {"qp": ["partial"], "block_size": [1, 2, 3, 5, 8, 14]},
        {"tolerance": [1e-4, 1e-3, 1e-2, 0.1, 1.0]},
        {"no_limit": [100.0, 1e3, 1e4], "mu0": [0.01, 0.1, 1.0, 10.0, 100.0]},
        {"warm_start": [0, 1, 2], "qp_iterations": [1, 2, 3, 4, 6, 50]},
        {"warm_start": [0], "qp_iterations": [1, 2], "mu0": [0.01, 0.1, 1.0]},
        {"mode": ["SPEED_ABS", "SPEED"]},
        {"square_root": [0, 1]},
        {"levenberg_marquardt": [0.0, 0.03, 0.3, 1.0]},
        {"shift": [False, True]},
    ],
    "crocoddyl": [{"step_lengths": [1, 2, 3, 4, 6, 10]}, {"shift": [False, True]}],
}
GRIDS: dict[str, Moves] = {
    "cartpole": {
        "intervals": [*range(20, 35, 2), 35, 40],
        "order": [2, 4],
        "grading": [2, 2.5, 3, 4, 5, 8],
        "shift": [False, True],
    },
    "ballbot": {"intervals": [*range(6, 21, 2)], "order": [2, 4], "grading": [3, 5, 8, 15, 30]},
    "quadruped": {
        "intervals": [2, 3, 4],
        "order": [1, 2],
        "grading": [3, 5, 10, 15, 20, 30, 50],
        "shift": [False, True],
    },
}
WITH_GRID: dict[str, Moves] = {"acados": {}, "crocoddyl": {"regularisation": [1e-9, 1e-3, 0.01, 0.03]}}


def stored_settings() -> dict[str, dict[str, Setting]]:
    return json.loads(SETTINGS.read_text()) if SETTINGS.exists() else {}


def tune(track: Track, resume: bool) -> None:
    for solver, first in FIRST[track.name].items():
        best = _search(track, solver, stored_settings()[track.name][solver] if resume else first)
        settings = stored_settings()
        settings.setdefault(track.name, {})[solver] = best
        SETTINGS.write_text(json.dumps(settings, indent=2, sort_keys=True) + "\n")


def _search(track: Track, solver: str, best: Setting) -> Setting:
    """Take every move that is faster and passes, until none is left."""
    if not _passes(track, solver, best, STARTS):
        raise SystemExit(f"the first setting of {solver} on {track.name} misses the gate: change it in FIRST")
    tried: list[Setting] = []
    before = None
    while best != before:
        before = best
        for move in _moves(track.name, solver, best["intervals"]):
            candidate = best | move
            if candidate not in (best, *tried) and candidate["intervals"] <= best["intervals"]:
                tried.append(candidate)
                if times := _if_better(track, solver, candidate, best):
                    print(f"{track.name}, {solver}: {move} takes {times[0]:.1f} µs for {times[1]:.1f}", flush=True)
                    best = candidate
    print(f"{track.name}, {solver}: the best of {len(tried) + 1} settings is {best}", flush=True)
    return best


def _moves(task: str, solver: str, intervals: int) -> Iterator[Setting]:
    counts = sorted((n for n in GRIDS[task]["intervals"] if n <= intervals), reverse=True)[:4]
    for table in (*OPTIONS[solver], GRIDS[task] | WITH_GRID[solver] | {"intervals": counts}):
        yield from (dict(zip(table, values, strict=True)) for values in itertools.product(*table.values()))


def _if_better(track: Track, solver: str, candidate: Setting, best: Setting) -> tuple[float, float] | None:
    """The two mean times, if the candidate passes and is faster."""
    if not _passes(track, solver, candidate, STARTS[:1]):
        return None
    pairs = [drive(track, [(solver, candidate), (solver, best)])]
    if np.median(pairs[0][0].microseconds / pairs[0][1].microseconds) > HOPELESS:
        return None
    pairs += [drive(track, [(solver, candidate), (solver, best)]) for _ in range(REPEATS - 1)]
    ours, theirs = (iteration_times(runs).mean() for runs in zip(*pairs, strict=True))
    if ours > GAIN * theirs or not _passes(track, solver, candidate, STARTS[1:]):
        return None
    return ours, theirs


def _passes(track: Track, solver: str, setting: Setting, starts: tuple[float, ...]) -> bool:
    return not any(GATES[track.name].misses(drive(track, [(solver, setting)], start)) for start in starts)
