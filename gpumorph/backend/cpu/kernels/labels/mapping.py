"""The kernel that maps labels, through the table that `gpumorph.backend.shared.lookup` describes.

A block whose labels all have direct slots is mapped without a branch. In any other, a run of equal
labels costs one search, which takes constant time on average.
"""

import numpy as np

from gpumorph.backend.cpu.kernels import jit
from gpumorph.backend.cpu.kernels.aliases import Record
from gpumorph.backend.cpu.kernels.constants import BLOCK
from gpumorph.backend.cpu.kernels.lanes import claim, element

_U = np.uint64
_GROUP = 16  # pixels that are tested at once for having the label of the run before them


@jit.helper
def _value_of(
    label: int, keys: np.ndarray, values: np.ndarray, refused: np.ndarray, job: Record
) -> int | np.int64:
    """Return the bits of the value for a label, whose sign has been extended."""
    jit.inline()
    key = label & job.significant
    first_slot = _U(key - job.base) * _U(job.multiplier) >> _U(job.shift)
    slot = min(first_slot, _U(job.last_slot))
    while keys[slot] != job.empty:
        if keys[slot] == key:
            return np.int64(values[slot])
        slot += _U(1)

    if job.has_default:
        return job.fallback
    if _U(key - job.lowest_kept) > _U(job.kept_span):
        refused[0] = 1
    if not job.is_float:
        return key
    if values.itemsize == 4:
        return np.int64(np.float32(key).view(np.int32))
    return np.float64(key).view(np.int64)


@jit.helper
def _direct_slot(label: int, job: Record) -> np.uint64:
    """Return the slot that a label has if it is among the table's direct ones."""
    jit.inline()
    return _U((label & job.significant) - job.base)


@jit.helper
def _are_direct(labels: np.ndarray, like: int, job: Record, start: int, stop: int) -> bool:
    """Tell whether all labels of a block have direct slots."""
    narrow = type(like)  # More labels fit a vector in their own width.
    lowest = highest = narrow(element(labels, start, like))
    for at in range(start, stop):
        label = narrow(element(labels, at, like))
        lowest = min(lowest, label)
        highest = max(highest, label)
    # Unsigned labels are read as signed, so the slots of these two may be in the other order.
    return _direct_slot(lowest, job) <= _direct_slot(highest, job) < _U(job.direct_slots)


@jit.helper
def _map_block(
    labels: np.ndarray,
    like: int,
    target: np.ndarray,
    keys: np.ndarray,
    values: np.ndarray,
    refused: np.ndarray,
    job: Record,
    start: int,
) -> None:
    """Map a block of labels, which have the type of the integer `like`."""
    stop = min(start + BLOCK, len(target))
    if job.direct_slots and _are_direct(labels, like, job, start, stop):
        for at in range(start, stop):
            target[_U(at)] = values[_direct_slot(element(labels, at, like), job)]
        return

    label = element(labels, start, like)
    value = _value_of(label, keys, values, refused, job)
    for first in range(start, stop, _GROUP):
        if first + _GROUP <= stop:
            differences = 0
            for offset in range(_GROUP):
                differences |= element(labels, first + offset, like) ^ label
            if not differences:
                for offset in range(_GROUP):
                    target[_U(first + offset)] = value
                continue
        for at in range(first, min(first + _GROUP, stop)):
            if element(labels, at, like) != label:
                label = element(labels, at, like)
                value = _value_of(label, keys, values, refused, job)
            target[_U(at)] = value


def apply(
    labels: np.ndarray,
    target: np.ndarray,
    keys: np.ndarray,
    values: np.ndarray,
    refused: np.ndarray,
    jobs: np.ndarray,
    scratch: np.ndarray,
    counter: np.ndarray,
    items: int,
    most: int,
) -> None:
    """Map blocks of labels.

    labels: the bytes of the image.
    keys, values: the slots of the table.
    refused: its one element is set if a label can be neither mapped nor kept.
    """
    job = jobs[0]
    for _ in range(most):
        item = claim(counter)
        if item >= items:
            return
        rest = (target, keys, values, refused, job, item * BLOCK)
        if job.width == 1:
            _map_block(labels, np.int8(0), *rest)
        elif job.width == 2:
            _map_block(labels, np.int16(0), *rest)
        elif job.width == 4:
            _map_block(labels, np.int32(0), *rest)
        else:
            _map_block(labels, np.int64(0), *rest)
