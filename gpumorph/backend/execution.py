"""Running a plan on a backend, for a caller whose arrays may be in any memory and form."""

from collections.abc import Sequence
from typing import Any

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.backend.protocol import Backend, Routine
from gpumorph.planning.plan import Plan


def delivering(backend: Backend, plan: Plan, adopted: bool = False) -> Routine:
    """Return a routine whose result is in `out`, or else in the memory of the first image."""
    compute = backend.prepare(plan, adopted)

    def run(images: Sequence[Array], out: Array | None) -> Any:
        # The backend writes straight to `out` if it can, unless that might spoil an image.
        target = out if out is not None and backend.can_write(out) else None
        for image in images:
            if target is not None and _is_in_the_way(image, target, plan):
                target = None

        found = compute(images, target)
        if found is out:
            return out
        if not isinstance(found, tuple):
            return arrays.deliver(found, images[0], out, plan.keeps_dtype)
        result, extra = found
        result = arrays.deliver(result, images[0], out, plan.keeps_dtype)
        return result, arrays.deliver(extra, images[0])

    return run


def _is_in_the_way(image: Array, target: Array, plan: Plan) -> bool:
    """Tell whether writing to the target could change an image before it has been read."""
    if image is target and plan.works_in_place:
        return False
    return arrays.may_overlap(image, target)
