"""Running a plan on a backend's primitives, keeping no image longer than it is needed."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.backend.protocol import Backend
from gpumorph.footprints.masks import region
from gpumorph.planning.plan import (
    Contrast,
    Distance,
    Filter,
    Plan,
    Pointwise,
    Reconstruct,
    Rim,
    Step,
)

# Testing for stability costs a pass, and on a GPU a wait, so it is done this seldom.
_STABILITY_INTERVAL = 32


def run(backend: Backend, plan: Plan, images: Sequence[Array], out: Array | None) -> Array:
    """Compute a plan, and return the result in the memory that the images came from."""
    with backend.at(images[0]):
        target = out if out is not None and backend.can_write(out) else None
        if target is not None and any(_is_in_the_way(image, target, plan) for image in images):
            target = None
        if plan.turn is None:
            result, indices = run_steps(backend, plan, map(backend.adopt, images), target)
        else:
            result, indices = backend.run_turned(plan, images, target), None
        result = arrays.deliver(result, images[0], out, plan.keeps_dtype)
        return result if indices is None else (result, arrays.deliver(indices, images[0]))


def _is_in_the_way(image: Array, target: Array, plan: Plan) -> bool:
    """Tell whether writing to the target could change an image before it has been read."""
    if image is target and len(plan.steps) == 1 and isinstance(plan.steps[0], Pointwise):
        return False
    return arrays.on_device(image) == arrays.on_device(target) and arrays.may_overlap(image, target)


def run_steps(
    backend: Backend, plan: Plan, images: Iterable[Array], target: Array | None
) -> tuple[Array, Array | None]:
    """Return the result, perhaps in `target`, and any indices. All are in the backend's form."""
    values = dict(enumerate(images))
    last, indices = len(plan.steps) - 1, None
    for position, step in enumerate(plan.steps):
        operands = [values[source] for source in step.sources]
        spare = None
        for number in plan.last_uses[position]:  # Dropping spent images bounds the memory.
            if (
                number >= plan.inputs
                and isinstance(step, Pointwise)
                and values[number].dtype == step.dtype
            ):
                spare = values[number]
            del values[number]
        number = plan.inputs + position
        if isinstance(step, Pointwise):
            into = target if position == last and target is not None else spare
            values[number] = backend.pointwise(step, operands, into)
        elif isinstance(step, Distance):
            values[number], indices = _distances(backend, step, operands)
        else:
            final = position == plan.last_filter and step.dtype == plan.steps[last].dtype
            values[number] = _compute(backend, step, operands, target if final else None)
    return values[plan.inputs + last], indices


def _distances(
    backend: Backend, step: Distance, operands: list[Array]
) -> tuple[Array, Array | None]:
    """Return the result for the mask in `operands`, and the indices if they are asked for."""
    operands.append(None)
    for axis in step.passes:
        operands[:] = backend.distance_pass(axis, operands, owned=not axis.first)
    result, codes = operands
    return result, None if codes is None else backend.coordinates(codes, step.digits(result.shape))


def _by_distance(backend: Backend, step: Filter, image: Array) -> Array:
    """Filter by a ball. Of the border modes, only two show it anything nearer."""
    assert step.distance is not None
    reach = [min(far, length) for far, length in zip(step.window.high, step.shape, strict=True)]
    if step.mode != "wrap":
        result = _distances(backend, step.distance, [image])[0]
        if step.mode == "constant" and step.cval == step.dilate:
            for axis, far in enumerate(reach):
                for rim in (slice(far), slice(step.shape[axis] - far, None)):
                    result[(slice(None),) * axis + (rim,)] = step.dilate
        return result
    for axis, (far, length) in enumerate(zip(reach, step.shape, strict=True)):
        shape = (*image.shape[:axis], length + 2 * far, *image.shape[axis + 1 :])
        padded, at = arrays.empty_like(image, image.dtype, shape), (slice(None),) * axis
        for start, part in (
            (0, slice(length - far, None)),
            (far, slice(None)),
            (far + length, slice(far)),
        ):
            piece = image[(*at, part)]
            padded[(*at, slice(start, start + piece.shape[axis]))] = piece
        image = padded
    return backend.adopt(_distances(backend, step.distance, [image])[0][region(reach, step.shape)])


def _compute(backend: Backend, step: Step, operands: list[Array], out: Array | None) -> Array:
    if isinstance(step, Filter):
        return _repeat(backend, step, operands, out)
    if isinstance(step, Reconstruct):
        return backend.reconstruct(step, operands[0], operands[1], out)
    if isinstance(step, Contrast):
        return backend.contrast(step, *operands)
    assert isinstance(step, Rim)
    return faces_of(operands[0], itertools.product(step.axes, (0, -1)), step.inside)


def _repeat(backend: Backend, step: Filter, operands: list[Array], out: Array | None) -> Array:
    limit = operands.pop() if len(operands) > 1 else None
    if step.method == "frontier":
        return backend.frontier(step, operands[0], limit, out)
    image = operands.pop()  # Taken from the list so that the first pass can free it.
    for done in range(1, step.repeats + 1):
        # Every second pass writes to `out`, such that the last one does.
        previous = image
        if step.distance is not None:
            image = _by_distance(backend, step, previous)
        else:
            image = backend.filter(step, previous, None if (step.repeats - done) % 2 else out)
        if limit is not None:
            clip = Pointwise((), "infimum" if step.dilate else "supremum", step.dtype)
            image = backend.pointwise(clip, (image, limit), image)
        due = done % _STABILITY_INTERVAL == 0 and done < step.repeats and step.settles
        if due and backend.equal(image, previous):
            break
    return image


def faces_of(image: Array, faces: Iterable[tuple[int, int]], inside: Any) -> Array:
    """Return the image on some faces, each an axis and an index, and `inside` everywhere else."""
    result = arrays.empty_like(image, arrays.native(image.dtype))
    with arrays.namespace_at(result):
        result[...] = result.dtype.type(inside)
        for axis, end in faces:
            face = (slice(None),) * axis + (end, ...)
            result[face] = image[face]
    return result
