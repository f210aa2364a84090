"""Timing whole programs as their user waits for them: from starting Python until it ends."""

import compileall
import statistics
import time
from collections import defaultdict
from collections.abc import Callable, Iterable

from tests.support import process

ROUNDS = 3
# What comes between `python` and the program's name
MODES = {
    "plain": (),
    "exact": ("-m", "gpumorph", "run"),
    "inexact": ("-m", "gpumorph", "run", "--inexact"),
}


def seconds(
    run: Callable[[str], object], modes: Iterable[str], rounds: int = ROUNDS
) -> dict[str, float]:
    """Return the median time of ``run(mode)`` for each mode."""
    # An installer compiles the package's Python, so that is no part of a user's wait.
    compileall.compile_dir(process.ROOT / "gpumorph", quiet=1)

    times = defaultdict(list)
    for _ in range(rounds):
        # The modes take turns, so that a busy spell of the machine falls on all alike.
        for mode in modes:
            start = time.perf_counter()
            run(mode)
            times[mode].append(time.perf_counter() - start)
    return {mode: statistics.median(each) for mode, each in times.items()}
