"""A plan in steps that an array library can differentiate.

The kernels find the pixel that decides each result, and the library gathers those pixels. So its
backward pass is one scatter, and all else that it can do with a gather follows by itself.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from array_api_compat import array_namespace, device

from gpumorph import caches
from gpumorph.arrays import Array
from gpumorph.backend import portable, steps
from gpumorph.footprints.footprint import Footprint
from gpumorph.libraries.interface import Guest
from gpumorph.planning.filters.step import Filter
from gpumorph.planning.geodesic.steps import Reconstruct, Rim
from gpumorph.planning.gradients.winners import NAN_LAST
from gpumorph.planning.objects.area import AreaOpening
from gpumorph.planning.plan import Plan
from gpumorph.planning.pointwise import Pointwise
from gpumorph.planning.ranks.quantile import Quantile
from gpumorph.planning.step import Step
from gpumorph.planning.window import Window

# Heights are gathered from several copies, so that no sum of gradients is long or contended.
_MAX_COPIES = 256
_SYMBOLIC_COPIES = 16  # for an image whose size a tracer does not tell
_PIXELS_PER_COPIED_HEIGHT = 16  # at least, so that the copies cost little beside the image
# For a flat window with a larger box, sorting doubles takes less time than trying each cell.
_MAX_TRIED_CELLS = 1024


def can_run(plan: Plan) -> bool:
    """Tell whether every step of a plan has a differentiable form."""
    kinds = Filter | Pointwise | Reconstruct | Rim | AreaOpening | Quantile
    return all(isinstance(step, kinds) for step in plan.steps)


def has_no_gradient(plan: Plan) -> bool:
    """Tell whether the result is a mask, integers or distances."""
    return plan.steps[-1].dtype.kind != "f" or any(step.measures for step in plan.steps)


class _Rule(NamedTuple):
    """How a step picks its winners: the fields of a `Choosing`, without its footprint.

    The kernels' operator takes these as a plain tuple in this order, which an exported program
    stores. `is_wide` and `copies` follow where they matter.
    """

    kind: Literal["filter", "quantile", "reconstruct", "area"]
    highest: bool  # whether the highest pixel wins
    mode: str = "ignore"
    cval: float = 0
    omit_nan: bool = True
    amount: float = 0  # an area's size, or a quantile's q


class Evaluation:
    """Runs plans on one library's arrays, in operations that the library can differentiate.

    `winners` is the operator that finds the deciding pixels, on `backend`. `heights` is the
    library's array of a footprint's heights, or None. If it is given, a window's own heights are
    indices into it. With a `channel_axis`, they are indices into each channel's part of it.
    """

    def __init__(
        self,
        library: type[Guest],
        winners: Callable[..., Any],
        backend: str | None,
        heights: Array | None,
        channel_axis: int | None,
    ) -> None:
        self._library = library
        self._winners = winners
        self._backend = backend
        self._heights = heights
        self._channel_axis = channel_axis

    def run(self, plan: Plan, images: Sequence[Array]) -> Array:
        """Return the result of a plan that passes `can_run`."""
        self._xp = array_namespace(*images)
        return steps.run_steps(self._step, plan, images, None)

    def _step(self, step: Step, operands: list[Array], _out: Array | None) -> Array:
        """Return a step's result. `_out` is left unused, since the backward pass may need it."""
        image, *others = operands
        if isinstance(step, Pointwise) and step.operation in ("infimum", "supremum"):
            return self._extreme(step.operation == "supremum", image, *others)
        if isinstance(step, Pointwise):
            return portable.pointwise_step(step, image, *others)
        if 0 in image.shape and self._heights is not None:
            # An empty batch must still give the heights a gradient, of zero.
            return image + self._xp.astype(self._xp.sum(self._heights[:0]), image.dtype)
        if 0 in image.shape:
            return image
        if isinstance(step, Rim):
            return self._rim(step, image)
        if isinstance(step, Quantile):
            return self._quantile(step, image)
        if isinstance(step, Reconstruct):
            return self._reconstructed(step, image, others[0])
        if isinstance(step, AreaOpening):
            return self._area_opened(step, image)
        assert isinstance(step, Filter)
        return self._repeated(step, image, others)

    def _quantile(self, step: Quantile, image: Array) -> Array:
        rule = _Rule(
            "quantile",
            highest=False,
            mode=step.mode,
            cval=float(step.cval),
            omit_nan=step.omit_nan,
            amount=step.q,
        )
        return self._chosen(rule, step.window, [image], step.outside)

    def _reconstructed(self, step: Reconstruct, marker: Array, mask: Array) -> Array:
        # A NaN in either image is a wall, so the mask takes over the marker's.
        mask = self._xp.where(self._xp.isnan(marker), marker, mask)
        rule = _Rule("reconstruct", highest=step.dilate)
        return self._chosen(rule, step.window, [marker, mask], None)

    def _area_opened(self, step: AreaOpening, image: Array) -> Array:
        xp = self._xp
        rule = _Rule("area", highest=True, amount=step.min_size)
        found = self._chosen(rule, step.window, [image], -math.inf)
        # A set that NaNs cut off, and that is too small, has been given one of those NaNs. It must
        # be -inf instead, while the image's own NaNs stay.
        found = xp.where(xp.isnan(found), -math.inf, found)
        return xp.where(xp.isnan(image), image, found)

    def _repeated(self, step: Filter, image: Array, limits: Sequence[Array]) -> Array:
        """Apply a filter as often as it says, and clip each result to its limit if it has one."""
        repeats = step.repeats
        if step.settles:
            # With no test for stability, only the length of the longest path bounds the repeats.
            paths_are_straight = step.window.is_flat_box and not limits
            repeats = min(repeats, max(step.shape) if paths_are_straight else math.prod(step.shape))
        for _ in range(repeats):
            image = self._filtered(step, image)
            for limit in limits:
                image = self._extreme(not step.dilate, image, limit)
        return image

    def _extreme(self, highest: bool, first: Array, second: Array) -> Array:
        """Return the higher or the lower of two images.

        The first wins a tie, where the library's own minimum would split the gradient.
        """
        wins = first >= second if highest else first <= second
        return self._xp.where(wins | self._xp.isnan(first), first, second)

    def _rim(self, step: Rim, image: Array) -> Array:
        """Keep the pixels on the image's border, and give the rest the step's `inside`."""
        xp = self._xp
        on_rim = False
        for axis in step.axes:
            at = xp.arange(image.shape[axis], device=device(image))
            at = xp.reshape(at, (-1,) + (1,) * (image.ndim - 1 - axis))
            on_rim = (at == 0) | (at == image.shape[axis] - 1) | on_rim
        return xp.where(on_rim, image, step.inside)

    def _filtered(self, step: Filter, image: Array) -> Array:
        """Erode or dilate once."""
        window = step.window
        rule = _Rule("filter", step.dilate, step.mode, float(step.cval), step.omit_nan)
        if window.heights is not None:
            return self._tilted(rule, window, image, step.outside)

        # Under "ignore", the outside wins only where the window covers no pixel at all.
        outside_can_win = step.mode == "constant" or (
            step.mode == "ignore" and not window.holds_origin
        )
        return self._chosen(rule, window, [image], step.outside if outside_can_win else None)

    def _tilted(self, rule: _Rule, window: Window, image: Array, fill: float) -> Array:
        """Gather the winners of a window with heights, and add the winning heights to them."""
        xp = self._xp
        real = xp.float64 if image.dtype == xp.float64 else xp.float32
        values = xp.astype(image, real, copy=False)
        if self._channel_axis is None:
            batch = _batch_axes(window)
            channels = 1
        else:
            batch = self._channel_axis + 1
            channels = image.shape[self._channel_axis]
        rows = math.prod(image.shape[:batch])

        if self._heights is None:
            indices, heights = self._found(tuple(rule), window, [values], batch)
        else:
            sets = xp.reshape(self._heights, (channels, -1))
            sets = xp.astype(xp.astype(sets, image.dtype, copy=False), real, copy=False)
            copies = _copies(sets.shape[1], math.prod(image.shape[batch:]))
            is_wide = False
            # A tracer takes the array with the most axes for the image, and that may have only one.
            given = [values, sets if channels > 1 else sets[0]]
            indices, slots = self._found((*rule, is_wide, copies), window, given, batch)
            # Each image of the batch has a row of the table; see `Tilted`.
            table = self._joined([sets if rule.highest else -sets], 0, channels)
            heights = self._library.gathered(xp.tile(table, (rows // channels, copies)), slots)

        pixels = self._library.gathered(self._joined([image], fill, rows), indices)
        return pixels + xp.astype(heights, image.dtype, copy=False)

    def _chosen(
        self, rule: _Rule, window: Window, images: list[Array], fill: float | None
    ) -> Array:
        """Gather the winners of a flat window. `fill` is the result where no pixel wins, if any."""
        xp = self._xp
        dtype = images[0].dtype
        is_small_filter = rule.kind == "filter" and math.prod(window.shape) <= _MAX_TRIED_CELLS
        tries_cells = dtype == xp.float64 and is_small_filter
        if tries_cells:
            orders = images
        elif dtype == xp.float64:
            # Keys order pixels by 32 bits, so doubles are replaced by their ranks.
            orders = self._ranks(images, rule)
            if not math.isnan(rule.cval):
                rule = rule._replace(cval=0.0)
        else:
            orders = [xp.astype(image, xp.float32, copy=False) for image in images]

        if rule.kind in ("filter", "quantile"):
            # Each image of a batch is a row of the source, so threads can scatter side by side.
            batch = _batch_axes(window)
            source = self._joined(images, fill, rows=math.prod(images[0].shape[:batch]))
            is_wide = (
                self._library.gathers_by_int64 and bool(source.shape[0] > 1) and not tries_cells
            )
            how: tuple[Any, ...] = (*rule, is_wide)
        else:
            # One pixel can decide millions of results, too many to add up gradients in float32.
            batch = 0
            source = self._library.widened(self._joined(images, fill))
            how = tuple(rule)
        found = self._library.gathered(source, self._found(how, window, orders, batch))
        return xp.astype(found, dtype, copy=False)

    def _ranks(self, images: list[Array], rule: _Rule) -> list[Array]:
        """Return int32 images that order as the doubles do, and in which `cval` would be 0."""
        xp = self._xp
        detached = [self._library.detached(image) for image in images]
        values = self._joined(detached, rule.cval)[0]
        numbers = xp.where(xp.isnan(values), math.inf, values)
        ranks = xp.astype(xp.searchsorted(xp.sort(numbers), numbers), xp.int32)

        # A NaN outside cannot be 0 among the numbers, and keeps its own order.
        rank_of_cval = 0 if math.isnan(rule.cval) else ranks[-1]
        nan_is_lowest = rule.kind == "area" or rule.highest == rule.omit_nan
        rank_of_nan = -NAN_LAST if nan_is_lowest else NAN_LAST
        ranks = xp.where(xp.isnan(values), rank_of_nan, ranks - rank_of_cval)

        size = math.prod(images[0].shape)
        return [
            xp.reshape(ranks[number * size :][:size], image.shape)
            for number, image in enumerate(images)
        ]

    def _joined(self, images: list[Array], fill: float | None, rows: int = 1) -> Array:
        """Return images side by side in so many rows, with a last column of `fill` if given."""
        xp = self._xp
        parts = [xp.reshape(image, (rows, -1)) for image in images]
        if fill is not None:
            parts.append(xp.full_like(parts[0][:, :1], fill))
        return xp.concat(parts, axis=1) if len(parts) > 1 else parts[0]

    def _found(
        self, how: tuple[Any, ...], window: Window, images: list[Array], batch: int = 0
    ) -> Any:
        """Have the kernels find the winners. The indices start anew in each image of a batch."""
        footprint = _as_footprint(window, batch)
        axes = tuple(range(batch, images[0].ndim))
        options = {"footprint": footprint, "axes": axes, "backend": self._backend, "how": how}
        return self._library.on_kernels(lambda *given: self._winners(*given, **options), images)


def _batch_axes(window: Window) -> int:
    """Return how many axes in front the window does not reach along."""
    return next((axis for axis, far in enumerate(window.reach) if far), 0)


def _copies(count: int, pixels: int) -> int:
    """Return from how many copies an image of so many pixels gathers `count` heights."""
    if not isinstance(pixels, int):
        return _SYMBOLIC_COPIES
    affordable = max(pixels // (_PIXELS_PER_COPIED_HEIGHT * count), 1)
    power_of_two = 1 << (affordable.bit_length() - 1)
    return min(power_of_two, _MAX_COPIES)


@caches.bounded(maxsize=256)
def _as_footprint(window: Window, batch: int) -> Footprint:
    """Return a window as a footprint, without its first `batch` axes."""
    if batch:
        shape = window.shape[batch:]
        mask = None if window.mask is None else window.mask.reshape(shape)
        heights = None if window.heights is None else window.heights.reshape(shape)
        window = Window(window.low[batch:], shape, mask, heights)

    # A footprint's array holds its origin, but a window may have been cropped away from the origin.
    padding = [
        (max(low, 0), max(-high, 0)) for low, high in zip(window.low, window.high, strict=True)
    ]
    origin = tuple(max(-low, 0) for low in window.low)
    if window.mask is None and not np.any(padding):
        return Footprint._build(window.shape, origin, None, window.heights)
    mask = np.pad(window.dense(), padding)
    heights = None if window.heights is None else np.pad(window.heights, padding)
    return Footprint._build(mask.shape, origin, mask, heights)
