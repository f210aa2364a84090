"""The curve skeleton, on rows of bits. The reference's file gives the rule.

Only words near a change of the last round are looked at again. A smooth surface shows few
different neighbourhoods, so the verdicts on recent ones are kept.
"""

import itertools

import numpy as np

from gpumorph.backend.cpu import threads
from gpumorph.backend.cpu.kernel import Kernel
from gpumorph.backend.cpu.native.declaration import SHAPE
from gpumorph.planning.skeletons.step import SIDES, SUBFIELDS, Thin

_VERDICTS = 2**14
_ORDER = np.array(SUBFIELDS, np.int64)

_FIND = Kernel(
    "skeletons.volume.candidates", "out", SHAPE, np.int8, np.int32, "out", int, int, widths=(8,)
)
_REMOVE = Kernel(
    "skeletons.volume.remove", "out", SHAPE, np.int8, np.int32, "in", np.int64, widths=(8,)
)


def run(step: Thin, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    mask = operands[0]
    out = np.empty(mask.shape, bool) if out is None else out
    volumes, results = (array.reshape(-1, *mask.shape[-3:]) for array in (mask, out))
    threads.each(lambda n: _thin(volumes[n], results[n], step.rounds), list(range(len(volumes))))
    return out


def _thin(mask: np.ndarray, out: np.ndarray, rounds: int | None) -> None:
    # A blank bit follows each row, and blank rows and planes lie all around.
    depth, height, width = mask.shape
    words = np.zeros((depth + 3, height + 4, width // 64 + 1), "<i8")
    inner = words.view(np.uint8)[2:-1, 2:-2, : -(-width // 8)]
    inner[...] = np.packbits(mask, axis=-1, bitorder="little")
    due = np.full(words.size, len(SIDES), np.int8)
    tables = words, words, due, np.zeros(_VERDICTS, np.int32)
    voxels, idle = np.empty(words.size + 64, np.int64), 0
    sides = itertools.cycle(SIDES)
    for axis, way in itertools.islice(sides, rounds and rounds * len(SIDES)):
        threads.check_interrupt()
        while (count := _FIND.compiled(8)(*tables, voxels, axis, way)) < 0:
            voxels = np.empty(4 * len(voxels), np.int64)
        idle = 0 if _REMOVE.compiled(8)(*tables, voxels[:count], _ORDER) else idle + 1
        if idle == len(SIDES):
            break
    out[...] = np.unpackbits(inner, axis=-1, count=width, bitorder="little")
