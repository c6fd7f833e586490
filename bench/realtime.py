"""The command thread's lateness at 1 kHz beside a bare sleep loop's, and the process's memory over time.

python -m bench.realtime [--lateness SECONDS] [--memory SECONDS]. The exit status is 1 if a target is missed.
"""

import argparse
import ctypes
import math
import os
import threading
import time
from pathlib import Path
from typing import Any

import numpy as np

import slqrt
from bench.building import shared_library
from slqrt.realtime.recorder import Histogram

RATE = 1000  # Hz
MARGIN_US = 50  # by which the command thread's p99 may exceed the bare loop's
MARGIN_KIB = 256  # by which the resident memory may move: one of the allocator's steps

BARE_LOOP = """
#include <sys/prctl.h>
#include <time.h>

/* Like the command thread, it has no timer slack and skips missed periods. Returns how often it woke. */
long bare_loop(long long period, long periods, double *late_us) {
    struct timespec at;
    long count = 0;
    prctl(PR_SET_TIMERSLACK, 1UL, 0UL, 0UL, 0UL);
    clock_gettime(CLOCK_MONOTONIC, &at);
    long long origin = at.tv_sec * 1000000000LL + at.tv_nsec;
    for (long k = 1; k <= periods; k++) {
        long long due = origin + k * period;
        at.tv_sec = due / 1000000000, at.tv_nsec = due % 1000000000;
        clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &at, 0);
        clock_gettime(CLOCK_MONOTONIC, &at);
        long long late = at.tv_sec * 1000000000LL + at.tv_nsec - due;
        late_us[count++] = 1e-3 * late;
        k += late / period;
    }
    return count;
}
"""


def cartpole() -> slqrt.Loop:
    """Logging is on, so that its threads take part."""
    patient = {"measurement_timeout": 2, "policy_timeout": 2}
    return slqrt.Loop("cartpole", log=os.devnull, rates={"command": RATE}, safety=patient, rig={"watchdog": 2})


def check_running(loop: slqrt.Loop) -> None:
    if loop.status.state != "armed":
        raise SystemExit(f"The loop stopped early: {loop.status.message}")


def lateness(seconds: float, hog: bool) -> bool:
    bare_loop = ctypes.CDLL(str(shared_library("bare_loop.c", BARE_LOOP, ["-O2"]))).bare_loop
    bare_loop.argtypes, bare_loop.restype = [ctypes.c_longlong, ctypes.c_long, ctypes.c_void_p], ctypes.c_long
    late = np.zeros(math.ceil(seconds * RATE))
    woke: list[int] = []

    def sleep_barely(policy: int, priority: Any) -> None:
        os.sched_setscheduler(0, policy, priority)
        woke.append(bare_loop(10**9 // RATE, late.size, late.ctypes.data))

    with cartpole() as loop:
        (twin,) = (thread.native_id for thread in threading.enumerate() if thread.name == "slqrt commands")
        assert twin
        bare = threading.Thread(target=sleep_barely, args=(os.sched_getscheduler(twin), os.sched_getparam(twin)))
        recorder = loop._started().recorder
        recorder.lateness_us = Histogram()
        bare.start()
        while hog and not woke and bare.is_alive():
            sum(range(10_000))
        bare.join()
        check_running(loop)
    spreads = {"command thread": recorder.lateness_us.values(), "bare sleep loop": late[: woke[0]]}

    print(f"Lateness in µs, over {seconds:g} s at {RATE} Hz{', while a Python thread hogs the GIL' if hog else ''}")
    for name, values in spreads.items():
        median, p99, worst = np.percentile(values, [50, 99, 100])
        print(f"  {name:<16} median {median:7.1f}   p99 {p99:8.1f}   max {worst:8.0f}   {values.size} periods served")
    ours, theirs = (np.percentile(values, 99) for values in spreads.values())
    return verdict(f"p99 difference {ours - theirs:+.1f} µs, target {MARGIN_US}", ours - theirs <= MARGIN_US)


def resident_kib() -> int:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") // 1024


def memory(seconds: float) -> bool:
    """The target changes ten times a second. The first tenth of the time is for warming up."""
    sizes = []
    with cartpole() as loop:
        start = time.monotonic()
        for tenth in range(1, 11):
            while time.monotonic() < start + seconds * tenth / 10:
                loop.set("target", 0.2 * math.sin(loop.status.t))
                time.sleep(0.1)
            check_running(loop)
            sizes.append(resident_kib())
    print(f"Resident memory in KiB, at each tenth of {seconds:g} s\n  {' '.join(map(str, sizes))}")
    return verdict(f"growth {sizes[-1] - sizes[0]:+} KiB, target {MARGIN_KIB}", sizes[-1] - sizes[0] <= MARGIN_KIB)


def verdict(text: str, met: bool) -> bool:
    print(f"  {text} at most: {'met' if met else 'MISSED'}", flush=True)
    return bool(met)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--lateness", type=float, default=60, help="seconds for each of the two runs; 0 skips them")
    parser.add_argument("--memory", type=float, default=600, help="seconds; 0 skips it")
    flags = parser.parse_args()
    results = [lateness(flags.lateness, hog) for hog in (False, True) if flags.lateness > 0]
    if flags.memory > 0:
        results.append(memory(flags.memory))
    raise SystemExit(not all(results))


if __name__ == "__main__":
    main()
