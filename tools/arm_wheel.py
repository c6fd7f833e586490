"""Cross-compiles slqrt's wheel for aarch64 and this Python version: python tools/arm_wheel.py FOLDER"""

import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

from slqrt.codegen.compiler import _python_headers

COMPILER = "aarch64-linux-gnu-gcc"


def main(folder: str) -> int:
    if not shutil.which(COMPILER):
        raise SystemExit(f"{COMPILER} is missing: sudo apt install gcc-aarch64-linux-gnu libc6-dev-arm64-cross")
    with tempfile.TemporaryDirectory() as headers:
        _python_headers(Path(headers))
        cross = {
            "CC": COMPILER,
            "CFLAGS": f"-O2 -DNDEBUG -fwrapv -I{headers}",
            "LDSHARED": f"{COMPILER} -shared",
            "SETUPTOOLS_EXT_SUFFIX": sysconfig.get_config_var("EXT_SUFFIX").replace("x86_64", "aarch64"),
            "_PYTHON_HOST_PLATFORM": "linux-aarch64",
        }
        # By way of an sdist, so that nothing built for this computer gets in.
        command = [sys.executable, "-P", "-m", "build", "--outdir", folder, str(Path(__file__).parents[1])]
        return subprocess.run(command, env=os.environ | cross).returncode


if __name__ == "__main__":
    raise SystemExit(main(sys.argv[1] if sys.argv[1:] else "dist"))
