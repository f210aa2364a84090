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
    for offset in offsets[(np.abs(offsets) < shape).all(axis=1)].tolist():
        sides = list(zip(offset, shape, strict=True))
        yield (
            tuple(slice(max(-by, 0), length - max(by, 0)) for by, length in sides),
            tuple(slice(max(by, 0), length - max(-by, 0)) for by, length in sides),
        )


def merged(count: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return, for each node of a graph with these edges, the lowest node of its component."""
    from scipy import sparse  # Slow to import.

    graph = sparse.coo_array((np.ones(len(first), bool), (first, second)), (count, count))
    components = sparse.csgraph.connected_components(graph, directed=False)[1]
    return np.unique(components, return_index=True)[1][components]


def bits(image: np.ndarray) -> np.ndarray:
    """Return the pixels as signed integers."""
    return (image != 0 if image.dtype.kind == "b" else image).view(key_dtype(image.dtype))


class Components:
    def __init__(self, step: Objects, image: np.ndarray) -> None:
        self._step = step
        self._image = image
        inside = (image == 0) == (step.members == "zeros")
        values = image if step.members == "values" else inside
        inside &= values == values
        firsts = np.arange(image.size).reshape(image.shape)
        for here, there in pairs(step.offsets[: len(step.offsets) // 2], image.shape):
            joined = (
                inside[here] & (values[here] == values[there]) & (firsts[here] != firsts[there])
            )
            if joined.any():
                firsts = merged(image.size, firsts[here][joined], firsts[there][joined])[firsts]
        self._firsts, numbers = np.unique(firsts[inside], return_inverse=True)
        self._labels = np.zeros(image.shape, np.int64)
        self._labels[inside] = numbers + 1
        batch = image.shape[: step.batch]
        counts = np.bincount(self._firsts // step.pixels(image.shape), minlength=math.prod(batch))
        self.counts = counts.astype(np.int64).reshape(batch)

    def measured(self, columns: Collection[str], faces: np.ndarray) -> objects.Table:
        labels = self._labels
        count = len(self._firsts) + 1
        values = bits(self._image)
        border = np.zeros(count, bool)
        for axis, ends in enumerate(faces):
            for end, index in ((objects.START, 0), (objects.END, -1)):
                border[labels.take(index, axis)] |= bool(ends & end)
        low, high = (np.full(count, end, np.int64) for end in (2**63 - 1, -(2**63)))
        for here, there in pairs(self._step.offsets, labels.shape) if "low" in columns else ():
            around = labels[there] == 0
            np.minimum.at(low, labels[here][around], values[there][around])
            np.maximum.at(high, labels[here][around], values[there][around])
        table = {
            "size": np.bincount(labels.ravel(), minlength=count)[1:],
            "first": self._firsts,
            "value": values.ravel()[self._firsts] * (self._step.members == "values"),
            "border": border[1:],
            "low": low[1:],
            "high": high[1:],
        }
        return {name: table[name] for name in columns}

    def painted(self, numbers: np.ndarray | None, dtype: np.dtype, out: Any) -> np.ndarray:
        labels = self._labels if numbers is None else np.append(0, numbers)[self._labels]
        return labels.astype(dtype)

    def patched(self, changed: np.ndarray, fills: np.ndarray, out: Any) -> np.ndarray:
        result = bits(self._image).view(self._image.dtype).copy()
        where = np.append(False, changed)[self._labels]
        result[where] = np.broadcast_to(fills, changed.shape)[self._labels[where] - 1]
        return result
