"""Real threads on the wall clock, with the device in another process."""

import json
import math
from pathlib import Path

import pytest

import slqrt
from tests.realtime.wallclock import PATIENT, finish_task


@pytest.mark.parametrize(
    ("task", "url", "speed", "stay"),
    [
        ("cartpole", "udp://127.0.0.1:0", 2, 1.0),
        ("cartpole", "pty://?baud=115200", 2, 1.0),
        ("ballbot", "udp://127.0.0.1:0", 2, 0.3),
        ("quadruped_trot", "udp://127.0.0.1:0", 0.4, 0.5),
    ],
)
def test_the_task_is_finished_on_a_rig(task, url, speed, stay):
    loop = slqrt.Loop(task, duration=40, safety=PATIENT, rig={"url": url, "speed": speed, "watchdog": 5})
    status = finish_task(loop, stay)
    assert status.link["corrupt"] == status.link["malformed"] == 0


def test_a_cart_pole_simulated_by_mujoco_swings_up(spawn):
    device = spawn(Path(__file__).with_name("mujoco_cartpole.py"))
    finish_task(slqrt.Loop("cartpole", device.stdout.readline().strip(), duration=40, safety=PATIENT))
    assert math.cos(json.loads(device.stdout.readline())[1]) > math.cos(0.2)
