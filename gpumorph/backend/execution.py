"""Running a plan on a backend, from a caller's images to a result in the same memory."""

from collections.abc import Sequence

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.backend.protocol import Backend
from gpumorph.planning.plan import Plan


def run(backend: Backend, plan: Plan, images: Sequence[Array], out: Array | None) -> Array:
    """Compute a plan, and return the result in the memory that the images came from."""
    with backend.at(images[0]):
        target = out if out is not None and backend.can_write(out) else None
        if target is not None and any(is_in_the_way(image, target, plan) for image in images):
            target = None
        result, extra = backend.compute(plan, images, target)
        result = arrays.deliver(result, images[0], out, plan.keeps_dtype)
        return result if extra is None else (result, arrays.deliver(extra, images[0]))


def is_in_the_way(image: Array, target: Array, plan: Plan) -> bool:
    """Tell whether writing to the target could change an image before it has been read."""
    if image is target and plan.works_in_place:
        return False
    return arrays.may_overlap(image, target)
