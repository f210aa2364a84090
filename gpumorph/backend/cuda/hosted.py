"""Running a plan on images that lie in host memory, for results in host memory."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import cupy
import numpy as np

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.backend.cuda import memory
from gpumorph.backend.cuda.cutting import Box, Cut
from gpumorph.backend.cuda.link import Link
from gpumorph.backend.cuda.program import Buffer, Programs
from gpumorph.planning import planner
from gpumorph.planning.offer import Offer
from gpumorph.planning.plan import Plan

# An image of at most so many bytes is copied in one go, since pieces would have nothing to overlap.
SMALL_BYTES = 2**20
_SLABS_AT_ONCE = 2  # One is computed while the other is copied.


class _Computing(NamedTuple):
    """A slab whose kernels have been queued."""

    result: Array  # without the halo
    in_image: Box
    computed: cupy.cuda.Event


class Hosted:
    """Runs one plan. `programs_for` makes the programs of a plan."""

    def __init__(self, plan: Plan, offer: Offer, programs_for: Callable[[Plan], Programs]) -> None:
        self._plan = plan

        @functools.cache
        def programs(cut: Cut) -> Programs:
            resized = plan if cut.is_whole else planner.resized(plan, cut.slab_shape, offer)
            return programs_for(resized)

        self._programs = programs

    def run(self, images: Sequence[np.ndarray], out: np.ndarray | None) -> list[np.ndarray]:
        """Return the results, the first perhaps in `out`. Slabs shrink until they fit."""
        # A later slab must still find its images as they were, and an error must leave `out` so.
        may_refuse = any(step.may_refuse for step in self._plan.steps)
        if out is not None and (may_refuse or any(arrays.may_overlap(out, x) for x in images)):
            out = None

        cut = Cut.for_overlap(self._plan, images[0].shape)
        while True:
            try:
                if cut.is_whole:
                    return _whole(self._programs(cut), images, out)
                if out is None:
                    out = np.empty(cut.shape, self._plan.steps[-1].dtype)
                _in_slabs(self._programs(cut), cut, images, out)
                return [out]
            except Exception as error:
                if not memory.is_exhausted(error):
                    raise
            # Only out here has the error been dropped, and with it the arrays of the attempt.
            finer = cut.finer()
            if finer is None:
                raise memory.lacking(self._bytes_needed(cut, images))
            cut = finer

    def _bytes_needed(self, cut: Cut, images: Sequence[np.ndarray]) -> int:
        dtypes = [arrays.native(image.dtype) for image in images]
        buffers = [Buffer(cut.slab_shape, dtype) for dtype in dtypes]
        computing = self._programs(cut).bytes_needed(buffers)
        travelling = 0 if cut.is_whole else self._plan.bytes_in_and_out(cut.slab_shape, dtypes)
        return computing + travelling


def to_device(image: np.ndarray) -> Array:
    """Return a copy of a host array on the current device."""
    if image.nbytes <= SMALL_BYTES:
        return arrays.to_device(image)
    with Link() as link:
        moved = link.room_for(image.shape, image.dtype)
        link.upload(image, moved)
        return moved


def to_host(result: Array, out: np.ndarray | None = None) -> np.ndarray:
    """Return a copy of a contiguous array of the current device, perhaps in `out`."""
    if result.nbytes <= SMALL_BYTES:
        return result.get()
    if out is None:
        out = np.empty(result.shape, result.dtype)
    with Link() as link:
        link.download(result, out, cupy.cuda.get_current_stream().record())
    return out


def _whole(
    programs: Programs, images: Sequence[np.ndarray], out: np.ndarray | None
) -> list[np.ndarray]:
    result, *extra = programs.run([*map(to_device, images)])
    return [to_host(result, out), *map(to_host, extra)]


def _in_slabs(programs: Programs, cut: Cut, images: Sequence[np.ndarray], out: np.ndarray) -> None:
    """While one slab's kernels run, fetch the result before it, and send the slab after it."""
    kernels = cupy.cuda.get_current_stream()
    with Link() as link:
        rooms = [
            [link.room_for(cut.slab_shape, image.dtype) for image in images]
            for _ in range(_SLABS_AT_ONCE)
        ]

        def fetch(slab: _Computing) -> None:
            link.download(slab.result, out[slab.in_image], slab.computed)

        previous = None
        for number, slab in enumerate(cut.slabs()):
            # The slab that last used these arrays has been fetched, so its kernels have ended.
            operands = rooms[number % _SLABS_AT_ONCE]
            for image, operand in zip(images, operands, strict=True):
                link.upload(cut.pixels_of(slab, image), operand)
            result = cupy.ascontiguousarray(programs.run(operands)[0][slab.in_slab])
            current = _Computing(result, slab.in_image, kernels.record())
            if previous is not None:
                fetch(previous)
            previous = current
        assert previous is not None
        fetch(previous)
