"""Roughly how long a plan takes on the CPU, so that ``backend="auto"`` can compare it with a GPU.

The figures are nanoseconds for each pixel on one thread, on photographs and their masks. Content
can change them several times over. bench/test_auto.py sets them beside measurements.
"""

import math
from collections.abc import Callable
from typing import Any

from gpumorph.backend.cpu.offer import OFFER
from gpumorph.planning.plan import Plan
from gpumorph.planning.step import Step

# So many threads are that many times as fast as one, raised to this power: 7 times for 16.
_SCALING = 0.7
_THREADS_OF_THE_PRICES = 2  # on which the filters' prices were fitted
_FOR_A_BYTE = 0.05  # of the result of a step that only reads and writes each pixel


def _filter(step: Any) -> float:
    return step.price_of_a_pixel(OFFER.filters) * _THREADS_OF_THE_PRICES**_SCALING


def _quantile(step: Any) -> float:
    if step.network:
        return 0.0015 * step.network**1.7 * step.dtype.itemsize
    is_small_box = step.window.is_flat_box and step.window.area < 2**8 and len(step.spans) <= 2
    if is_small_box and step.dtype.itemsize == 1:  # It is filtered by histograms.
        return 7
    # A sliding window ranks its tile, and then updates one face of the window at each step.
    face = step.window.area / max(step.window.shape)
    return 15 + 1.5 * face


def _reconstruction(step: Any) -> float:
    return 0.5 if step.dtype.kind == "b" else 1.8 * step.dtype.itemsize


def _distances(step: Any) -> float:
    passes = getattr(step, "passes", [None])  # A chunk's step has only one.
    return 1.5 * len(passes)


def _thinning(step: Any) -> float:
    return 40 if step.module == "skeletons.volume" else 0.8


_NANOSECONDS: dict[str, float | Callable[[Any], float]] = {
    "filters.repeats": _filter,
    "ranks.quantile": _quantile,
    "geodesic.reconstruct": _reconstruction,
    "geodesic.contrast": 0.6,
    "distance.transform": _distances,
    "distance.thickness": 30,
    "objects.select": 1.5,
    "objects.area": 12,
    "labels.distances": 3,
    "labels.erode": 0.3,
    "labels.expand": 1.5,
    "labels.mapping": 2.5,
    "watershed.basins": 7,
    "watershed.sparse": 25,
    "skeletons.thin": _thinning,
    "gradients.tilted": lambda step: 0.25 * step.window.area,
}


def seconds(plan: Plan, shape: tuple[int, ...], threads: int) -> float:
    """Return the expected time of a plan on images of this shape."""
    nanoseconds = sum(map(_for_a_pixel, plan.steps)) * math.prod(shape)
    return 1e-9 * nanoseconds / threads**_SCALING


def _for_a_pixel(step: Step) -> float:
    known = _NANOSECONDS.get(step.primitive, _FOR_A_BYTE * step.dtype.itemsize)
    return known(step) if callable(known) else known
