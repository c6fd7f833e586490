import subprocess
import sys

import pytest


@pytest.fixture
def spawn():
    """Starts Python with these arguments, and ends the process after the test."""
    processes = []

    def start(*arguments):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        processes.append(subprocess.Popen([sys.executable, *map(str, arguments)], text=True, **pipes))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.communicate()
