"""What the tests of installs and of other processors share."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def run(*command, status=0, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=1800, **options)
    assert done.returncode == status, f"{command}\n{done.stdout[-3000:]}\n{done.stderr[-3000:]}"
    return done


def slqrt(*arguments, python=sys.executable, **options):
    return run(python, "-P", "-m", "slqrt", *arguments, **options)


def summary(*arguments, **options):
    """What --json prints, without the times."""
    result = json.loads(slqrt(*arguments, "--json", **options).stdout)
    del result["solve_us"]
    return result


def light_packages():
    """As the manual lists them."""
    return re.search(r"pip install (click [a-z ]+)\n", (ROOT / "docs/deployment.md").read_text())[1].split()


def own_environment(**changes):
    """With no way back to the checkout."""
    return {key: value for key, value in os.environ.items() if not key.startswith("PYTHON")} | changes
