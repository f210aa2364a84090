"""Roughly how long a plan takes on host images, so that ``backend="auto"`` can compare the CPU.

The copies are timed on this machine, once. The kernels' work is counted on the simulated device,
and a test holds these figures to those counts. No GPU has checked how fast it does that work.
"""

import functools
import math
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import cupy
import numpy as np

from gpumorph.backend.cuda import hosted, memory
from gpumorph.backend.cuda.cutting import Cut
from gpumorph.backend.cuda.offer import OFFER
from gpumorph.backend.cuda.ranks import sliding, square
from gpumorph.backend.cuda.work import INSTRUCTIONS_PER_BYTE, Target, Work
from gpumorph.planning.axes import Axes
from gpumorph.planning.plan import Plan
from gpumorph.planning.step import Step

_INTEGER_LANES = 64  # in a multiprocessor, from Volta on
_SHARE_OF_THE_PEAK = 0.5  # that a kernel is taken to reach
_USUAL_KILOHERTZ = 1_500_000  # for a driver that does not tell the clock

# The array whose copies are timed is larger than the host's caches, if the device has the room.
_TIMED_BYTES = 2**24
_TIMED_SHARE_OF_MEMORY = 1 / 16
_TIMINGS = 3  # The first of them also pins the buffers.


def _price(instructions: float, bytes_moved: float) -> float:
    """Return the price of the work for one pixel."""
    return Work(instructions, bytes_moved, launches=0).price


def _quantile(step: Any) -> float:
    axes = Axes.of(step.shape, step.window, step.dtype.itemsize)
    if square.serves(step, axes):
        return _price(20 + 4 * step.window.area, 2 * step.dtype.itemsize)
    if step.network:
        return _price(110 + 13 * step.network, 2 * step.dtype.itemsize)
    return _price(sliding.instructions(step, axes, Target().room), 50)


def _reconstruction(step: Any) -> float:
    return _price(120, 30) if step.dtype.kind == "b" else _price(700, 280)


def _distances(step: Any) -> float:
    passes = getattr(step, "passes", [None])  # A chunk's step has only one.
    return _price(150, 50) * len(passes)


def _thinning(step: Any) -> float:
    return _price(2000, 150) if step.module == "skeletons.volume" else _price(170, 17)


_PRICES: dict[str, float | Callable[[Any], float]] = {
    "filters.repeats": lambda step: step.price_of_a_pixel(OFFER.filters),
    "ranks.quantile": _quantile,
    "geodesic.reconstruct": _reconstruction,
    "distance.transform": _distances,
    "distance.thickness": _price(4000, 300),
    "objects.select": _price(200, 80),
    "objects.area": _price(1500, 550),
    "labels.distances": _price(300, 75),
    "labels.expand": _price(450, 140),
    "labels.mapping": _price(90, 18),
    "watershed.basins": _price(3000, 450),
    "skeletons.thin": _thinning,
    "gradients.tilted": lambda step: _price(60 * step.window.area, 10 * step.window.area),
}


def price_of_a_pixel(plan: Plan) -> float:
    """Return the kernels' work for one pixel, in the unit of `Work.price`."""
    return sum(map(_price_of_a_step, plan.steps))


def _price_of_a_step(step: Step) -> float:
    plain_pass = _price(20, 3 * step.dtype.itemsize)
    known = _PRICES.get(step.primitive, plain_pass)
    return known(step) if callable(known) else known


class Speeds(NamedTuple):
    """How fast one device is."""

    round_trip: float  # seconds to send one byte there and back
    copy: float  # seconds more for each byte that is copied in one direction
    work: float  # seconds for each unit of `Work.price`


@functools.cache
def speeds(device: int) -> Speeds:
    """Time the copies of the current device, whose number is `device`."""
    size = min(_TIMED_BYTES, int(_TIMED_SHARE_OF_MEMORY * memory.total_bytes(device)))
    attributes = cupy.cuda.Device().attributes
    hertz = 1000 * attributes.get("ClockRate", _USUAL_KILOHERTZ)
    peak = attributes["MultiProcessorCount"] * _INTEGER_LANES * hertz  # instructions in a second
    return Speeds(
        round_trip=_there_and_back(1),
        copy=_there_and_back(size) / (2 * size),
        work=INSTRUCTIONS_PER_BYTE / (_SHARE_OF_THE_PEAK * peak),
    )


def _there_and_back(size: int) -> float:
    """Return the least time in which so many bytes go to the device, and into a fresh array."""
    sent = np.ones(size, np.uint8)
    least = math.inf
    for _ in range(_TIMINGS):
        start = time.perf_counter()
        hosted.to_host(hosted.to_device(sent))
        least = min(least, time.perf_counter() - start)
    return least


def seconds(plan: Plan, shape: tuple[int, ...], dtypes: Sequence[np.dtype]) -> float:
    """Return the expected time on the current device. Raise MemoryError if there is no room."""
    device = cupy.cuda.runtime.getDevice()
    copied_bytes = plan.bytes_in_and_out(shape, dtypes)
    cut = Cut.for_overlap(plan, shape)
    if cut.halos is None and copied_bytes > memory.total_bytes(device):
        raise memory.lacking(copied_bytes)
    try:
        speed = speeds(device)
    except Exception as error:
        if memory.is_exhausted(error):
            raise memory.lacking(copied_bytes) from None
        raise

    copies = copied_bytes * speed.copy
    kernels = price_of_a_pixel(plan) * cut.slab_count * math.prod(cut.slab_shape) * speed.work
    # The shorter of the two is hidden behind the longer, except in one slab.
    return speed.round_trip + max(copies, kernels) + min(copies, kernels) / cut.slab_count
