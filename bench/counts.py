"""Count the CUDA backend's work on the simulated device, and print it as JSON. No times.

Usage: PYTHONPATH=tests/cudasim python -m bench.counts FAMILY
"""

import json
import sys
from collections.abc import Callable, Iterator
from typing import Any

import cupy
import numpy as np

import gpumorph as gm
from bench import images

Rows = Iterator[tuple[str, dict[str, Any]]]


def counted(call: Callable[..., Any], *host: np.ndarray) -> dict[str, Any]:
    """Count a call on device copies of the images, and verify it against the CPU."""
    device = [cupy.asarray(image) for image in host]
    with cupy.simulator.trace() as counts:
        result = call(*device)
    np.testing.assert_array_equal(result.get(), call(*host))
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


FAMILIES = {"boxes": boxes, "disks": disks}

if __name__ == "__main__":
    print(json.dumps(list(FAMILIES[sys.argv[1]]())))
