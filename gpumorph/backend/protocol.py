"""The primitives that a backend offers, and how a plan runs on them."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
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


class Backend(ABC):
    """Computes on C-contiguous, aligned, non-empty arrays in native byte order.

    Each primitive may be offered an `out` of that form. It is free to return another array.
    """

    @abstractmethod
    def adopt(self, array: Array) -> Array:
        """Return a caller's array in this backend's memory and form, copied only if need be."""

    @abstractmethod
    def can_write(self, out: Array) -> bool:
        """Tell whether a caller's `out` has this backend's memory and form."""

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
    def equal(self, first: Array, second: Array) -> bool:
        """Tell whether a repeated filter has left the image as it was, NaN included."""

    def at(self, image: Array) -> AbstractContextManager[Any]:
        """Return the context in which the primitives may be called for this image."""
        return nullcontext()

    def run(self, plan: Plan, images: Sequence[Array], out: Array | None) -> Array:
        """Compute a plan, and return the result in the memory that the images came from."""
        with self.at(images[0]):
            return self._run(plan, images, out)

    def _run(self, plan: Plan, images: Sequence[Array], out: Array | None) -> Array:
        values = dict(enumerate(map(self.adopt, images)))
        target = out if out is not None and self.can_write(out) else None
        if target is not None and any(arrays.may_overlap(target, v) for v in values.values()):
            target = None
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
                values[number] = self.pointwise(step, operands, into)
            elif isinstance(step, Distance):
                values[number], indices = self.distances(step, operands)
            else:
                final = position == plan.last_filter and step.dtype == plan.steps[last].dtype
                values[number] = self._compute(step, operands, target if final else None)
        result = arrays.deliver(values[plan.inputs + last], images[0], out, plan.keeps_dtype)
        return result if indices is None else (result, arrays.deliver(indices, images[0]))

    def distances(self, step: Distance, operands: list[Array]) -> tuple[Array, Array | None]:
        """Return the result for the mask in `operands`, and the indices if they are asked for."""
        operands.append(None)
        for axis in step.passes:
            operands[:] = self.distance_pass(axis, operands, owned=not axis.first)
        result, codes = operands
        return result, None if codes is None else self.coordinates(codes, step.digits(result.shape))

    def _by_distance(self, step: Filter, image: Array) -> Array:
        """Filter by a ball. Of the border modes, only two show it anything nearer."""
        assert step.distance is not None
        reach = [min(far, length) for far, length in zip(step.window.high, step.shape, strict=True)]
        if step.mode != "wrap":
            result = self.distances(step.distance, [image])[0]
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
        return self.adopt(self.distances(step.distance, [image])[0][region(reach, step.shape)])

    def _compute(self, step: Step, operands: list[Array], out: Array | None) -> Array:
        if isinstance(step, Filter):
            return self._repeat(step, operands, out)
        if isinstance(step, Reconstruct):
            return self.reconstruct(step, operands[0], operands[1], out)
        if isinstance(step, Contrast):
            return self.contrast(step, *operands)
        assert isinstance(step, Rim)
        return faces_of(operands[0], itertools.product(step.axes, (0, -1)), step.inside)

    def _repeat(self, step: Filter, operands: list[Array], out: Array | None) -> Array:
        limit = operands.pop() if len(operands) > 1 else None
        if step.method == "frontier":
            return self.frontier(step, operands[0], limit, out)
        image = operands.pop()  # Taken from the list so that the first pass can free it.
        for done in range(1, step.repeats + 1):
            # Every second pass writes to `out`, such that the last one does.
            previous = image
            if step.distance is not None:
                image = self._by_distance(step, previous)
            else:
                image = self.filter(step, previous, None if (step.repeats - done) % 2 else out)
            if limit is not None:
                clip = Pointwise((), "infimum" if step.dilate else "supremum", step.dtype)
                image = self.pointwise(clip, (image, limit), image)
            due = done % _STABILITY_INTERVAL == 0 and done < step.repeats and step.settles
            if due and self.equal(image, previous):
                break
        return image


def faces_of(image: Array, faces: Iterable[tuple[int, int]], inside: Any) -> Array:
    """Return the image on some faces, each an axis and an index, and `inside` everywhere else."""
    result = arrays.empty_like(image, arrays.native(image.dtype))
    arrays.assign(result, result.dtype.type(inside))
    for axis, end in faces:
        face = (slice(None),) * axis + (end, ...)
        arrays.assign(result[face], image[face])
    return result
