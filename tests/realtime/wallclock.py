"""For tests on real threads and processes. The time-outs are long, since a loaded machine wakes sleepers late."""

import time

from tests.realtime.lockstep import PATIENCE

PATIENT = {"measurement_timeout": 5, "policy_timeout": 5}


def until(condition, patience=PATIENCE):
    deadline = time.monotonic() + patience
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return result


def finish_task(loop, stay=1.0):
    """Runs until the state has been at the goal for `stay` seconds."""
    with loop:
        while not loop.wait(0.1):
            status = loop.status
            if status.task_time is not None and status.t > status.task_time + stay:
                break
    status = loop.status
    assert (status.reason, status.device) == ("requested", "host"), status
    return status
