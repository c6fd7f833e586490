import numpy as np
import pytest
from PIL import Image, ImageSequence

from slqrt.report.animation import FRAME_MS, save_animation, timeline


@pytest.mark.parametrize("name", ["cartpole", "cartpole_rig", "ballbot", "quadruped", "user"])
def test_a_scene_moves_and_survives_a_run_that_diverges(name, task_named, record_of, tmp_path):
    task = task_named(name)
    record = record_of(task, ok=False)
    record.x[1] += 0.3
    record.x[2], record.u[2] = 1e300, -1e300
    save_animation(task, record, tmp_path / "a.gif")
    with Image.open(tmp_path / "a.gif") as image:
        frames = [np.asarray(frame.convert("RGB")) for frame in ImageSequence.Iterator(image)]
        assert image.info["loop"] == 0
    assert len(frames) == 3
    assert (frames[0][:-25] != frames[1][:-25]).any()  # above the clock
    assert frames[0][0, -1].tolist() == [255, 255, 255]


def test_one_row_is_one_frame(task_named, record_of, tmp_path):
    task = task_named("cartpole")
    save_animation(task, record_of(task, rows=1), tmp_path / "a.gif")
    with Image.open(tmp_path / "a.gif") as image:
        assert image.n_frames == 1


@pytest.mark.parametrize(("span", "expected"), [(0.25, 0.25), (8, 1), (18, 2), (3600, 360)])
def test_a_run_of_any_length_plays_at_the_stated_speed(span, expected):
    t = np.linspace(0, span, 20_001)
    rows, speed = timeline(t)
    assert (speed, rows[0], rows[-1]) == (expected, 0, 20_000)
    np.testing.assert_allclose(np.diff(t[rows[:-1]]), speed * FRAME_MS / 1e3, atol=t[1])
