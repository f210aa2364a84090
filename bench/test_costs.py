"""What `python -m gpumorph run` costs a program that gains nothing from it."""

import statistics
import timeit
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

import gpumorph as gm
from bench import waiting
from tests.support import accelerated, process

ROUNDS = 15
IMPORTS = "import numpy as np; from scipy import ndimage; from skimage import measure, morphology"
PROGRAMS = {
    "Imports neither SciPy nor scikit-image": "import numpy as np",
    "Imports both, and calls nothing": IMPORTS,
    "Also labels one mask of 1024x1024": f"{IMPORTS}; ndimage.label(np.eye(1024, dtype=bool))",
}
PRINT_PEAK_KIB = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"


@pytest.mark.skipif(not Path("/proc").is_dir(), reason="reads peak memory from /proc")
@pytest.mark.parametrize("case", PROGRAMS)
def test_start(figure, case, tmp_path):
    script = tmp_path / "program.py"
    script.write_text(f"{PROGRAMS[case]}\n{PRINT_PEAK_KIB}")
    peaks = defaultdict(list)

    def run(mode):
        peaks[mode].append(int(process.python(*waiting.MODES[mode], script)) / 1024)

    whole = waiting.seconds(run, ["plain", "exact"], ROUNDS)
    columns = {
        "plain, s": whole["plain"],
        "added, s": whole["exact"] - whole["plain"],
        "added, MiB": statistics.median(peaks["exact"]) - statistics.median(peaks["plain"]),
    }
    figure("Starting under run", case, **columns)


TINY = np.ones((8, 8), np.uint8)
WITH_NAN = np.full((64, 64), np.nan, np.float32)
# A call that `accelerate` leaves to SciPy, and a part of the reason that it must give
LEFT_CALLS = {
    "find_objects of 8x8, too small to take": (lambda: ndimage.find_objects(TINY), "few pixels"),
    "minimum_filter of 8x8, too small to take": (
        lambda: ndimage.minimum_filter(TINY, 3),
        "few pixels",
    ),
    "minimum_filter of 64x64, left for its NaN": (
        lambda: ndimage.minimum_filter(WITH_NAN, 3),
        "NaN",
    ),
}


def microseconds(call):
    calls = 2000
    return min(timeit.repeat(call, number=calls, repeat=9)) / calls * 1e6


@pytest.mark.parametrize("case", LEFT_CALLS)
def test_a_call_that_is_left(figure, case):
    call, reason = LEFT_CALLS[case]
    plain = microseconds(call)
    with gm.accelerate() as handle:
        left = microseconds(call)
    assert not accelerated.taken(handle)
    assert reason in handle.report()
    figure("Calls that are left", case, **{"plain, µs": plain, "added, µs": left - plain})
