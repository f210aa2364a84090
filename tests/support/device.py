"""The device that CUDA tests run on: a GPU if one is usable, else the simulated one."""

import os
import subprocess
import sys

from tests.support.process import ROOT

SIMULATOR = ROOT / "tests" / "cudasim"
_VARIABLE = "GPUMORPH_TEST_DEVICE"  # "gpu" or "simulated"; found out once, and passed to workers


def select():
    """Make ``import cupy`` give the right one. Asks in a process of its own, to import neither."""
    if _VARIABLE not in os.environ:
        ask = "import gpumorph as gm, sys; sys.exit(not gm.backends()['cuda'])"
        plain = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        found = subprocess.run(
            [sys.executable, "-c", ask], cwd=ROOT, env=plain, capture_output=True
        )
        os.environ[_VARIABLE] = "simulated" if found.returncode else "gpu"
    if is_simulated():
        sys.path.insert(0, str(SIMULATOR))


def is_simulated():
    return os.environ[_VARIABLE] == "simulated"
