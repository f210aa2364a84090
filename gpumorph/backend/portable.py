"""The flat operators through the array API alone, for arrays whose memory cannot be shared.

No step looks at a value, so a tracer can record it.
"""

import functools
import math
from collections.abc import Sequence
from types import ModuleType

import numpy as np
from array_api_compat import array_namespace

from gpumorph.arrays import Array
from gpumorph.backend import steps
from gpumorph.backend.reference import pointwise
from gpumorph.backend.reference.filters import borders, direct
from gpumorph.footprints import masks
from gpumorph.planning.filters import chains, lines
from gpumorph.planning.filters.chains import Chain
from gpumorph.planning.filters.prices import FilterPrices, Task
from gpumorph.planning.filters.step import Filter
from gpumorph.planning.offer import Offer
from gpumorph.planning.plan import Plan
from gpumorph.planning.pointwise import Pointwise
from gpumorph.planning.step import Step


class _PortablePrices(FilterPrices):
    """Prices in passes over the image, each of which is an operation that a tracer records."""

    methods = ("van_herk", "direct", "chords")

    def of_chain(self, task: Task, chain: Chain, packed: bool) -> float:
        lengths = [stage.line.length for stage in chain] or task.window.shape
        doublings = sum(map(math.log2, lengths))
        taps = sum(len(stage.taps) for stage in chain)
        return 1 + doublings + taps


OFFER = Offer(name="portable", filters=_PortablePrices(), reads_pixels=False)


def can_run(plan: Plan) -> bool:
    """Tell whether all of a plan's steps can be written in the array API."""
    return all(isinstance(step, Filter | Pointwise) for step in plan.steps)


def pointwise_step(step: Pointwise, image: Array, *others: Array) -> Array:
    """Run a pixel-by-pixel step with the operations of the images' own library."""
    xp = array_namespace(image)
    if step.operation == "full":
        return xp.full_like(image, step.amount)
    if step.operation == "cast":
        return xp.astype(image, getattr(xp, step.dtype.name))
    if step.operation == "round":
        return xp.clip(xp.round(image), max=step.amount)
    return pointwise.OPERATIONS[step.operation](xp, image, *others)


def run(plan: Plan, images: Sequence[Array]) -> Array:
    """Return the result of a plan that passes `can_run`."""
    xp = array_namespace(*images)
    return steps.run_steps(functools.partial(_step, xp), plan, images, None)


def _step(xp: ModuleType, step: Step, operands: list[Array], _out: Array | None) -> Array:
    """Return a step's result. `_out` is left unused, since a tracer may not allow writing."""
    image, *others = operands
    if isinstance(step, Pointwise):
        return pointwise_step(step, image, *others)
    if 0 in image.shape:
        return image
    assert isinstance(step, Filter)
    return _repeated(xp, step, image, others)


def _repeated(xp: ModuleType, step: Filter, image: Array, limits: list[Array]) -> Array:
    """Apply a filter as often as it says, and clip each result to its limit if it has one."""
    # Stability cannot be tested without looking at values. But a step that settles is stable after
    # as many repeats as the longest path, which has at most every pixel on it.
    repeats = min(step.repeats, math.prod(step.shape)) if step.settles else step.repeats
    once = direct.apply if step.method == "direct" else _by_chain
    clip = pointwise.infimum if step.dilate else pointwise.supremum
    for _ in range(repeats):
        image = once(step, image)
        for limit in limits:
            image = clip(xp, image, limit)
    return image


def _by_chain(step: Filter, image: Array) -> Array:
    """Filter once by a chain. Lines grow by doubling, which keeps the recorded graph short."""
    xp = array_namespace(image)
    chain = step.chain or chains.of_lines(lines.of_box(step.window.shape), image.ndim)
    table = borders.extend(image, step.window, step.mode, step.outside)
    start = np.zeros(image.ndim, int)  # of the table, in the extended image
    result = None
    for line, taps in chain:
        for shift in masks.doublings(line.length):
            # Join the table with a moved copy of itself. It shrinks to where the two overlap.
            move = np.multiply(line.step, shift)
            shape = (table.shape - np.abs(move)).tolist()
            overlap_start = np.maximum(-move, 0)
            near = table[masks.region(overlap_start.tolist(), shape)]
            far = table[masks.region((overlap_start + move).tolist(), shape)]
            table = direct.extreme(xp, step, near, far)
            start = start + overlap_start
        for tap in (taps - start).tolist():
            seen = table[masks.region(tap, image.shape)]
            result = seen if result is None else direct.extreme(xp, step, result, seen)
    return pointwise.copy(xp, result)
