"""Signs that this process shares its cores with others. They bound its default thread count."""

import functools
import math
import os
from pathlib import Path

from gpumorph import libraries

_ROOT = Path("/")


def bounds() -> list[int]:
    """Return each number of threads that the process should keep to."""
    found = []
    # OpenMP takes a list, whose first number is for the outermost loop.
    text = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if text.isdecimal() and int(text) > 0:
        found.append(int(text))
    # A library that runs this process as one of its workers keeps the other cores busy itself.
    if any(library.is_in_worker() for library in libraries.LIBRARIES):
        found.append(1)
    return found + _quotas()


@functools.cache
def _quotas() -> list[int]:
    """Return the CPU quotas, in cores, of this process's Linux control groups and their parents."""
    try:
        lines = (_ROOT / "proc/self/cgroup").read_text(errors="replace").splitlines()
    except OSError:
        return []

    quotas = []
    for line in lines:
        # A line has the form "hierarchy:controllers:group".
        if line.count(":") < 2:
            continue
        _, controllers, group = line.split(":", 2)

        # Only version 1 of control groups names its controllers.
        if not controllers:
            mount = _ROOT / "sys/fs/cgroup"
            files = ["cpu.max"]
        elif "cpu" in controllers.split(","):
            mount = _ROOT / "sys/fs/cgroup/cpu"
            files = ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        else:
            continue

        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            cores = _quota([mount / folder / name for name in files])
            if cores is not None:
                quotas.append(cores)
    return quotas


def _quota(files: list[Path]) -> int | None:
    """Return a group's quota in whole cores, from the files that hold its quota and its period."""
    try:
        words = " ".join(file.read_text() for file in files).split()
        quota, period = map(int, words)
    except (OSError, ValueError):  # Version 2 writes "max" for no quota.
        return None
    if quota <= 0:  # Version 1 writes -1 for no quota.
        return None
    return math.ceil(quota / period)
