"""A plan in steps that an array library can differentiate.

The kernels find the pixel that decides each result, and the library gathers those pixels. So its
backward pass is one scatter, and all else that it can do with a gather follows by itself.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from array_api_compat import array_namespace, device

from gpumorph.arrays import Array
from gpumorph.backend import portable
from gpumorph.footprints.footprint import Footprint
from gpumorph.libraries.interface import Guest
from gpumorph.planning.filters.step import Filter
from gpumorph.planning.geodesic.steps import Reconstruct, Rim
from gpumorph.planning.gradients.winners import COPIES, NAN_LAST
from gpumorph.planning.objects.area import AreaOpening
from gpumorph.planning.plan import Plan
from gpumorph.planning.pointwise import Pointwise
from gpumorph.planning.ranks.quantile import Quantile
from gpumorph.planning.step import Step
from gpumorph.planning.window import Window


def can_run(plan: Plan) -> bool:
    kinds = Filter | Pointwise | Reconstruct | Rim | AreaOpening | Quantile
    return all(isinstance(step, kinds) for step in plan.steps)


def has_no_gradient(plan: Plan) -> bool:
    """Tell whether the result is a mask, integers or distances."""
    return plan.steps[-1].dtype.kind != "f" or any(step.measures for step in plan.steps)


class Evaluation:
    """`heights` are those that a window's own are indices into, if any."""

    def __init__(
        self, library: type[Guest], winners: Callable[..., Any], backend: str | None, heights: Any
    ) -> None:
        self._library = library
        self._winners = winners
        self._backend = backend
        self._heights = heights

    def run(self, plan: Plan, images: Sequence[Array]) -> Array:
        self._xp = array_namespace(*images)
        values = list(images)
        for step in plan.steps:
            values.append(self._step(step, *(values[source] for source in step.sources)))
        return values[-1]

    def _step(self, step: Step, image: Array, *others: Array) -> Array:
        if isinstance(step, Pointwise) and step.operation in ("infimum", "supremum"):
            return self._extreme(step.operation == "supremum", image, *others)
        if isinstance(step, Pointwise):
            return portable.pointwise_step(step, image, *others)
        if 0 in image.shape:
            return image
        if isinstance(step, Rim):
            return self._rim(step, image)
        if isinstance(step, Quantile):
            how: Any = "quantile", False, step.mode, float(step.cval), step.omit_nan, step.q
            return self._chosen(how, step.window, [image], step.outside)
        if isinstance(step, Reconstruct):
            how = "reconstruct", step.dilate, "ignore", 0, True, 0
            mask = self._xp.where(self._xp.isnan(image), image, others[0])  # Both NaNs are walls.
            return self._chosen(how, step.window, [image, mask], None)
        if isinstance(step, AreaOpening):
            how = "area", True, "ignore", 0, True, step.min_size
            found = self._chosen(how, step.window, [image], -math.inf)
            xp = self._xp
            # A set that NaNs cut off, and that is too small, has been given one of them.
            return xp.where(xp.isnan(image), image, xp.where(xp.isnan(found), -math.inf, found))
        assert isinstance(step, Filter)
        # With no test for stability, only the length of the longest path bounds the steps.
        is_straight = step.window.is_flat_box and not others
        longest = max(step.shape) if is_straight else math.prod(step.shape)
        for _ in range(min(step.repeats, longest) if step.settles else step.repeats):
            image = self._filtered(step, image)
            for limit in others:
                image = self._extreme(not step.dilate, image, limit)
        return image

    def _extreme(self, highest: bool, first: Array, second: Array) -> Array:
        """The first wins a tie, where the library's own minimum would split the gradient."""
        wins = first >= second if highest else first <= second
        return self._xp.where(wins | self._xp.isnan(first), first, second)

    def _rim(self, step: Rim, image: Array) -> Array:
        xp = self._xp
        on_rim = False
        for axis in step.axes:
            at = xp.arange(image.shape[axis], device=device(image))
            at = xp.reshape(at, (-1,) + (1,) * (image.ndim - 1 - axis))
            on_rim = (at == 0) | (at == image.shape[axis] - 1) | on_rim
        return xp.where(on_rim, image, step.inside)

    def _filtered(self, step: Filter, image: Array) -> Array:
        window = step.window
        xp = self._xp
        how = "filter", step.dilate, step.mode, float(step.cval), step.omit_nan, 0
        if window.heights is None:
            is_enclosed = step.mode != "constant" and (step.mode != "ignore" or window.holds_origin)
            return self._chosen(how, window, [image], None if is_enclosed else step.outside)
        real = xp.float64 if image.dtype == xp.float64 else xp.float32
        given = [image]
        if self._heights is not None:
            given.append(xp.astype(xp.reshape(self._heights, (-1,)), image.dtype))
        given = [xp.astype(each, real, copy=False) for each in given]
        indices, heights = self._found(how, window, given)
        if self._heights is not None:
            table = xp.tile(self._joined(given[1:], 0), (1, COPIES))
            heights = self._library.gathered(table if step.dilate else -table, heights)
        pixels = self._library.gathered(self._joined([image], step.outside), indices)
        return pixels + xp.astype(heights, image.dtype, copy=False)

    def _chosen(
        self, how: tuple[Any, ...], window: Window, images: list[Array], fill: Any
    ) -> Array:
        """Gather the winners of a flat window. `fill` stands behind the images, if it is needed."""
        xp = self._xp
        dtype = images[0].dtype
        if dtype == xp.float64:
            orders = self._ranks(images, how)
            how = (*how[:3], how[3] if math.isnan(how[3]) else 0.0, *how[4:])
        else:
            orders = [xp.astype(image, xp.float32, copy=False) for image in images]
        if how[0] in ("filter", "quantile"):  # Threads can scatter a batch's images side by side.
            batch = next((axis for axis, far in enumerate(window.reach) if far), 0)
            source = self._joined(images, fill, math.prod(images[0].shape[:batch]))
            how = *how, self._library.gathers_by_int64 and len(source) > 1
        else:  # One pixel can decide millions, too many to add up in float32.
            batch = 0
            source = self._library.widened(self._joined(images, fill))
        found = self._library.gathered(source, self._found(how, window, orders, batch))
        return xp.astype(found, dtype, copy=False)

    def _ranks(self, images: list[Array], how: tuple[Any, ...]) -> list[Array]:
        """Return int32 that order as doubles do, in which the value outside is 0."""
        xp = self._xp
        (kind, highest, _, cval, omit_nan, _) = how
        nan = -NAN_LAST if kind == "area" or highest == omit_nan else NAN_LAST
        values = self._joined([self._library.detached(image) for image in images], cval)[0]
        numbers = xp.where(xp.isnan(values), math.inf, values)
        ranks = xp.astype(xp.searchsorted(xp.sort(numbers), numbers), xp.int32)
        # A NaN outside cannot be 0 among the numbers, and keeps its own order.
        ranks = xp.where(xp.isnan(values), nan, ranks - (0 if math.isnan(cval) else ranks[-1]))
        size = math.prod(images[0].shape)
        return [xp.reshape(ranks[n * size :][:size], x.shape) for n, x in enumerate(images)]

    def _joined(self, images: list[Array], fill: Any, rows: int = 1) -> Array:
        xp = self._xp
        parts = [xp.reshape(image, (rows, -1)) for image in images]
        parts += [] if fill is None else [xp.full_like(parts[0][:, :1], fill)]
        return xp.concat(parts, axis=1) if parts[1:] else parts[0]

    def _found(
        self, how: tuple[Any, ...], window: Window, images: list[Array], batch: int = 0
    ) -> Any:
        footprint = _as_footprint(window, batch)
        axes = tuple(range(batch, images[0].ndim))
        options = {"footprint": footprint, "axes": axes, "backend": self._backend, "how": how}
        return self._library.on_kernels(lambda *given: self._winners(*given, **options), images)


def _as_footprint(window: Window, batch: int) -> Footprint:
    """A footprint holds its origin, which a window may have been cropped away from."""
    if batch:
        mask = None if window.mask is None else window.mask.reshape(window.shape[batch:])
        window = Window(window.low[batch:], window.shape[batch:], mask)
    ends = [(max(low, 0), max(-high, 0)) for low, high in zip(window.low, window.high, strict=True)]
    origin = tuple(max(-low, 0) for low in window.low)
    if window.mask is None and not np.any(ends):
        return Footprint._build(window.shape, origin, None, window.heights)
    mask = np.pad(window.dense(), ends)
    heights = None if window.heights is None else np.pad(window.heights, ends)
    return Footprint._build(mask.shape, origin, mask, heights)
