"""Objects and labels by their definitions, pixel by pixel, for one small image at a time."""

import numpy as np

import gpumorph as gm


def offsets(connectivity, rank):
    if connectivity is None or isinstance(connectivity, int):
        connectivity = gm.neighborhood(rank, connectivity or rank)
    cells = np.argwhere(np.asarray(connectivity)) - connectivity.origin
    return [cell for cell in cells.tolist() if any(cell)]


def neighbours(pixel, steps, shape):
    for step in steps:
        other = tuple(a + b for a, b in zip(pixel, step, strict=True))
        if all(0 <= at < length for at, length in zip(other, shape, strict=True)):
            yield other


def components(image, connectivity, zeros=False):
    """Return the pixels of each object, or of each set of zeros, in the order of their first."""
    steps, seen, found = offsets(connectivity, image.ndim), set(), []
    for first in np.ndindex(image.shape):
        if first not in seen and (image[first] == 0) == zeros and image[first] == image[first]:
            seen.add(first)
            found.append(pixels := [first])
            for pixel in pixels:
                for other in neighbours(pixel, steps, image.shape):
                    if other not in seen and image[other] == image[first]:
                        seen.add(other)
                        pixels.append(other)
    return found


def _painted(image, pairs):
    result = image.copy()
    for pixels, value in pairs:
        result[tuple(zip(*pixels, strict=True))] = value
    return result


def _touches(pixels, shape):
    return any(at in (0, n - 1) for pixel in pixels for at, n in zip(pixel, shape, strict=True))


def label(image, connectivity=None):
    numbered = ((pixels, n) for n, pixels in enumerate(components(image, connectivity), 1))
    return _painted(np.zeros(image.shape, np.int32), numbered)


def remove_small_objects(image, size, connectivity=None):
    return _painted(image, ((p, 0) for p in components(image, connectivity) if len(p) < size))


def remove_small_holes(image, size, connectivity=1):
    holes = components(image, connectivity, zeros=True)
    return _painted(image != 0, ((p, True) for p in holes if len(p) < size))


def keep_largest(image, count, connectivity=None):
    by_value = {}
    for pixels in sorted(components(image, connectivity), key=lambda pixels: -len(pixels)):
        by_value.setdefault(image[pixels[0]].item(), []).append(pixels)
    return _painted(image, ((p, 0) for ranked in by_value.values() for p in ranked[count:]))


def clear_border_labels(image, connectivity=None):
    objects = components(image, connectivity)
    return _painted(image, ((p, 0) for p in objects if _touches(p, image.shape)))


def fill_label_holes(image, connectivity=1):
    steps, fills = offsets(connectivity, image.ndim), []
    for hole in components(image, connectivity, zeros=True):
        around = {image[o].item() for p in hole for o in neighbours(p, steps, image.shape)} - {0}
        if len(around) == 1 and not _touches(hole, image.shape):
            fills.append((hole, *around))
    return _painted(image, fills)


def label_boundaries(image, connectivity=1, kind="full"):
    steps, box, result = offsets(connectivity, image.ndim), offsets(None, image.ndim), image != 0
    for pixel in np.ndindex(image.shape):
        own = image[pixel]
        marked = any(image[other] != own for other in neighbours(pixel, steps, image.shape))
        touched = any(image[other] not in (0, own) for other in neighbours(pixel, box, image.shape))
        result[pixel] = marked and {"full": True, "inner": own, "outer": not own or touched}[kind]
    return result


def _squared(image, sampling):
    """Return the squared distance between each two pixels."""
    places = np.argwhere(np.ones(image.shape))
    return (((places[:, None] - places) * (sampling or 1)) ** 2).sum(axis=-1)


def expand_labels(image, radius, sampling=None):
    # In the transposed image, the rule for ties takes the first.
    flat, squared = image.T.ravel(), _squared(image.T, sampling and sampling[::-1]).round(9)
    squared = np.where(flat != 0, squared, np.inf)
    near = squared.min(axis=1) <= radius**2 * (1 + 1e-12)
    return np.where(near, flat[squared.argmin(axis=1)], flat).reshape(image.T.shape).T


def label_distances(image, sampling=None):
    flat = image.ravel()
    squared = np.where(flat[:, None] != flat, _squared(image, sampling), np.inf).min(axis=1)
    return np.where(flat != 0, np.sqrt(squared), 0).reshape(image.shape).astype(np.float32)


def watershed(image, markers, mask=None, connectivity=1, lines=False):
    """Apply the rules to every pixel until nothing changes."""
    steps, never = offsets(connectivity, image.ndim), (np.inf, np.inf)
    inside = [
        p for p in np.ndindex(image.shape) if image[p] == image[p] and (mask is None or mask[p])
    ]
    value, costs = {p: image[p].item() for p in inside}, dict.fromkeys(inside, never)
    near = {p: [q for q in neighbours(p, steps, image.shape) if q in costs] for p in inside}
    labels, before = dict.fromkeys(inside, 0), None
    while before != (costs, labels):
        before = dict(costs), dict(labels)
        for p in inside:
            least = min((costs[q] for q in near[p]), default=never)
            if markers[p]:
                costs[p], labels[p] = (value[p], 0), markers[p].item()
            elif least != never:
                costs[p] = (value[p], 0) if value[p] > least[0] else (least[0], least[1] + 1)
                labels[p] = min(labels[q] for q in near[p] if costs[q] == least)
    result = np.zeros_like(markers)
    for p in inside:
        others = (q for q in near[p] if labels[q] != labels[p])
        yields = any(markers[q] or (costs[q], labels[q]) < (costs[p], labels[p]) for q in others)
        result[p] = 0 if lines and yields and not markers[p] else labels[p]
    return result


def area_opening(image, size, connectivity=None):
    bottom = {"b": False, "f": -np.inf}.get(image.dtype.kind)
    result = np.where(
        image == image,
        image.dtype.type(np.iinfo(image.dtype).min if bottom is None else bottom),
        image,
    )
    for level in np.unique(image[image == image]):
        result[remove_small_objects(image >= level, size, connectivity)] = level
    return result
