"""Erosion and dilation straight from their definition, sharing no code with the package."""

import numpy as np

PAD_MODES = {"nearest": "edge", "reflect": "symmetric", "mirror": "reflect", "wrap": "wrap"}


def limits(dtype):
    if dtype.kind == "f":
        return -np.inf, np.inf
    return (False, True) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)


def _source(length, shift, mode):
    """The index that each position reads after a shift, or -1 outside."""
    indices, reach = np.arange(length), abs(shift)
    if mode in PAD_MODES:
        padded = np.pad(indices, reach, PAD_MODES[mode])
    else:
        padded = np.pad(indices, reach, constant_values=-1)
    return padded[reach + shift : reach + shift + length]


def _once(image, footprint, sign, axes, mode, cval, omit):
    """sign is -1 for erosion and 1 for dilation."""
    bottom, top = limits(image.dtype)
    neutral = np.nan if omit else top if sign < 0 else bottom
    extreme = ((np.minimum, np.maximum), (np.fmin, np.fmax))[omit][sign > 0]
    result = np.full(image.shape, neutral, image.dtype)
    for cell in np.argwhere(np.asarray(footprint)):
        seen, outside = image, np.zeros(image.shape, bool)
        for axis, offset in zip(axes, cell - footprint.origin, strict=True):
            source = _source(image.shape[axis], -sign * int(offset), mode)
            seen = seen.take(source, axis)
            outside |= (source < 0).reshape((-1,) + (1,) * (image.ndim - 1 - axis))
        if mode == "constant":
            seen[outside] = cval
        if footprint.heights is not None:
            height = footprint.heights[tuple(cell)].item()
            if image.dtype.kind == "f":
                seen = seen + image.dtype.type(sign * height)
            else:
                exact = seen.astype(object) + sign * int(height)
                seen = np.clip(exact, bottom, top).astype(image.dtype)
        if mode == "ignore":
            seen[outside] = neutral
        result = extreme(result, seen)
    return result


def _repeat(
    image, footprint, sign, iterations=1, axes=None, mode="ignore", cval=0, nan_policy="propagate"
):
    axes = range(image.ndim) if axes is None else [axis % image.ndim for axis in axes]
    omit = nan_policy == "omit" and image.dtype.kind == "f"
    with np.errstate(all="ignore"):
        for _ in range(iterations):
            image = _once(image, footprint, sign, axes, mode, cval, omit)
    return image


def erode(image, footprint, **options):
    return _repeat(image, footprint, -1, **options)


def dilate(image, footprint, **options):
    return _repeat(image, footprint, 1, **options)


def difference(a, b):
    if a.dtype.kind == "b":
        return a & ~b
    if a.dtype.kind == "f":
        with np.errstate(all="ignore"):
            return a - b
    return np.clip(a.astype(object) - b.astype(object), *limits(a.dtype)).astype(a.dtype)


def opening(image, footprint, **options):
    return dilate(erode(image, footprint, **options), footprint, **options)


def closing(image, footprint, **options):
    return erode(dilate(image, footprint, **options), footprint, **options)


def white_tophat(image, footprint, **options):
    return difference(image, opening(image, footprint, **options))


def black_tophat(image, footprint, **options):
    return difference(closing(image, footprint, **options), image)


def gradient(image, footprint, kind="full", **options):
    outer = image if kind == "inner" else dilate(image, footprint, **options)
    return difference(outer, image if kind == "outer" else erode(image, footprint, **options))


def geodesic(marker, mask, neighbours, by="dilation", iterations=None, axes=None):
    """Whole-image steps, until stable if `iterations` is None. `neighbours` holds its origin."""
    step, clip = (dilate, np.minimum) if by == "dilation" else (erode, np.maximum)
    image = clip(marker, mask)
    mask = np.where(image != image, image, mask)
    for _ in range(image.size if iterations is None else iterations):
        image, old = clip(step(image, neighbours, axes=axes, nan_policy="omit"), mask), image
        if np.array_equal(image, old, equal_nan=image.dtype.kind == "f"):
            break
    return image
