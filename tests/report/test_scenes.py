import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from slqrt.report.scenes import ballbot, find_scene, quadruped
from slqrt.report.scenes.parts import parameter


def shown(task, record, row):
    scene = find_scene(task)(task, record)
    scene.show(row)
    return {artist.get_gid() or i: artist for i, artist in enumerate(scene.moving)}


def test_the_pole_leans_towards_positive_position(task_named, record_of):
    task = task_named("cartpole")
    record = record_of(task)
    record.x[1, :2] = 2, np.pi / 6
    assert_allclose(shown(task, record, 1)["pole"].get_xydata(), [[2, 0], [2.5, np.sqrt(0.75)]])


def test_the_ballbot_leans_along_its_axis(task_named, record_of):
    task = task_named("ballbot")
    record = record_of(task)
    record.x[2, :5] = 1, -2, 0.7, 0.2, -0.3
    base, top = shown(task, record, 2)["lean"].get_xydata()
    assert_allclose(base, [1, -2])
    assert_allclose((top - base) / ballbot.LEAN_LENGTH, Rotation.from_euler("ZYX", [0.7, 0.2, -0.3]).as_matrix()[:2, 2])


def test_the_quadruped_stands_on_the_ground_and_touches_the_block(task_named, record_of):
    task = task_named("quadruped")
    record = record_of(task)
    record.x[1, [6, 28]] = 0.25  # the base and the block, along x
    record.u[1, 12:15] = -40, 0, 0
    parts = shown(task, record, 1)
    assert_allclose([parts[leg].get_ydata()[-1] for leg in ("LF", "RF", "LH", "RH")], 0, atol=1e-6)
    shoulder, hand = parts["hand"].get_xydata()[[1, -1]]
    assert parts["block"].get_x() == pytest.approx(hand[0])
    assert_allclose(parts["hand_force"].get_xy()[0], hand - [40 * quadruped.ARROW, 0], atol=1e-12)
    assert not parts["LF_force"].get_visible()
    second_torque = list(parts.values())[-3].get_ydata()[-1]
    assert abs(second_torque) == pytest.approx(40 * (hand[1] - shoulder[1]), rel=1e-3)  # force times lever


def test_any_other_task_shows_its_traces_so_far(task_named, record_of):
    task = task_named("user")
    record = record_of(task)
    record.x[:], record.u[:] = np.arange(12).reshape(3, 4), 7
    traces = [line.get_ydata().tolist() for line in shown(task, record, 1).values()]
    assert traces == [[0, 4], [1, 5], [2, 6], [3, 7], [7, 7]]


def test_parameters_follow_their_schedules(task_named):
    task, t = task_named("quadruped_trot"), np.array([-1, 0.2, 0.6, 9])
    assert_allclose(parameter(task, "block_target", t), [[0, 0], [0.06, 0], [0.18, 0], [1, 0]])
    assert_allclose(parameter(task, "stance", t), [[1, 1, 1, 1], [0, 1, 1, 0], [1, 0, 0, 1], [1, 1, 1, 1]])
    assert_allclose(parameter(task, "block_load", t), [[-50, 0]] * 4)
