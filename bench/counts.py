"""Count the CUDA backend's work on the simulated device, and print it as JSON. No times.

Usage: PYTHONPATH=tests/cudasim python -m bench.counts FAMILY
"""

import functools
import json
import sys
from collections.abc import Callable, Iterator
from typing import Any

import cupy
import numpy as np

import gpumorph as gm
from bench import images
from tests.support import samples

Rows = Iterator[tuple[str, dict[str, Any]]]


def counted(call: Callable[..., Any], *host: np.ndarray) -> dict[str, Any]:
    """Count a call on device copies of the images, and verify it against the CPU."""
    device = [cupy.asarray(image) for image in host]
    with cupy.simulator.trace() as counts:
        result = call(*device)
    np.testing.assert_array_equal(result.get(), call(*host), strict=True)
    return {
        "launches": counts.launches,
        "host waits": counts.syncs,
        "traffic, images": counts.bytes_used / host[0].nbytes,
        "moved bytes used, %": round(100 * counts.bytes_used / counts.bytes_moved),
        "memory beyond the output, images": (counts.peak_bytes - result.nbytes) / host[0].nbytes,
    }


def boxes() -> Rows:
    for size in (3, 9, 15, 51, 201):
        for dtype in ("uint8", "float32"):
            for shape in ((1024, 1024), (997, 1111)):
                erode = lambda image: gm.erode(image, gm.box(size, size))  # noqa: B023, E731
                case = f"box {size}, {dtype}, {shape[0]}x{shape[1]}"
                yield case, counted(erode, images.photograph(shape, dtype))


def disks() -> Rows:
    for dtype in ("bool", "uint8", "float32"):
        for radius in (3, 10, 20, 40, 80):
            erode = lambda image: gm.erode(image, gm.disk(radius))  # noqa: B023, E731
            columns = counted(erode, images.photograph((512, 512), dtype))
            columns["traffic per radius"] = columns["traffic, images"] / radius
            yield f"disk {radius}, {dtype}, 512x512", columns


def reconstructions() -> Rows:
    marker, mask = images.domes(images.photograph((512, 512), "uint8"))
    steps, grown = 1, marker
    while ((further := gm.geodesic_dilate(grown, mask)) != grown).any():
        steps, grown = steps + 1, further
    once, twice = (
        counted(functools.partial(gm.geodesic_dilate, iterations=n), marker, mask) for n in (1, 2)
    )
    whole = steps * (twice["traffic, images"] - once["traffic, images"])
    yield f"h-dome, uint8, 512x512: {steps} whole-image steps", {"traffic, images": whole}
    for method in ("auto", "sequential", "queue"):
        call = functools.partial(gm.reconstruct, method=method)
        yield f"h-dome, uint8, 512x512: {method}", counted(call, marker, mask)
    for size in (64, 512):
        path = samples.spiral(size)
        start = np.pad([[True]], (0, size - 1))
        yield f"spiral, bool, {size}x{size}: auto", counted(gm.reconstruct, start, path)


def distances() -> Rows:
    for side in (256, 1024):
        mask = images.photograph((side, side), "bool")
        yield f"real mask, {side}x{side}", counted(gm.distance_transform, mask)


FAMILIES = {
    "distances": distances,
    "boxes": boxes,
    "disks": disks,
    "reconstructions": reconstructions,
}

if __name__ == "__main__":
    print(json.dumps(list(FAMILIES[sys.argv[1]]())))
