"""Mapping labels, through a hash table."""

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.kernel import Kernel, pack, record
from gpumorph.backend.cpu.kernels.constants import BLOCK
from gpumorph.backend.cpu.native.declaration import ReadOnly
from gpumorph.backend.shared import lookup
from gpumorph.integers import ceil_div
from gpumorph.planning.labels.mapping import MapLabels

_WORK_FOR_A_PIXEL = 32  # as many bytes as a vector passes in that time
_JOB = record(*lookup.FIELDS, "direct_slots")
_MAP = Kernel(
    "labels.mapping.apply",
    ReadOnly(np.uint8),  # the bytes of the labels
    "out",  # the result
    ReadOnly(np.int64),  # the table's keys
    "in",  # the table's values
    np.uint8,  # the flag for a label that cannot be kept
    _JOB,
    np.uint8,  # no scratch memory
    np.int64,  # the counter of the blocks that have been claimed
    int,  # the number of blocks
    int,  # how many blocks this call may claim
)


def run(step: MapLabels, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    labels = operands[0]
    if out is None or step.may_refuse:  # An error must leave the caller's `out` as it was.
        out = np.empty(labels.shape, step.dtype)
    table = lookup.table_for(step)
    refused = np.zeros(1, np.uint8)
    job = pack(_JOB, **table.fields, direct_slots=table.direct_slots)
    threads.run(
        _MAP.compiled(out.itemsize),
        (labels.reshape(-1).view(np.uint8), out, table.keys, table.values, refused, job),
        items=ceil_div(labels.size, BLOCK),
        work=_WORK_FOR_A_PIXEL * labels.size,
        scratch=(0, np.uint8),
    )
    if refused[0]:
        raise step.refusal()
    return out
