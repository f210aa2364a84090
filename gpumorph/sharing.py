"""Signs that this process shares its cores with others, which bound its default of threads."""

import contextlib
import functools
import math
import os
from pathlib import Path

from gpumorph import libraries

_ROOT = Path("/")


def bounds() -> list[int]:
    """Return each number of threads that the process should keep to."""
    # OpenMP takes a list, whose first number is for the outermost loop.
    text = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    found = [int(text)] if text.isdecimal() and int(text) else []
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
    for _, controllers, group in (line.split(":", 2) for line in lines if line.count(":") > 1):
        if controllers and "cpu" not in controllers.split(","):
            continue
        # Only the first version of control groups names its controllers.
        files = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
        own = Path(group.lstrip("/"))
        for place in (own, *own.parents):
            folder = _ROOT / "sys/fs/cgroup" / ("cpu" if controllers else "") / place
            with contextlib.suppress(OSError, ValueError):  # "max" and -1 stand for no quota.
                words = " ".join((folder / name).read_text() for name in files).split()
                quota, period = map(int, words)
                quotas += [math.ceil(quota / period)] if quota > 0 else []
    return quotas
