"""The primitives on CuPy arrays."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

import cupy

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.backend.cuda import (
    chain,
    distance,
    fft,
    frontier,
    levels,
    non_flat,
    pointwise,
    reconstruct,
    table,
    van_herk,
)
from gpumorph.backend.cuda.launcher import is_plain
from gpumorph.backend.protocol import Backend
from gpumorph.planning import blocks
from gpumorph.planning.plan import Contrast, DistancePass, Filter, Pointwise, Reconstruct


class Cuda(Backend):
    def at(self, image: Array) -> AbstractContextManager[Any]:
        # Launches go to the current device and its current stream, wherever the arrays are.
        return cupy.cuda.Device(image.device.id if arrays.on_device(image) else None)

    def adopt(self, array: Array) -> Array:
        if not arrays.on_device(array):
            return arrays.to_device(array)
        if is_plain(array):
            return array
        plain = cupy.empty(array.shape, array.dtype)
        arrays.copy_on_device(array, plain)
        return plain

    def can_write(self, out: Array) -> bool:
        return arrays.on_device(out) and is_plain(out)

    def filter(self, step: Filter, image: Array, out: Array | None) -> Array:
        if out is None:
            out = cupy.empty(image.shape, image.dtype)
        if step.window.heights is not None:
            non_flat.apply(step, image, out)
        elif step.method in blocks.METHODS:
            fft.apply(step, image, out)
        elif step.method != "bitpacked" and (layout := chain.tiled(step)):
            chain.apply(step, layout, image, out)
        elif step.chain:
            table.apply(step, image, out)
        else:
            van_herk.apply(step, image, out)
        return out

    def frontier(self, step: Filter, image: Array, limit: Array | None, out: Array | None) -> Array:
        return frontier.apply(step, image, limit, out)

    def reconstruct(
        self, step: Reconstruct, marker: Array, mask: Array, out: Array | None
    ) -> Array:
        return reconstruct.apply(step, marker, mask, out)

    def distance_pass(
        self, step: DistancePass, state: list[Array], owned: bool
    ) -> tuple[Array, Array | None]:
        return distance.apply(step, state)

    def coordinates(self, codes: Array, digits: list[tuple[int, int]]) -> Array:
        return distance.coordinates(codes, digits)

    def contrast(self, step: Contrast, marks: Array, image: Array) -> Array:
        return levels.contrast(step, marks, image)

    def pointwise(self, step: Pointwise, images: Sequence[Array], out: Array | None) -> Array:
        if out is None:
            out = cupy.empty(images[0].shape, step.dtype)
        if step.operation == "narrow":
            out[...] = images[0]
        elif step.operation in levels.OPERATIONS:
            levels.apply(step, images, out)
        else:
            pointwise.apply(step.operation, images, out)
        return out

    def equal(self, first: Array, second: Array) -> bool:
        return pointwise.equal(first, second)
