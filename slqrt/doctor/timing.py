"""Will this computer wake the control threads on time?"""

import getpass
import os
import platform
import resource
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np

from slqrt.doctor.finding import Finding
from slqrt.tasks.schema import Threads

PRIORITY = Threads().priority
PERIOD = 0.001  # s
WAKE_UPS = 1000
CAP_IPC_LOCK = 14


def priority() -> Finding:
    with ThreadPoolExecutor(1) as thread:  # the policy ends with the thread
        if thread.submit(_promote).result():
            return Finding("ok", "Real time", f"SCHED_FIFO is allowed at priority {PRIORITY}")
    remedy = _limit_remedy(f"rtprio {PRIORITY}", f"LimitRTPRIO={PRIORITY}", "SYS_NICE")
    return Finding("fix", "Real time", "SCHED_FIFO is refused, so other programs can delay the loop", remedy)


def memory_lock(status: Path = Path("/proc/self/status")) -> Finding:
    limit = resource.getrlimit(resource.RLIMIT_MEMLOCK)[0]
    capabilities = [line.split()[1] for line in _read(status).splitlines() if line.startswith("CapEff:")]
    if limit == resource.RLIM_INFINITY or any(int(bits, 16) >> CAP_IPC_LOCK & 1 for bits in capabilities):
        return Finding("ok", "Memory lock", "there is no limit")
    detail = f"the limit is {limit / 2**20:.4g} MiB; a process that maps more is not locked, and may be paged out"
    return Finding(
        "fix", "Memory lock", detail, _limit_remedy("memlock unlimited", "LimitMEMLOCK=infinity", "IPC_LOCK")
    )


def governor(cpus: Path = Path("/sys/devices/system/cpu")) -> Finding:
    found = {_read(path) for path in cpus.glob("cpu[0-9]*/cpufreq/scaling_governor")} - {""}
    if not found:
        remedy = "In a virtual machine, set the host's governor to performance."
        return Finding("note", "CPU governor", "there is no frequency control here", remedy)
    if found == {"performance"}:
        return Finding("ok", "CPU governor", "performance")
    detail = f"{', '.join(sorted(found))}: an idle core slows down, and solve times vary"
    remedy = f"After each boot: echo performance | sudo tee {cpus}/cpu*/cpufreq/scaling_governor"
    return Finding("fix", "CPU governor", detail, remedy)


def measure_lateness() -> tuple[list[float], bool]:
    """Of each wake-up of a bare sleep loop, in seconds; and whether it had real-time priority."""

    def loop() -> tuple[list[float], bool]:
        promoted, lateness, due = _promote(), [], time.monotonic()
        for _ in range(WAKE_UPS):
            due += PERIOD * (1 + (time.monotonic() - due) // PERIOD)  # missed periods are skipped
            time.sleep(max(due - time.monotonic(), 0))
            lateness.append(time.monotonic() - due)
        return lateness, promoted

    with ThreadPoolExecutor(1) as thread:
        return thread.submit(loop).result()


def jitter(lateness: Sequence[float], promoted: bool) -> Finding:
    median, high, worst = 1e6 * np.percentile(lateness, [50, 99, 100])
    detail = (
        f"{len(lateness)} sleeps at {1 / PERIOD:g} Hz ended {median:.0f} us late at the median, "
        f"{high:.0f} at p99 and {worst:.0f} at worst"
    )
    if worst < 0.5e6 * PERIOD:
        return Finding("ok", "Wake-up jitter", detail)
    steps = [] if promoted else ["allow SCHED_FIFO"]
    steps += [] if "PREEMPT_RT" in platform.version() else ["boot a PREEMPT_RT kernel"]
    steps += ["close other programs", "avoid virtual machines"]
    remedy = f"Keep the command period and the time-outs well above {worst / 1e3:.1f} ms, or {', '.join(steps)}."
    return Finding("fix", "Wake-up jitter", detail, remedy)


def _promote() -> bool:
    try:
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(PRIORITY))
    except OSError:
        return False
    return True


def _limit_remedy(limit: str, systemd: str, capability: str) -> str:
    user = "yourname"
    with suppress(KeyError, OSError):
        user = getpass.getuser()
    return (
        f"Put `{user} - {limit}` in /etc/security/limits.conf and log in again. "
        f"In a systemd unit: {systemd}. In a container: --cap-add {capability}."
    )


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip()
    except OSError:
        return ""
