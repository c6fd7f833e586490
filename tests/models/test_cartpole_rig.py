from tests.realtime.lockstep import LockStep, task_with

FACTORS = {"pole_mass": 1.04, "pole_length": 0.96, "force_per_volt": 0.92, "back_emf": 1.09}


def test_a_motor_that_is_weaker_than_its_model_swings_up_inside_the_envelope():
    given = task_with("cartpole_rig").file.parameters
    truth = (f"rig.parameters.{name}={factor * given[name]}" for name, factor in FACTORS.items())
    with LockStep(task_with("cartpole_rig", *truth), duration=4) as loop:
        status = loop.finish().status
    assert status.ok and status.task_time < 3.5, status.message
