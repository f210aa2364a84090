"""What `python -m gpumorph run` costs a program that gains nothing from it."""

import statistics
from collections import defaultdict
from pathlib import Path

import pytest

from bench import waiting
from tests.support import process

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
