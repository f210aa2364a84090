"""Minima, maxima and ranks."""

import numpy as np
from scipy import ndimage

from cupyx import _host


def extreme(function, is_maximum, image, output, **options):
    """CUDA's `min` and `max` skip NaN. SciPy rounds 64-bit integers as CuPy's boxes do."""
    values = _host.pixels(image)
    if values.dtype.kind != "f":
        return _host.up(_host.call(function, values, **options), output)
    is_number = ~np.isnan(values)
    neutral = -np.inf if is_maximum else np.inf
    found = _host.call(function, np.where(is_number, values, neutral), **options)
    # The same filter tells where a window has a number, if numbers are what wins in it.
    winning = 1 if is_maximum else -1
    has_a_number = _host.call(function, winning * is_number, **options | {"cval": winning})
    return _host.up(np.where(has_a_number, found, np.nan), output)


def ranked(function, image, output, *rank, size, footprint, **options):
    values = _host.pixels(image)
    if values.ndim > 1:
        found = _host.call(function, values, *rank, size=size, footprint=footprint, **options)
        return _host.up(found, output)
    # SciPy's filters of a signal have faults of their own, so the signal becomes a row.
    cells = np.ones(size, bool) if footprint is None else _host.down(footprint)
    options |= {"axes": None, "origin": (0, *np.ravel(options["origin"]).tolist())}
    found = _host.call(function, values[None], *rank, footprint=cells[None], **options)
    return _host.up(found[0], output)


def minimum_filter(
    input, size=None, footprint=None, output=None, mode="reflect", cval=0.0, origin=0, axes=None
):
    return extreme(
        ndimage.minimum_filter,
        False,
        input,
        output,
        size=size,
        footprint=footprint,
        mode=mode,
        cval=cval,
        origin=origin,
        axes=axes,
    )


def minimum_filter1d(input, size, axis=-1, output=None, mode="reflect", cval=0.0, origin=0):
    return minimum_filter(input, size, None, output, mode, cval, origin, axis)


def maximum_filter(
    input, size=None, footprint=None, output=None, mode="reflect", cval=0.0, origin=0, axes=None
):
    return extreme(
        ndimage.maximum_filter,
        True,
        input,
        output,
        size=size,
        footprint=footprint,
        mode=mode,
        cval=cval,
        origin=origin,
        axes=axes,
    )


def maximum_filter1d(input, size, axis=-1, output=None, mode="reflect", cval=0.0, origin=0):
    return maximum_filter(input, size, None, output, mode, cval, origin, axis)


def median_filter(
    input, size=None, footprint=None, output=None, mode="reflect", cval=0.0, origin=0, axes=None
):
    return ranked(
        ndimage.median_filter,
        input,
        output,
        size=size,
        footprint=footprint,
        mode=mode,
        cval=cval,
        origin=origin,
        axes=axes,
    )


def rank_filter(
    input,
    rank,
    size=None,
    footprint=None,
    output=None,
    mode="reflect",
    cval=0.0,
    origin=0,
    axes=None,
):
    return ranked(
        ndimage.rank_filter,
        input,
        output,
        int(rank),
        size=size,
        footprint=footprint,
        mode=mode,
        cval=cval,
        origin=origin,
        axes=axes,
    )


def percentile_filter(
    input,
    percentile,
    size=None,
    footprint=None,
    output=None,
    mode="reflect",
    cval=0.0,
    origin=0,
    axes=None,
):
    return ranked(
        ndimage.percentile_filter,
        input,
        output,
        float(percentile),
        size=size,
        footprint=footprint,
        mode=mode,
        cval=cval,
        origin=origin,
        axes=axes,
    )
