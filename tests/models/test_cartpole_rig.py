import pytest

from tests.realtime.lockstep import LockStep, task_with

FACTORS = {"pole_mass": 1.04, "pole_length": 0.96, "force_per_volt": 0.92, "back_emf": 1.09}


# With cheap volts the plan runs close to the rail's end, and must keep seeing how far the cart lags behind it.
@pytest.mark.parametrize("overrides", [(), ("parameters.voltage_weight=0.03",)])
def test_a_motor_that_is_weaker_than_its_model_swings_up_inside_the_envelope(overrides):
    given = task_with("cartpole_rig").file.parameters
    truth = (f"rig.parameters.{name}={factor * given[name]}" for name, factor in FACTORS.items())
    with LockStep(task_with("cartpole_rig", *truth, *overrides), duration=4) as loop:
        status = loop.finish().status
    assert status.ok and status.task_time < 3.5, status.message
