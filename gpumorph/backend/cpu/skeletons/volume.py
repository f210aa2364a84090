"""The curve skeleton, on rows of bits. The reference's file gives the rule.

Only words near a change of the last round are looked at again. A smooth surface shows few
different neighbourhoods, so the verdicts on recent ones are kept. Threads take slabs, since
subfields of one parity along the first axis read no plane that another slab changes.
"""

import functools
import itertools
import operator
from collections.abc import Callable

import numpy as np

from gpumorph.backend.cpu import threads, transpose
from gpumorph.backend.cpu.kernel import Kernel
from gpumorph.backend.cpu.native.declaration import SHAPE
from gpumorph.backend.cpu.skeletons.plane import pack_rows, unpack_rows
from gpumorph.integers import ceil_div
from gpumorph.planning.skeletons.step import SIDES, SUBFIELDS, Thin, sides_by_lee
from gpumorph.planning.slabs import longer_rows

_VERDICTS = 2**14
_WORK_FOR_A_VOXEL = 2**12
_IN_ORDER = np.array([-1])  # stands for Lee's rule among the subfields

_FIND = Kernel(
    "skeletons.volume.candidates", "out", SHAPE, np.int8, np.int32, "out", *[int] * 4, widths=(8,)
)
_REMOVE = Kernel(
    "skeletons.volume.remove", "out", SHAPE, np.int8, np.int32, "in", np.int64, widths=(8,)
)


def run(step: Thin, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    mask = operands[0]
    out = np.empty(mask.shape, bool) if out is None else out
    if step.rule == "lee":
        _thin(mask, out, None, None)
        return out
    volumes, results = (array.reshape(-1, *mask.shape[-3:]) for array in (mask, out))
    order = longer_rows(mask.shape[-3:]) or (0, 1, 2)

    def thin(number: int) -> None:
        turned = transpose.contiguous(volumes[number].transpose(order))
        result = results[number]
        thinned = result if order == (0, 1, 2) else np.empty(turned.shape, bool)
        _thin(turned, thinned, step.rounds, order)
        if thinned is not result:
            transpose.contiguous(thinned.transpose(np.argsort(order)), result)

    threads.each(thin, list(range(len(volumes))))
    return out


def _thin(
    mask: np.ndarray, out: np.ndarray, rounds: int | None, order: tuple[int, ...] | None
) -> None:
    """The axes of our rule have been put in this order. Without one, the rule is Lee's."""
    # A blank bit follows each row, and blank rows and planes lie all around.
    depth, height, width = mask.shape
    words = np.zeros((depth + 3, height + 4, width // 64 + 1), "<i8")
    inner = words.view(np.uint8)[2:-1, 2:-2, : ceil_div(width, 8)]
    threads.in_parts(pack_rows, inner, mask)
    due = np.full(words.size, len(SIDES), np.int8)
    idle = 0
    count = mask.size
    slabs = [_Slab(words, due, planes) for planes in threads.shares(depth, 64 * mask.size)]

    def on_slabs(function: Callable[[_Slab], int], scanned: int = 0) -> int:
        team = min(threads.count(_WORK_FOR_A_VOXEL * count + scanned), len(slabs))
        return sum(threads.each(lambda n: sum(map(function, slabs[n::team])), [*range(team)]))

    sides = [(order.index(axis), way) for axis, way in SIDES] if order else sides_by_lee(depth)
    for side in itertools.islice(itertools.cycle(sides), rounds and rounds * len(sides)):
        threads.check_interrupt()
        count = on_slabs(operator.methodcaller("find", *side), 8 * words.nbytes)
        if order:
            turns = _subfields(order, len(slabs) > 1) if count else ()
            removed = sum(on_slabs(operator.methodcaller("remove", turn)) for turn in turns)
        else:
            removed = sum(slab.remove(_IN_ORDER) for slab in slabs)
        if (idle := 0 if removed else idle + 1) == len(SIDES):
            break
    threads.in_parts(unpack_rows, out, inner)


@functools.cache
def _subfields(order: tuple[int, ...], in_turns: bool) -> list[np.ndarray]:
    turned = [
        sum((n >> 2 - axis & 1) << 2 - at for at, axis in enumerate(order)) for n in SUBFIELDS
    ]
    return [
        np.array([*turn]) for _, turn in itertools.groupby(turned, lambda n: in_turns and n >> 2)
    ]


class _Slab:
    def __init__(self, words: np.ndarray, due: np.ndarray, planes: range) -> None:
        self._tables = words, words, due, np.zeros(_VERDICTS, np.int32)
        self._planes = (planes.start + 2, planes.stop + 2)
        self._count = 0
        self._voxels = np.empty(words[0].size * len(planes) + 64, np.int64)

    def find(self, axis: int, way: int) -> int:
        while (
            count := _FIND.compiled(8)(*self._tables, self._voxels, axis, way, *self._planes)
        ) < 0:
            self._voxels = np.empty(4 * len(self._voxels), np.int64)
        self._count = count
        return count

    def remove(self, subfields: np.ndarray) -> int:
        return _REMOVE.compiled(8)(*self._tables, self._voxels[: self._count], subfields)
