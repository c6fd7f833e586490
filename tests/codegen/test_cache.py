import os
import shutil
import subprocess
import sys
import time

import pytest
from filelock import FileLock

from slqrt.codegen.cache import KEEP_DAYS, cached, digest
from slqrt.errors import BuildError

KEY = digest("entry")
# It writes half of its file, says so, and finishes when its standard input closes.
BUILDER = f"""
import sys
from slqrt.codegen.cache import cached

def make(path):
    path.write_text("half")
    print("building", flush=True)
    sys.stdin.read()
    path.write_text("whole")

print("asking", flush=True)
print(cached({KEY!r}, "file", make).read_text())
"""


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SLQRT_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def builder():
    processes = []

    def start():
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        processes.append(subprocess.Popen([sys.executable, "-c", BUILDER], text=True, **pipes))
        assert processes[-1].stdout.readline() == "asking\n"
        return processes[-1]

    yield start
    for process in processes:
        with process:
            process.kill()


def store(text, key=KEY):
    return cached(key, "file", lambda path: path.write_text(text))


def age(folder, days=KEEP_DAYS + 1):
    os.utime(folder, (time.time() - days * 86_400,) * 2)


def test_an_entry_is_made_once():
    assert [store(text).read_text() for text in ("first", "second")] == ["first", "first"]


def test_of_two_processes_one_builds_and_the_other_waits(builder):
    first = builder()
    assert first.stdout.readline() == "building\n"
    second = builder()
    second.stdin.close()
    with pytest.raises(subprocess.TimeoutExpired):
        second.wait(0.5)
    first.stdin.close()
    assert (first.stdout.read(), second.stdout.read()) == ("whole\n", "whole\n")


def test_a_waiting_process_takes_over_from_a_killed_one(builder, cache):
    first = builder()
    assert first.stdout.readline() == "building\n"
    second = builder()
    second.stdin.close()
    first.kill()
    assert second.stdout.read() == "building\nwhole\n"
    assert not list(cache.glob("*/building-*"))


def test_a_failed_build_leaves_no_entry():
    def fail(path):
        path.write_text("half")
        raise BuildError("no")

    with pytest.raises(BuildError):
        cached(KEY, "file", fail)
    assert store("whole").read_text() == "whole"


@pytest.mark.parametrize("name", ["file", "file.sum"])
@pytest.mark.parametrize("content", [b"", b"fir", b"f\xffrst"])
def test_a_damaged_entry_is_made_again(name, content):
    store("first").with_name(name).write_bytes(content)
    assert store("second").read_text() == "second"


def test_a_cache_that_cannot_be_written_says_what_to_set(cache):
    cache.write_text("a file")
    with pytest.raises(BuildError, match="set SLQRT_CACHE"):
        store("anything")


def test_parts_of_a_key_do_not_run_together():
    assert digest("ab", "c") != digest("a", "bc")


def test_a_build_prunes_only_idle_entries(cache, tmp_path):
    folders = {name: store(name, digest(name)).parent for name in ("idle", "recent", "used", "locked", "shared")}
    (folders["shared"] / "notes.txt").write_text("mine")
    folders["foreign"] = shutil.copytree(folders["idle"], cache / "backup")
    folders["linked"] = cache / digest("linked")
    folders["linked"].symlink_to(shutil.copytree(folders["idle"], tmp_path / "elsewhere"))
    with FileLock(folders["locked"] / "lock"):
        for name, folder in folders.items():
            age(folder, KEEP_DAYS + (-1 if name == "recent" else 1))
        store("used", digest("used"))
        store("new")
    assert [name for name, folder in folders.items() if not (folder / "file").exists()] == ["idle"]
    assert not folders["idle"].exists()
