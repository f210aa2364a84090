"""From the file of a check to the manual's page of GPU times."""

import json
import shutil
import subprocess
import sys
import textwrap

import pytest

from bench import gpu_times
from tests.check import runs
from tests.support import process

CALL = "dilate, box 15: float32 64x64 photograph"
# The simulated device with a clock, and with SciPy behind the name of CuPy's own ndimage
WITH_A_PEER = """
    import sys, types
    import cupy, scipy.ndimage

    def grey_dilation(image, size):
        cupy.cuda.get_elapsed_time = lambda *_: 3.0
        return cupy.asarray(scipy.ndimage.grey_dilation(image.get(), size))

    cupy.cuda.get_elapsed_time = lambda *_: 0.25
    sys.modules["cupyx.scipy.ndimage"] = types.SimpleNamespace(grey_dilation=grey_dilation)
"""


@pytest.mark.simulated
def test_a_report_becomes_a_table_unless_it_was_simulated(tmp_path):
    startup = process.hiding(["torch"]) + textwrap.dedent(WITH_A_PEER)
    run = runs.check(tmp_path, "--only", CALL, "--minutes", "60", startup=startup)
    assert run.code == 0, run.printed

    # `make report` works on a copy, so that no test can put a time into the manual.
    shutil.copytree(process.ROOT / "bench", tmp_path / "bench")
    shutil.copy(process.ROOT / "Makefile", tmp_path)
    (tmp_path / "docs").mkdir()
    command = ["make", "report", "CHECK=report.json", f"PYTHON={sys.executable}"]
    refusal = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert refusal.returncode
    assert "no GPU has produced this report" in refusal.stderr
    assert not list((tmp_path / "docs").iterdir())

    run.machine["device"]["is_simulated"] = False
    wrong = {"stage": "times", "case": "thin: bool", "backend": "cuda", "outcome": "differs"}
    lines = [json.dumps(record) for record in (run.machine, *run.records, wrong)]
    (tmp_path / "report.json").write_text("\n".join(lines) + '\n{"stage": "cut o')
    subprocess.run(command, cwd=tmp_path, check=True)
    page = (tmp_path / "docs" / gpu_times.PAGE.name).read_text()
    heading, _, row = (line.strip("| ").split(" | ") for line in page.splitlines() if "|" in line)
    cells = dict(zip(heading, row, strict=True))
    assert (cells["Call"], cells["Device"], cells["Over cupyx"]) == ("dilate, box 15", "0.25", "12")
    assert float(cells["Speed-up over our CPU"]) > 0
    assert run.machine["device"]["name"] in page
    assert "- thin: bool (differs)" in page


def test_a_whole_program_gets_a_table_of_its_own():
    gpu = {"name": "X", "architecture": "sm_90", "driver": 1, "nvrtc": "13", "is_simulated": False}
    machine = {"device": gpu, "date": "", "processor": "", "threads": 1, "versions": {}}
    timed = {"stage": "times", "case": "thin: bool", "outcome": "agrees"}
    timed |= dict.fromkeys(("device_ms", "host_ms", "total_ms", "copy_ms"), 1)
    program = {"stage": "programs", "case": "spots", "outcome": "agrees"}
    program |= {"original_ms": 44, "cpu_ms": 33, "total_ms": 11, "cuda_ms": 22}
    assert "whole program" not in gpu_times.page([machine, timed])
    assert "| spots | 44 | 33 | 11 | 22 |" in gpu_times.page([machine, timed, program])
