"""Running a plan that serves any small shape. `gpumorph.planning.small` says which do.

Each step becomes a function of its images, with all that does not depend on their shape done.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpumorph.backend import steps
from gpumorph.backend.cpu import chain, distance, flood, non_flat, stencil, threads
from gpumorph.backend.cpu.tiling import Launch
from gpumorph.backend.protocol import Replay
from gpumorph.planning import small
from gpumorph.planning.axes import MAX_PIXEL_BYTES
from gpumorph.planning.plan import Distance, Filter, Plan, Pointwise, Reconstruct

# By rank, the multiples that lengths are rounded up to. Shapes that round alike share tables.
_GRAINS = {1: (1, 1, 1024), 2: (1, 128, 64), 3: (16, 16, 64)}


@functools.lru_cache(maxsize=256)
def program(backend: steps.Primitives, plan: Plan) -> Replay:
    """Return a function of plain images, and of a plain `out` that is not in their way."""
    first, *rest = plan.steps
    if rim := small.seeded_rim(plan):
        assert isinstance(rest[0], Reconstruct)
        flooded = flood.for_any_shape(rest[0], rim.axes)
        if len(rest) == 1:
            return flooded
        if len(rest) == 2 and isinstance(last := rest[1], Pointwise) and last.sources == (0, 2):
            return lambda images, out: backend.pointwise(
                last, (images[0], flooded(images, None)), out
            )
    alone = not rest and first.sources == tuple(range(plan.inputs))
    if alone and isinstance(first, Filter) and (first.repeats, plan.inputs) == (1, 1):
        return filtering(first)
    if alone and isinstance(first, Pointwise):
        return lambda images, out: _into(out, backend.pointwise(first, images, out))
    at_once, rank = None, 0
    if alone and isinstance(first, Distance):
        at_once, rank = distance.for_crops(first), len(first.passes)

    def run(images: Sequence[np.ndarray], out: np.ndarray | None) -> Any:
        if at_once and images[0].size <= small.CROP and images[0].ndim == rank:
            return at_once(images, out)
        result, indices = steps.run_steps(backend, plan, images, out)
        return _into(out, result) if indices is None else (_into(out, result), indices)

    return run


def _into(out: np.ndarray | None, result: np.ndarray) -> np.ndarray:
    if out is None or result is out:
        return result
    out[...] = result
    return out


@functools.lru_cache(maxsize=256)
def filtering(step: Filter) -> Replay:
    """Return a function that erodes or dilates once."""
    if stencil.applies(step):
        return stencil.for_any_shape(step)
    method: Any = chain if step.window.heights is None else non_flat
    passes, dtype, rank = method.passes(step), step.dtype, len(step.shape)
    deep, high, wide = _GRAINS[rank]
    if not step.window.reach[-1]:  # So long an axis is not taken for the channels of a pixel.
        wide = max(wide, MAX_PIXEL_BYTES // dtype.itemsize + 16)

    @functools.lru_cache(maxsize=32)
    def lowered(team: int, room: tuple[int, ...]) -> Launch:
        return method.lowered(dataclasses.replace(step, shape=room[-rank:]), team)

    def laid_out(image: np.ndarray, team: int) -> tuple[Any, ...]:
        planes, rows, columns = (0, 0, *image.shape)[-3:]
        room = planes + -planes % deep, rows + -rows % high, columns + -columns % wide
        kernel, tiles, job, tables, scratch = lowered(team, room)
        axes, items = tiles.fitted(image)
        return image.shape, team, kernel, (job, axes, *tables), items, scratch

    last: tuple[Any, ...] = (None,) * 6

    def run(images: Sequence[np.ndarray], out: np.ndarray | None) -> np.ndarray:
        nonlocal last
        image = images[0]
        shape, work = image.shape, passes * image.nbytes
        if out is None:
            out = np.empty(shape, dtype)
        known, before, kernel, tables, items, scratch = last
        if (team := threads.count(work)) != before or shape != known:
            _, _, kernel, tables, items, scratch = last = laid_out(image, team)
        threads.run(kernel, (image, out, *tables), items=items, work=work, scratch=scratch)
        return out

    return run
