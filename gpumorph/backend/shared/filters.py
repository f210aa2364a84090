"""What every backend does alike for a filter: its arguments, its repeats, and balls."""

from collections.abc import Callable, Sequence

import numpy as np

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.backend.keys import MODES, Codec, bits_of, key_dtype
from gpumorph.backend.steps import Run
from gpumorph.footprints.masks import region
from gpumorph.planning.filters.step import Filter
from gpumorph.planning.pointwise import Pointwise

# Testing for stability costs a pass, and on a GPU a wait, so it is done this seldom.
_STABILITY_INTERVAL = 32


def fields(step: Filter, raw: bool = False) -> dict[str, int]:
    """Return a step's `keys.FIELDS`. If `raw`, the outside is a pixel and not a key."""
    codec = Codec.of(step.dtype, step.dilate, step.omit_nan)
    outside = bits_of(step.outside, step.dtype) if raw else codec.encode(step.outside, step.dtype)
    return {**codec._asdict(), "mode": MODES[step.mode], "outside": outside}


def height_flags(step: Filter) -> dict[str, bool]:
    """Return how a kernel must apply heights.

    Under "ignore", the outside holds a value that never wins. For floats that is an infinity or a
    NaN, which no height moves. A height would move an integer's neutral value, so for integers the
    kernel must be "guarded" against the outside.
    """
    floats = step.dtype.kind == "f"
    return {"floats": floats, "guarded": step.mode == "ignore" and not floats}


def drops(step: Filter) -> np.ndarray:
    """Return, for each cell of a non-flat window, the two numbers by which a kernel moves it.

    For integers they are how far the key goes down and how far up, unsigned; one of them is 0.
    For floats the first holds the bits of the number to subtract from the pixel.
    """
    window = step.window
    dtype = step.dtype
    assert window.heights is not None
    heights = window.heights[window.dense()]
    pairs = np.zeros((len(heights), 2), f"u{dtype.itemsize}")
    if dtype.kind == "f":
        subtracted = heights.astype(dtype) * (-1 if step.dilate else 1)
        pairs[:, 0] = subtracted.view(pairs.dtype)
    else:
        # A height beyond the dtype's whole span has no further effect.
        span = np.iinfo(pairs.dtype).max
        clamped = [min(max(int(height), -span), span) for height in heights.tolist()]
        pairs[:] = np.array([(max(height, 0), max(-height, 0)) for height in clamped], pairs.dtype)
    return pairs.view(key_dtype(dtype))


def clipped(pointwise: Run, step: Filter, image: Array, limits: Sequence[Array]) -> Array:
    """Clip a filter's fresh result to its limit, if it has one."""
    if not limits:
        return image
    operation = "infimum" if step.dilate else "supremum"
    clip = Pointwise(sources=(0, 1), dtype=step.dtype, operation=operation)
    return pointwise(clip, [image, *limits], image)


def repeat(
    step: Filter,
    operands: list[Array],
    out: Array | None,
    once: Callable[[list[Array], Array | None], Array],
    equal: Callable[[Array, Array], bool],
) -> Array:
    """Apply `once` as often as the step says, or until it leaves the image `equal` to before.

    `once` takes the image with any limit, and an `out` that it may ignore.
    """
    image = operands.pop(0)  # Taken from the list so that the first pass can free it.
    for done in range(1, step.repeats + 1):
        previous = image
        remaining = step.repeats - done
        # Every second pass writes to `out`, such that the last one does.
        image = once([previous, *operands], out if remaining % 2 == 0 else None)
        test_is_due = done % _STABILITY_INTERVAL == 0 and remaining > 0 and step.settles
        if test_is_due and equal(image, previous):
            break
    return image


def by_distance(step: Filter, image: Array, within: Callable[[Array], Array]) -> Array:
    """Filter by a ball, given the step's thresholded distances. The result may be a view.

    Only "wrap" and "constant" need any care. No other mode puts a copy of a pixel nearer than
    the pixel itself, so no copy can change a distance.
    """
    reach = [min(far, length) for far, length in zip(step.window.high, step.shape, strict=True)]
    if step.mode == "wrap":
        for axis, far in enumerate(reach):
            image = _wrapped(image, axis, far)
        return within(image)[region(reach, step.shape)]

    result = within(image)
    if step.mode == "constant" and step.cval == step.dilate:
        # The outside decides every pixel whose ball reaches it.
        for axis, far in enumerate(reach):
            earlier_axes = (slice(None),) * axis
            result[*earlier_axes, :far] = step.dilate
            result[*earlier_axes, step.shape[axis] - far :] = step.dilate
    return result


def _wrapped(image: Array, axis: int, far: int) -> Array:
    """Return an image with `far` more pixels at both ends of an axis, from the opposite ends."""
    length = image.shape[axis]
    shape = (*image.shape[:axis], length + 2 * far, *image.shape[axis + 1 :])
    padded = arrays.empty_like(image, image.dtype, shape)
    earlier_axes = (slice(None),) * axis
    padded[*earlier_axes, :far] = image[*earlier_axes, length - far :]
    padded[*earlier_axes, far : far + length] = image
    padded[*earlier_axes, far + length :] = image[*earlier_axes, :far]
    return padded
