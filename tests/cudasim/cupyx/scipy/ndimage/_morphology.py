"""Binary and grey morphology."""

import cupy
import numpy as np
from scipy import ndimage

from cupyx import _host
from cupyx.scipy.ndimage._filters import extreme
from cupyx.scipy.ndimage._measurements import _first_half


def _array(output):
    return output if isinstance(output, cupy.ndarray) else None


def _binary(function, image, structure, iterations, mask, output, border, origin, brute, axes):
    if isinstance(structure, np.ndarray):
        raise TypeError("Unsupported type <class 'numpy.ndarray'>")
    if isinstance(structure, int | tuple | list):
        structure = np.ones(np.broadcast_to(structure, image.ndim), bool)
    if iterations != 1 and not brute:
        raise NotImplementedError("this needs brute_force")
    mask = None if mask is None else _host.pixels(mask) != 0
    options = {"border_value": border, "origin": origin, "brute_force": True, "axes": axes}
    found = _host.call(function, _host.pixels(image) != 0, structure, iterations, mask, **options)
    return _host.up(found, _array(output))


def _grey(function, is_maximum, image, structure, output, **options):
    if structure is None:
        return extreme(function, is_maximum, image, output, **options)
    if options["footprint"] is None and options["size"] is None:
        raise ValueError("a structure needs a footprint")
    found = _host.call(function, image, structure=structure, **options)
    # The kernel starts from the pixel itself, without a height.
    return _host.up((np.maximum if is_maximum else np.minimum)(found, image.get()), output)


def difference(first, second, out):
    subtract = cupy.bitwise_xor if first.dtype == out.dtype == bool else cupy.subtract
    return subtract(first, second, out=out)


def binary_erosion(
    input,
    structure=None,
    iterations=1,
    mask=None,
    output=None,
    border_value=0,
    origin=0,
    brute_force=False,
    *,
    axes=None,
):
    return _binary(
        ndimage.binary_erosion,
        input,
        structure,
        iterations,
        mask,
        output,
        border_value,
        origin,
        brute_force,
        axes,
    )


def binary_dilation(
    input,
    structure=None,
    iterations=1,
    mask=None,
    output=None,
    border_value=0,
    origin=0,
    brute_force=False,
    *,
    axes=None,
):
    return _binary(
        ndimage.binary_dilation,
        input,
        structure,
        iterations,
        mask,
        output,
        border_value,
        origin,
        brute_force,
        axes,
    )


def binary_opening(
    input,
    structure=None,
    iterations=1,
    output=None,
    origin=0,
    mask=None,
    border_value=0,
    brute_force=False,
    *,
    axes=None,
):
    first = binary_erosion(
        input, structure, iterations, mask, None, border_value, origin, brute_force, axes=axes
    )
    return binary_dilation(
        first, structure, iterations, mask, output, border_value, origin, brute_force, axes=axes
    )


def binary_closing(
    input,
    structure=None,
    iterations=1,
    output=None,
    origin=0,
    mask=None,
    border_value=0,
    brute_force=False,
    *,
    axes=None,
):
    first = binary_dilation(
        input, structure, iterations, mask, None, border_value, origin, brute_force, axes=axes
    )
    return binary_erosion(
        first, structure, iterations, mask, output, border_value, origin, brute_force, axes=axes
    )


def binary_propagation(
    input, structure=None, mask=None, output=None, border_value=0, origin=0, *, axes=None
):
    return binary_dilation(
        input, structure, -1, mask, output, border_value, origin, True, axes=axes
    )


def binary_hit_or_miss(
    input, structure1=None, structure2=None, output=None, origin1=0, origin2=None, *, axes=None
):
    found = _host.call(
        ndimage.binary_hit_or_miss,
        _host.pixels(input),
        structure1,
        structure2,
        None,
        origin1,
        origin2,
        axes=axes,
    )
    if not isinstance(output, cupy.ndarray):
        return _host.up(found)
    _host.up(found, output)
    return None


def binary_fill_holes(input, structure=None, output=None, origin=0, *, axes=None):
    mask = _host.pixels(input) != 0
    is_array = isinstance(output, cupy.ndarray)
    if np.any(origin) or axes is not None:
        found = _host.call(ndimage.binary_fill_holes, mask, structure, None, origin, axes=axes)
        found = _host.up(found, output if is_array else None)
        return None if is_array else found
    # Only the background that is labelled first counts as the outside.
    background, _ = _host.call(ndimage.label, ~np.pad(mask, 1), _first_half(structure))
    inner = (slice(1, -1),) * mask.ndim
    return _host.up(background[inner] != 1, output if is_array else None)


def grey_erosion(
    input,
    size=None,
    footprint=None,
    structure=None,
    output=None,
    mode="reflect",
    cval=0.0,
    origin=0,
    *,
    axes=None,
):
    return _grey(
        ndimage.grey_erosion,
        False,
        input,
        structure,
        output,
        size=size,
        footprint=footprint,
        mode=mode,
        cval=cval,
        origin=origin,
        axes=axes,
    )


def grey_dilation(
    input,
    size=None,
    footprint=None,
    structure=None,
    output=None,
    mode="reflect",
    cval=0.0,
    origin=0,
    *,
    axes=None,
):
    return _grey(
        ndimage.grey_dilation,
        True,
        input,
        structure,
        output,
        size=size,
        footprint=footprint,
        mode=mode,
        cval=cval,
        origin=origin,
        axes=axes,
    )


def grey_opening(
    input,
    size=None,
    footprint=None,
    structure=None,
    output=None,
    mode="reflect",
    cval=0.0,
    origin=0,
    *,
    axes=None,
):
    options = {"mode": mode, "cval": cval, "origin": origin, "axes": axes}
    eroded = grey_erosion(input, size, footprint, structure, None, **options)
    return grey_dilation(eroded, size, footprint, structure, output, **options)


def grey_closing(
    input,
    size=None,
    footprint=None,
    structure=None,
    output=None,
    mode="reflect",
    cval=0.0,
    origin=0,
    *,
    axes=None,
):
    options = {"mode": mode, "cval": cval, "origin": origin, "axes": axes}
    dilated = grey_dilation(input, size, footprint, structure, None, **options)
    return grey_erosion(dilated, size, footprint, structure, output, **options)


def morphological_gradient(
    input,
    size=None,
    footprint=None,
    structure=None,
    output=None,
    mode="reflect",
    cval=0.0,
    origin=0,
    *,
    axes=None,
):
    options = {"mode": mode, "cval": cval, "origin": origin, "axes": axes}
    dilated = grey_dilation(input, size, footprint, structure, None, **options)
    eroded = grey_erosion(input, size, footprint, structure, _array(output), **options)
    return cupy.subtract(dilated, eroded, out=eroded)


def morphological_laplace(
    input,
    size=None,
    footprint=None,
    structure=None,
    output=None,
    mode="reflect",
    cval=0.0,
    origin=0,
    *,
    axes=None,
):
    options = {"mode": mode, "cval": cval, "origin": origin, "axes": axes}
    dilated = grey_dilation(input, size, footprint, structure, None, **options)
    total = grey_erosion(input, size, footprint, structure, _array(output), **options)
    cupy.add(dilated, total, out=total)
    cupy.subtract(total, input, out=total)
    return cupy.subtract(total, input, out=total)


def white_tophat(
    input,
    size=None,
    footprint=None,
    structure=None,
    output=None,
    mode="reflect",
    cval=0.0,
    origin=0,
    *,
    axes=None,
):
    options = {"mode": mode, "cval": cval, "origin": origin, "axes": axes}
    opened = grey_opening(input, size, footprint, structure, output, **options)
    return difference(input, opened, opened)


def black_tophat(
    input,
    size=None,
    footprint=None,
    structure=None,
    output=None,
    mode="reflect",
    cval=0.0,
    origin=0,
    *,
    axes=None,
):
    options = {"mode": mode, "cval": cval, "origin": origin, "axes": axes}
    closed = grey_closing(input, size, footprint, structure, output, **options)
    return difference(closed, input, closed)
