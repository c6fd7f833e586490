"""data/format_1 was built from data/kept.toml, and its library removed. Never build it again: it must always open."""

from pathlib import Path

import numpy as np

from slqrt.bundles import reading
from slqrt.bundles.manifest import read_manifest
from slqrt.bundles.writing import write_bundle
from slqrt.realtime.settings import envelope
from slqrt.simulation import simulate
from slqrt.tasks import load_task

DATA = Path(__file__).parent / "data"


def assert_runs_like_its_task_file(task):
    np.testing.assert_allclose(simulate(task).x, simulate(load_task(DATA / "kept.toml")).x, atol=1e-9)


def test_its_settings_are_read():
    task = load_task(DATA / "format_1")
    constants, schedules = task.values.tables()
    assert (task.name, task.options.horizon, task.x0.tolist()) == ("kept", 2, [0, 0.2, 0, 0])
    assert task.layout.state_labels == ["position", "angle", "velocity", "rate"] and task.layout.periodic == {"angle"}
    assert (constants["force_limit"], constants["pole_mass"], schedules["target"]["values"]) == (8, 0.2, [0, 0.5])
    assert envelope(task)[0][0] < -1e308 and envelope(task)[1][0] == 3


def test_it_is_built_again_from_its_own_model(tmp_path):
    write_bundle(load_task(DATA / "format_1"), tmp_path)
    assert_runs_like_its_task_file(load_task(tmp_path))


def test_a_release_with_another_interface_compiles_it(monkeypatch):
    monkeypatch.setattr(reading, "INTERFACE", read_manifest(DATA / "format_1").interface + 1)
    assert_runs_like_its_task_file(load_task(DATA / "format_1"))
