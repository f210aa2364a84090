"""The curve skeleton, on rows of bits. The reference backend's file gives the rule.

Only words near a change of the last round are looked at again. A smooth surface shows few
different neighbourhoods, so the verdicts on recent neighbourhoods are kept. Threads take slabs,
since subfields of one parity along the first axis read no plane that another slab changes.
"""

import functools
import itertools
import operator
from collections.abc import Callable

import numpy as np

from gpumorph.backend.cpu import threads, transpose
from gpumorph.backend.cpu.kernel import Kernel
from gpumorph.backend.cpu.kernels.skeletons.constants import (
    BLANK_MARGIN,
    BY_LEE,
    LIST_IS_FULL,
    SIDES_IN_A_ROUND,
)
from gpumorph.backend.cpu.native.declaration import SHAPE
from gpumorph.backend.cpu.skeletons.plane import pack_rows, unpack_rows
from gpumorph.integers import ceil_div
from gpumorph.planning.skeletons.step import SIDES, SUBFIELDS, Thin, sides_by_lee
from gpumorph.planning.slabs import longer_rows

_VERDICTS = 2**14  # in each slab's cache
_WORK_PER_VOXEL = 64  # of the volume, which decides the number of slabs
_WORK_PER_CANDIDATE = 2**12
_BY_LEE = np.array([BY_LEE])
_UNCHANGED_ORDER = (0, 1, 2)

_CANDIDATES = Kernel(
    "skeletons.volume.candidates",
    "out",  # the voxels, 64 to a word
    SHAPE,  # of the words
    np.int8,  # for each word, for how many more sides it is looked at
    np.int32,  # the cache of verdicts
    "out",  # room for the list of candidates
    int,  # the side's axis
    int,  # the side's direction, 1 or -1
    int,  # the slab's first plane
    int,  # the end of the slab's planes
    widths=(8,),
)
_REMOVE = Kernel(
    "skeletons.volume.remove",
    "out",  # the voxels, 64 to a word
    SHAPE,  # of the words
    np.int8,  # for each word, for how many more sides it is looked at
    np.int32,  # the cache of verdicts
    "in",  # the list of candidates
    np.int64,  # the subfields to take in turn
    widths=(8,),
)


def run(step: Thin, operands: list[np.ndarray], out: np.ndarray | None) -> np.ndarray:
    mask = operands[0]
    out = np.empty(mask.shape, bool) if out is None else out
    if step.rule == "lee":
        _thin(mask, out, rounds=None, order=None)
        return out

    volumes = mask.reshape(-1, *mask.shape[-3:])
    results = out.reshape(volumes.shape)
    order = longer_rows(mask.shape[-3:]) or _UNCHANGED_ORDER

    def thin(number: int) -> None:
        transposed = transpose.contiguous(volumes[number].transpose(order))
        if order == _UNCHANGED_ORDER:
            _thin(transposed, results[number], step.rounds, order)
        else:
            thinned = np.empty(transposed.shape, bool)
            _thin(transposed, thinned, step.rounds, order)
            transpose.contiguous(thinned.transpose(np.argsort(order)), results[number])

    threads.each(thin, list(range(len(volumes))))
    return out


def _thin(
    mask: np.ndarray, out: np.ndarray, rounds: int | None, order: tuple[int, ...] | None
) -> None:
    """Thin one volume, whose axes have been transposed to `order`. None means Lee's rule."""
    # A blank bit follows each row, and blank rows and planes lie all around.
    depth, height, width = mask.shape
    words = np.zeros((BLANK_MARGIN + depth + 1, height + 2 * BLANK_MARGIN, width // 64 + 1), "<i8")
    inner = words.view(np.uint8)[BLANK_MARGIN:-1, BLANK_MARGIN:-BLANK_MARGIN, : ceil_div(width, 8)]
    threads.in_parts(pack_rows, inner, mask)

    due = np.full(words.size, SIDES_IN_A_ROUND, np.int8)
    shares = threads.shares(depth, _WORK_PER_VOXEL * mask.size)
    slabs = [_Slab(words, due, planes) for planes in shares]
    candidates = mask.size  # of the last side, which predicts the work; at first an upper bound

    def on_slabs(function: Callable[[_Slab], int], scanning_work: int = 0) -> int:
        """Call a function for each slab, on as many threads as pay, and sum the results."""
        team = min(threads.count(_WORK_PER_CANDIDATE * candidates + scanning_work), len(slabs))

        def work(worker: int) -> int:
            return sum(map(function, slabs[worker::team]))

        return sum(threads.each(work, list(range(team))))

    if order:
        sides = tuple((order.index(axis), direction) for axis, direction in SIDES)
    else:
        sides = sides_by_lee(depth)
    most_sides = None if rounds is None else rounds * len(sides)

    idle_sides = 0  # in a row, that have removed nothing
    for side in itertools.islice(itertools.cycle(sides), most_sides):
        threads.check_interrupt()
        candidates = on_slabs(operator.methodcaller("find", *side), 8 * words.nbytes)

        removed = 0
        if not order:  # Lee's rule takes the voxels in C order, and so one slab after the other.
            for slab in slabs:
                removed += slab.remove(_BY_LEE)
        elif candidates:
            for subfields in _subfield_groups(order, len(slabs) > 1):
                removed += on_slabs(operator.methodcaller("remove", subfields))

        idle_sides = 0 if removed else idle_sides + 1
        if idle_sides == SIDES_IN_A_ROUND:
            break
    threads.in_parts(unpack_rows, out, inner)


@functools.cache
def _subfield_groups(order: tuple[int, ...], has_slabs: bool) -> list[np.ndarray]:
    """Return the transposed subfields, in groups that the slabs can remove at the same time.

    With several slabs, a group ends wherever the parity along the first axis changes.
    """
    subfields = [_transposed_subfield(subfield, order) for subfield in SUBFIELDS]
    if not has_slabs:
        return [np.array(subfields)]
    groups = itertools.groupby(subfields, key=lambda subfield: subfield >> 2)
    return [np.array(list(group)) for _, group in groups]


def _transposed_subfield(subfield: int, order: tuple[int, ...]) -> int:
    """A subfield has a bit for the parity along each axis, with the first axis highest."""
    parities = (subfield >> 2, (subfield >> 1) & 1, subfield & 1)
    z, y, x = (parities[axis] for axis in order)
    return (z << 2) | (y << 1) | x


class _Slab:
    """Some planes of a volume, with their own list of candidates and cache of verdicts."""

    def __init__(self, words: np.ndarray, due: np.ndarray, planes: range) -> None:
        verdicts = np.zeros(_VERDICTS, np.int32)
        self._tables = (words, words, due, verdicts)  # The words give their shape too.
        self._planes = (BLANK_MARGIN + planes.start, BLANK_MARGIN + planes.stop)
        self._count = 0
        self._voxels = np.empty(words[0].size * len(planes) + 64, np.int64)

    def find(self, axis: int, direction: int) -> int:
        """List the candidates for one side, and return their number."""
        kernel = _CANDIDATES.compiled(8)
        while True:
            self._count = kernel(*self._tables, self._voxels, axis, direction, *self._planes)
            if self._count != LIST_IS_FULL:
                return self._count
            self._voxels = np.empty(4 * len(self._voxels), np.int64)

    def remove(self, subfields: np.ndarray) -> int:
        """Remove the candidates of these subfields that can still go, and return how many went."""
        return _REMOVE.compiled(8)(*self._tables, self._voxels[: self._count], subfields)
