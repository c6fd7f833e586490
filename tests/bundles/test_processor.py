import platform
import re
from pathlib import Path

import pytest

from slqrt.bundles import processor
from slqrt.codegen.targets import find_compiler

pytestmark = pytest.mark.skipif(platform.machine() != "x86_64", reason="make test-arm covers ARM")


def test_it_finds_what_linux_finds():
    flags = set(re.search(r"^flags\s*:(.*)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)[1].split())
    flags |= {name for name, linux in (("sse3", "pni"), ("lzcnt", "abm")) if linux in flags}
    unlisted = {"apx", "avx10", "avx_vnni", "avx512_fp16"}  # by some kernels
    assert processor.present() - unlisted == flags & processor._X86.keys() - unlisted


def test_the_levels_need_what_the_x86_64_abi_says():
    v1, v2, v3, v4 = (set(processor.needed(find_compiler(f"x86-64{n}").macros())) for n in ("", "-v2", "-v3", "-v4"))
    assert not v1 and v2 == {"sse3", "ssse3", "sse4_1", "sse4_2", "popcnt"}
    assert v3 - v2 == {"avx", "avx2", "bmi1", "bmi2", "f16c", "fma", "lzcnt", "movbe"}
    assert v4 - v3 == {"avx512f", "avx512bw", "avx512cd", "avx512dq", "avx512vl"}


def test_the_advised_target_runs_here():
    assert processor.present() >= set(processor.needed(find_compiler(processor.best_target()[0]).macros()))


def test_registers_that_the_system_leaves_off_do_not_count(monkeypatch):
    monkeypatch.setattr(processor, "saved_registers", lambda: 0x03)
    assert processor.best_target() == ("x86-64", "SSE2, 2 lanes")
