"""Objects as the connected components of the graph of pixels."""

import math
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from gpumorph.backend.keys import key_dtype
from gpumorph.backend.shared import objects
from gpumorph.planning.objects.step import Objects

Region = tuple[slice, ...]


def run(step: Objects, operands: list[np.ndarray], out: np.ndarray | None) -> Any:
    return objects.select(step, Components(step, operands[0]), operands[0].shape, out)


def pairs(offsets: np.ndarray, shape: tuple[int, ...]) -> Iterator[tuple[Region, Region]]:
    """Yield, for each offset, the pixels that have a neighbour there, and those neighbours."""
    fits_the_image = (np.abs(offsets) < shape).all(axis=1)
    for offset in offsets[fits_the_image].tolist():
        axes = list(zip(offset, shape, strict=True))
        pixels = tuple(slice(max(-shift, 0), length - max(shift, 0)) for shift, length in axes)
        neighbours = tuple(slice(max(shift, 0), length - max(-shift, 0)) for shift, length in axes)
        yield pixels, neighbours


def _unwrapped(
    offsets: np.ndarray, shape: tuple[int, ...], wrap_axes: tuple[int, ...]
) -> np.ndarray:
    """Return offsets that reach the same pixels without wrapping.

    Along an axis that wraps, a neighbour lies either ahead, or else one length before that.
    """
    for axis in wrap_axes:
        ahead = offsets.copy()
        ahead[:, axis] %= shape[axis]
        behind = ahead.copy()
        behind[:, axis] -= shape[axis]
        offsets = np.unique(np.concatenate([ahead, behind]), axis=0)
    return offsets


def merged(count: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return, for each node of a graph with these edges, the lowest node of its component."""
    from scipy import sparse  # Slow to import.

    graph = sparse.coo_array((np.ones(len(first), bool), (first, second)), (count, count))
    _, components = sparse.csgraph.connected_components(graph, directed=False)
    _, lowest_nodes = np.unique(components, return_index=True)
    return lowest_nodes[components]


def bits(image: np.ndarray) -> np.ndarray:
    """Return the pixels' bits as signed integers. A mask gives only 0 and 1."""
    pixels = image != 0 if image.dtype.kind == "b" else image
    return pixels.view(key_dtype(image.dtype))


class Components:
    """The objects of an image, as labels. `objects.Components` describes the methods."""

    def __init__(self, step: Objects, image: np.ndarray) -> None:
        self._step = step
        self._image = image

        inside = image == 0 if step.members == "zeros" else image != 0
        values = image if step.members == "values" else inside
        inside &= values == values  # If objects go by value, a NaN is in none.

        # Each pixel holds the flat index of the first pixel that it is known to be connected with.
        firsts = np.arange(image.size).reshape(image.shape)
        earlier_offsets = step.offsets[: len(step.offsets) // 2]
        offsets = _unwrapped(earlier_offsets, image.shape, step.wrap_axes)
        for here, there in pairs(offsets, image.shape):
            connected = inside[here] & (values[here] == values[there])
            joined = connected & (firsts[here] != firsts[there])
            if joined.any():
                lowest = merged(image.size, firsts[here][joined], firsts[there][joined])
                firsts = lowest[firsts]

        self._firsts, numbers = np.unique(firsts[inside], return_inverse=True)
        self._labels = np.zeros(image.shape, np.int64)
        self._labels[inside] = numbers + 1

        batch = image.shape[: step.batch]
        image_of_each = self._firsts // step.pixels(image.shape)
        counts = np.bincount(image_of_each, minlength=math.prod(batch))
        self.counts = counts.astype(np.int64).reshape(batch)

    def measured(self, columns: Collection[str], faces: np.ndarray) -> objects.Table:
        labels = self._labels
        count = len(self._firsts) + 1  # with the background, whose row is dropped at the end
        values = bits(self._image)

        border = np.zeros(count, bool)
        for axis, ends in enumerate(faces):
            for end, index in ((objects.START, 0), (objects.END, -1)):
                if ends & end:
                    border[labels.take(index, axis)] = True

        low = np.full(count, np.iinfo(np.int64).max, np.int64)
        high = np.full(count, np.iinfo(np.int64).min, np.int64)
        if "low" in columns:
            for here, there in pairs(self._step.offsets, labels.shape):
                is_outside = labels[there] == 0
                np.minimum.at(low, labels[here][is_outside], values[there][is_outside])
                np.maximum.at(high, labels[here][is_outside], values[there][is_outside])

        own_values = values.ravel()[self._firsts]
        table = {
            "size": np.bincount(labels.ravel(), minlength=count)[1:],
            "first": self._firsts,
            "value": own_values if self._step.members == "values" else np.zeros_like(own_values),
            "border": border[1:],
            "low": low[1:],
            "high": high[1:],
        }
        return {name: table[name] for name in columns}

    def painted(
        self, numbers: np.ndarray | None, dtype: np.dtype, out: np.ndarray | None
    ) -> np.ndarray:
        labels = self._labels if numbers is None else np.append(0, numbers)[self._labels]
        return labels.astype(dtype)

    def patched(self, changed: np.ndarray, fills: np.ndarray, out: np.ndarray | None) -> np.ndarray:
        result = bits(self._image).view(self._image.dtype).copy()
        is_changed = np.append(False, changed)[self._labels]
        fill_of_each = np.broadcast_to(fills, changed.shape)
        result[is_changed] = fill_of_each[self._labels[is_changed] - 1]
        return result
