"""The primitives that a backend offers, and how a plan runs on them."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Sequence

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.planning.plan import Contrast, Filter, Plan, Pointwise, Reconstruct, Rim, Step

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
    def contrast(self, step: Contrast, marks: Array, image: Array) -> Array:
        """Clear the marks of images with too small a range."""

    @abstractmethod
    def pointwise(self, step: Pointwise, images: Sequence[Array], out: Array | None) -> Array:
        """Compute pixel by pixel. `out` may be one of the images."""

    @abstractmethod
    def equal(self, first: Array, second: Array) -> bool:
        """Tell whether a repeated filter has left the image as it was, NaN included."""

    def run(self, plan: Plan, images: Sequence[Array], out: Array | None) -> Array:
        """Compute a plan. A backend that must see all steps at once overrides this."""
        values = dict(enumerate(map(self.adopt, images)))
        target = out if out is not None and self.can_write(out) else None
        if target is not None and any(arrays.may_overlap(target, v) for v in values.values()):
            target = None
        last = len(plan.steps) - 1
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
            else:
                final = position == plan.last_filter and step.dtype == plan.steps[last].dtype
                values[number] = self._compute(step, operands, target if final else None)
        return arrays.deliver(values[plan.inputs + last], images[0], out)

    def _compute(self, step: Step, operands: list[Array], out: Array | None) -> Array:
        if isinstance(step, Filter):
            return self._repeat(step, operands, out)
        if isinstance(step, Reconstruct):
            return self.reconstruct(step, operands[0], operands[1], out)
        if isinstance(step, Contrast):
            return self.contrast(step, *operands)
        assert isinstance(step, Rim)
        image = operands[0]
        rim = arrays.empty_like(image, image.dtype)
        rim.fill(image.dtype.type(step.inside))
        for axis, end in itertools.product(step.axes, (0, -1)):
            face = (slice(None),) * axis + (end, ...)
            rim[face] = image[face]
        return rim

    def _repeat(self, step: Filter, operands: list[Array], out: Array | None) -> Array:
        limit = operands.pop() if len(operands) > 1 else None
        if step.method == "frontier":
            return self.frontier(step, operands[0], limit, out)
        image = operands.pop()  # Taken from the list so that the first pass can free it.
        for done in range(1, step.repeats + 1):
            # Every second pass writes to `out`, such that the last one does.
            previous = image
            image = self.filter(step, previous, None if (step.repeats - done) % 2 else out)
            if limit is not None:
                clip = Pointwise((), "infimum" if step.dilate else "supremum", step.dtype)
                image = self.pointwise(clip, (image, limit), image)
            due = done % _STABILITY_INTERVAL == 0 and done < step.repeats and step.settles
            if due and self.equal(image, previous):
                break
        return image
