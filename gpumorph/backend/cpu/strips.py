"""Running all steps of a plan on one strip after another, so that no intermediate is an image."""

import threading
from collections.abc import Sequence

import numpy as np

from gpumorph import arrays, settings
from gpumorph.backend import steps
from gpumorph.backend.cpu import threads
from gpumorph.backend.reference import Reference
from gpumorph.planning.plan import Plan
from gpumorph.planning.step import Step


def run(
    backend: Reference, plan: Plan, images: Sequence[np.ndarray], out: np.ndarray | None
) -> np.ndarray:
    """Return the result, in `out` if that is given."""
    assert plan.slabs is not None
    # Only this thread knows the stream that a device array must be fetched on.
    images = [backend.adopt(image) if arrays.on_device(image) else image for image in images]
    _, thickness, extent = plan.slabs  # of a strip, without and with its halo
    shape = images[0].shape
    strip_shape = (extent, *shape[1:])
    last = plan.steps[-1]
    result = np.empty(shape, last.dtype) if out is None else out
    # Each thread keeps its buffers. Fresh memory for each strip would cost more than the steps.
    local = threading.local()

    def compute(start: int) -> None:
        if not hasattr(local, "buffers"):
            local.buffers = {step: np.empty(strip_shape, step.dtype) for step in plan.steps}

        # At the image's ends a strip needs no halo, and takes that much more on its other side.
        halo = (extent - thickness) // 2
        low = min(max(start - halo, 0), shape[0] - extent)
        part = result[start : start + thickness]
        without_halo = slice(start - low, start - low + len(part))

        def run_step(step: Step, operands: list[np.ndarray], _out: object) -> np.ndarray:
            if step is last and last.in_place:
                # A last step that works pixel by pixel skips the halo, and writes the result.
                return backend.run(step, [value[without_halo] for value in operands], part)
            return backend.run(step, operands, local.buffers[step])

        strips = [backend.adopt(image[low : low + extent]) for image in images]
        found = steps.run_steps(run_step, plan, strips, None)
        if found is not part:
            part[...] = found if last.in_place else found[without_halo]

    def compute_alone(start: int) -> None:
        with settings.config(threads=1):  # The threads share the strips, and not a strip's steps.
            compute(start)

    threads.each(compute_alone, list(range(0, shape[0], thickness)))
    return result
