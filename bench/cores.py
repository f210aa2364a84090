"""Estimate the speed-up on many cores from a machine that has few: ``python -m bench.cores [16]``.

The library is told that it has those cores, and cuts its work for them. Each shared section's
items then run one at a time, are timed, and are dealt to the least loaded of the imagined threads.
The estimate is the serial time, plus each section's busiest thread and the waking of its helpers.

It is an upper bound. It knows nothing of memory bandwidth or of the GIL, and a band of a
reconstruction sees what the bands before it have found.
"""

import collections
import contextlib
import functools
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import numpy as np
from scipy import ndimage

import gpumorph as gm
from gpumorph import settings
from gpumorph.backend.cpu import threads

WAKE = 10e-6  # seconds for each helper, assumed
SHAPES = {"4096x4096": (4096, 4096), "256x256x256": (256, 256, 256)}


class Estimate:
    def __init__(self, call: Callable[[], Any], cores: int) -> None:
        self._spent, self._is_inside = 0.0, False
        self.sections: dict[str, float] = collections.defaultdict(float)
        with (
            mock.patch.object(settings, "cores", functools.partial(int, cores)),
            mock.patch.object(threads, "share_out", self._deal),
            gm.config(threads=cores),
        ):
            start = time.thread_time()
            call()
            self.serial = time.thread_time() - start - self._spent
        self.seconds = self.serial + sum(self.sections.values())

    def _deal(self, section: threads.Section) -> None:
        if self._is_inside or section.team == 1:
            while section.take(0, None):
                pass
            return
        loads, most, more = [0.0] * section.team, section.items // (16 * section.team) or 1, True
        with self._inside():
            while more:
                worker, start = loads.index(min(loads)), time.thread_time()
                more = section.take(worker, most)
                loads[worker] += time.thread_time() - start
        frame: Any = sys._getframe(1)
        while frame.f_code.co_filename == threads.__file__:
            frame = frame.f_back
        place = f"{frame.f_code.co_filename.rpartition('backend/')[2]}:{frame.f_lineno}"
        self.sections[place] += max(loads) + WAKE * (section.team - 1)

    @contextlib.contextmanager
    def _inside(self) -> Iterator[None]:
        start, self._is_inside = time.thread_time(), True
        yield
        self._spent, self._is_inside = self._spent + time.thread_time() - start, False


@functools.cache
def scene(shape: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    """Return hills of several sizes with a little noise, their upper half, and 4000 markers."""
    rng, grey = np.random.default_rng(0), np.zeros(shape, np.float32)
    for size in (8, 32, 128) if len(shape) == 2 else (8, 16, 32):
        hills = rng.standard_normal([n // size for n in shape], np.float32)
        for axis in range(len(shape)):
            hills = ndimage.uniform_filter1d(hills.repeat(size, axis), size, axis)
        grey += hills * size**0.5
    grey += rng.standard_normal(shape, np.float32) * 0.03 * grey.std()
    levels = ((grey - grey.min()) * (255 / np.ptp(grey))).astype(np.uint8)
    markers = np.zeros(shape, np.int32)
    markers.flat[rng.choice(grey.size, 4000, replace=False)] = np.arange(1, 4001)
    return levels, levels > np.median(levels), markers


def cases(shape: tuple[int, ...]) -> dict[str, Callable[[], np.ndarray]]:
    (grey, mask, markers), call = scene(shape), functools.partial
    return {
        "erode, box 3": call(gm.erode, grey, gm.box(*[3] * len(shape))),
        "erode, disk 10 or ball 5": call(gm.erode, grey, gm.ball(5) if shape[2:] else gm.disk(10)),
        "reconstruct": call(gm.reconstruct, np.maximum(grey, 25) - 25, grey),
        "fill_holes, bool": call(gm.fill_holes, mask),
        "fill_holes, uint8": call(gm.fill_holes, grey),
        "distance_transform": call(gm.distance_transform, mask),
        "label": call(gm.label, mask),
        "remove_small_objects": call(gm.remove_small_objects, mask, 64),
        "watershed": call(gm.watershed, grey, markers),
        "area_opening": call(gm.area_opening, grey, 64),
        "skeletonize": call(gm.skeletonize, mask),
    }


def best(call: Callable[[], Any], cores: int) -> Estimate:
    """Return the quickest of three, or of ten if they are short."""
    found = [Estimate(call, cores) for _ in range(3)]
    found += [Estimate(call, cores) for _ in range(7 * (found[-1].seconds < 0.01))]
    return min(found, key=lambda estimate: estimate.seconds)


if __name__ == "__main__":
    count, only = int(sys.argv[1]) if sys.argv[1:] else 16, "".join(sys.argv[2:])
    for size, shape in SHAPES.items():
        for name, function in cases(shape).items():
            if any(word in f"{size} {name}" for word in only.split("|")):
                one, many = best(function, 1), best(function, count)
                parts = collections.Counter({"serial": many.serial, **many.sections}).most_common(4)
                where = ", ".join(f"{at} {seconds * 1e3:.1f}" for at, seconds in parts)
                gain = one.seconds / many.seconds
                print(f"{size} {name}: {one.seconds * 1e3:.1f} ms, {gain:.1f} times; {where}")
