"""Taking a plan's steps in turn, keeping no image longer than it is needed."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.footprints.masks import region
from gpumorph.planning.plan import (
    Contrast,
    Distance,
    DistancePass,
    Filter,
    Plan,
    Pointwise,
    Reconstruct,
    Rim,
    Step,
)

# Testing for stability costs a pass, and on a GPU a wait, so it is done this seldom.
_STABILITY_INTERVAL = 32


class Primitives(ABC):
    """The steps of a plan, one at a time.

    Each may be offered an `out` in the backend's form. It is free to return another array.
    """

    @abstractmethod
    def filter(self, step: Filter, image: Array, out: Array | None) -> Array:
        """Erode or dilate once. `out` does not overlap the image."""

    @abstractmethod
    def frontier(self, step: Filter, image: Array, limit: Array | None, out: Array | None) -> Array:
        """Apply all repeats of a filter whose method is "frontier"."""

    @abstractmethod
    def reconstruct(
        self, step: Reconstruct, marker: Array, mask: Array, out: Array | None
    ) -> Array:
        """Reconstruct a marker that has yet to be clipped to the mask."""

    @abstractmethod
    def distance_pass(
        self, step: DistancePass, state: list[Array], owned: bool
    ) -> tuple[Array, Array | None]:
        """Take a mask or costs, and codes or None, out of `state`, and return the next pair.

        If `owned`, they may be overwritten.
        """

    @abstractmethod
    def coordinates(self, codes: Array, digits: list[tuple[int, int]]) -> Array:
        """Split the nearest pixels' codes into one index for each pair of place and length."""

    @abstractmethod
    def contrast(self, step: Contrast, marks: Array, image: Array) -> Array:
        """Clear the marks of images with too small a range."""

    @abstractmethod
    def pointwise(self, step: Pointwise, images: Sequence[Array], out: Array | None) -> Array:
        """Compute pixel by pixel. `out` may be one of the images."""

    @abstractmethod
    def rim(self, step: Rim, image: Array) -> Array:
        """Keep the image's faces, and fill the rest."""

    @abstractmethod
    def repeated(self, step: Filter, operands: list[Array], out: Array | None) -> Array:
        """Apply all repeats of a filter to the image, and any limit, taken out of `operands`."""


def run_steps(
    backend: Primitives, plan: Plan, images: Iterable[Array], target: Array | None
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
            values[number], indices = distances(backend, step, operands)
        else:
            final = position == plan.last_filter and step.dtype == plan.steps[last].dtype
            values[number] = _compute(backend, step, operands, target if final else None)
    return values[plan.inputs + last], indices


def distances(
    backend: Primitives, step: Distance, operands: list[Array]
) -> tuple[Array, Array | None]:
    """Return the result for the mask in `operands`, and the indices if they are asked for."""
    operands.append(None)
    for axis in step.passes:
        operands[:] = backend.distance_pass(axis, operands, owned=not axis.first)
    result, codes = operands
    return result, None if codes is None else backend.coordinates(codes, step.digits())


def _compute(backend: Primitives, step: Step, operands: list[Array], out: Array | None) -> Array:
    if isinstance(step, Filter) and step.method == "frontier":
        return backend.frontier(step, operands[0], operands[1] if operands[1:] else None, out)
    if isinstance(step, Filter):
        return backend.repeated(step, operands, out)
    if isinstance(step, Reconstruct):
        return backend.reconstruct(step, operands[0], operands[1], out)
    if isinstance(step, Contrast):
        return backend.contrast(step, *operands)
    assert isinstance(step, Rim)
    return backend.rim(step, operands[0])


def clipped(backend: Primitives, step: Filter, image: Array, limits: Sequence[Array]) -> Array:
    """Clip a filter's fresh result to its limit, if it has one."""
    clip = Pointwise((), "infimum" if step.dilate else "supremum", step.dtype)
    return backend.pointwise(clip, (image, *limits), image) if limits else image


def repeat(
    step: Filter,
    operands: list[Array],
    out: Array | None,
    once: Callable[[list[Array], Array | None], Array],
    equal: Callable[[Array, Array], bool],
) -> Array:
    """Apply `once` as often as the step says, or until it leaves the image `equal`."""
    image = operands.pop(0)  # Taken from the list so that the first pass can free it.
    for done in range(1, step.repeats + 1):
        # Every second pass writes to `out`, such that the last one does.
        previous = image
        image = once([previous, *operands], None if (step.repeats - done) % 2 else out)
        due = done % _STABILITY_INTERVAL == 0 and done < step.repeats and step.settles
        if due and equal(image, previous):
            break
    return image


def by_distance(step: Filter, image: Array, within: Callable[[Array], Array]) -> Array:
    """Filter by a ball, given the step's thresholded distances. The result may be a view.

    Of the border modes, only two show the ball anything nearer.
    """
    reach = [min(far, length) for far, length in zip(step.window.high, step.shape, strict=True)]
    if step.mode != "wrap":
        result = within(image)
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
    return within(image)[region(reach, step.shape)]


def faces_of(image: Array, faces: Iterable[tuple[int, int]], inside: Any) -> Array:
    """Return the image on some faces, each an axis and an index, and `inside` everywhere else."""
    result = arrays.empty_like(image, arrays.native(image.dtype))
    with arrays.namespace_at(result):
        result[...] = result.dtype.type(inside)
        for axis, end in faces:
            face = (slice(None),) * axis + (end, ...)
            result[face] = image[face]
    return result
