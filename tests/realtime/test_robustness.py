"""The cart-pole swings up over bad links and with a wrong model, in lock-step."""

import numpy as np
import pytest

from tests.realtime.lockstep import LockStep, task_with

CASES = {
    "20 ms each way": ["rig.delay=0.02"],
    "loss and corruption": ["rig.loss=0.2", "rig.corruption=0.01"],
    "heavier": ["rig.parameters.cart_mass=1.1", "rig.parameters.pole_mass=0.22"],
    "lighter": ["rig.parameters.cart_mass=0.9", "rig.parameters.pole_mass=0.18"],
    "heavier cart, lighter pole": ["rig.parameters.cart_mass=1.1", "rig.parameters.pole_mass=0.18"],
    "a noisy, disorderly link": ["rig.noise=0.002", "rig.jitter=0.005", "rig.duplication=0.1", "rig.reordering=0.1"],
}


@pytest.mark.parametrize("overrides", CASES.values(), ids=CASES)
def test_the_pole_swings_up_and_balances(overrides):
    task = task_with("cartpole", *overrides)
    with LockStep(task, duration=20) as loop:
        loop.arm()
        while loop.status.state == "armed" and loop.status.t < (loop.status.task_time or np.inf) + 3:
            loop.run(0.5)
        t, x = loop.truth()
        assert loop.status.state == "armed", loop.status.message
        assert t[-1] - task.task_time(t, x) > 2.9
        assert np.abs(np.array(loop.rig.applied)[:, 1]).max() <= 5


@pytest.mark.parametrize("rates", [(), ("rates.command=400", "rig.rate=50")])
def test_each_command_is_for_the_state_at_which_it_takes_effect(rates):
    with LockStep(task_with("cartpole", "rig.delay=0.02", *rates)) as loop:
        record = loop.arm().run(1.5).record()
        assert loop.status.link["round_trip"] == pytest.approx(0.04, abs=2e-3)
        true = np.array(loop.rig.met)
    later = np.flatnonzero(record.t[: len(true)] > 0.3)  # once the clocks are related
    assert record.x[later, 1] == pytest.approx(true[later, 1], abs=1e-3)
    assert 0.04 * np.abs(true[:, 3]).max() > 0.05  # how far off the measured angle is


def test_an_angle_that_the_device_wraps_is_unwrapped():
    with LockStep(task_with("cartpole")) as loop:
        loop.arm().rig.sensor = lambda x: [x[0], (x[1] + np.pi) % (2 * np.pi) - np.pi, x[2], x[3]]
        record = loop.run(2).record()
        t, x = loop.truth()
    assert x[:, 1].max() > np.pi + 0.1
    assert np.interp(t[:-1], record.t, record.x[:, 1]) == pytest.approx(x[:-1, 1], abs=0.01)
