"""Checks of the options that operators share."""

import math
import numbers
from typing import Any, get_args

import numpy as np

from gpumorph import arrays, libraries, validation
from gpumorph.calls.operands import ChannelHeights, Operand
from gpumorph.footprints.convert import as_footprint, neighbours, numbered
from gpumorph.footprints.footprint import Footprint
from gpumorph.hints import Mode
from gpumorph.planning.window import Window

MODES = get_args(Mode)

# Between these spacings, no weighted sum of squares leaves the range of a double.
_MIN_SAMPLING = 1e-100
_MAX_SAMPLING = 1e100

MORE_THAN_ANY = 2**62  # No image has so many pixels.
_MAX_AMOUNT = 1e300  # A larger radius or size, infinity included, is taken as this finite one.


def axes(value: Any, ndim: int) -> tuple[int, ...]:
    """Return the axes counted from 0; None means all."""
    if value is None:
        return tuple(range(ndim))
    return _counted_axes("axes", value, ndim)


def wrap_axes(value: Any, spanned: tuple[int, ...], ndim: int) -> tuple[int, ...]:
    """Return the axes that wrap, counted from 0. There may be none, and each must be spanned."""
    if value is None or not (isinstance(value, str) or validation.integers("wrap_axes", value)):
        return ()
    counted = _counted_axes("wrap_axes", value, ndim)
    if not set(counted) <= set(spanned):
        raise ValueError(
            f"wrap_axes must be among axes={spanned}, since the others are a batch; got {counted}"
        )
    return counted


def _counted_axes(name: str, value: Any, ndim: int) -> tuple[int, ...]:
    """Return one or more distinct axes, counted from 0."""
    if isinstance(value, str):
        raise TypeError(f"{name} can name dims only for an xarray.DataArray, got {value!r}")
    given = validation.integers(name, value)
    if not given or not all(-ndim <= axis < ndim for axis in given):
        raise ValueError(
            f"{name} must name one or more axes from {-ndim} to {ndim - 1}, got {given}"
        )
    counted = tuple(axis % ndim for axis in given)
    if len(set(counted)) < len(counted):
        raise ValueError(f"{name} must not repeat an axis, got {given} for an image of {ndim} axes")
    return counted


def footprint(value: Any, spanned: tuple[int, ...], image: Operand) -> Footprint:
    """Return a footprint with one axis for each spanned one, and heights that suit the image."""
    converted = _converted(value, spanned, image)
    if converted._live is not None:
        check_float_image(image.dtype)
    elif converted.heights is not None:
        heights(converted.heights, image.dtype)
    return converted


def with_heights(value: Any, given: Any, spanned: tuple[int, ...], image: Operand) -> Footprint:
    """Return a footprint with the heights of the argument `heights`, if there are any.

    If those are an operand, the footprint holds each cell's flat index into them instead.
    """
    if given is None:
        return footprint(value, spanned, image)
    flat = without_heights(_converted(value, spanned, image))
    if not isinstance(given, Operand):
        values = libraries.to_host("heights", given)
        _check_heights_shape(values.shape, flat)
        is_dropped = values == -np.inf  # Such a cell never wins among heights that are gathered.
        if is_dropped.any():
            flat = Footprint(np.asarray(flat) & ~is_dropped, flat.origin)
            values = np.where(is_dropped, 0, values)
        return footprint(Footprint(flat, heights=values), spanned, image)

    shape = given.shape[1:] if isinstance(given, ChannelHeights) else given.shape
    _check_heights_shape(shape, flat)
    arrays.check_dtype("heights", given.dtype)
    check_float_image(image.dtype)
    return numbered(flat)


def without_heights(converted: Footprint) -> Footprint:
    """Return a footprint that is to be given heights, and refuse one that has its own."""
    if converted._heights is not None:
        raise TypeError("footprint has heights of its own, so it cannot be given others")
    return converted


def _check_heights_shape(shape: tuple[int, ...], flat: Footprint) -> None:
    if shape != flat.shape:
        raise ValueError(f"heights must have the footprint's shape {flat.shape}, got {shape}")


def check_float_image(dtype: np.dtype) -> None:
    """Refuse an image to which an array library cannot add heights as the kernels would."""
    if dtype.kind != "f":
        raise TypeError(f"trained heights need a float image, got {dtype}")


def flat_footprint(value: Any, spanned: tuple[int, ...], image: Operand) -> Footprint:
    """Return a footprint with one axis for each spanned one, and refuse one that has heights."""
    converted = _converted(value, spanned, image)
    if converted._live is not None or converted.heights is not None:
        raise TypeError("a rank filter needs a flat footprint, got one with heights")
    return converted


def _converted(value: Any, spanned: tuple[int, ...], image: Operand) -> Footprint:
    """Return an argument as a `Footprint`, and check that it has one axis for each spanned one."""
    converted = as_footprint(value, len(spanned))
    if len(spanned) > 1:
        hint = read_as_mask(value)
        if hint:
            raise ValueError(
                f"footprint {value} has 1 axis and not {len(spanned)}, since it {hint}"
            )
    rank(converted.ndim, spanned, image)
    return converted


def read_as_mask(value: Any) -> str | None:
    """Return a hint for a footprint such as ``(5, 5)``, which was probably meant as sizes."""
    if not isinstance(value, tuple | list):
        return None
    are_integers = all(isinstance(item, numbers.Integral) for item in value)
    if are_integers and max(value, default=0) > 1:
        return f"is read as a mask; to give sizes, use box({', '.join(map(str, value))})"
    return None


def connectivity(value: Any, spanned: tuple[int, ...], image: Operand) -> Footprint:
    """Return the neighbours in a geodesic step; the planner adds the origin."""
    ndim = len(spanned)
    value = validation.scalar("connectivity", value)
    if value is None or isinstance(value, numbers.Number | np.bool_):
        steps = ndim if value is None else validation.integer("connectivity", value)
        if not 1 <= steps <= ndim:
            raise ValueError(f"connectivity must be from 1 to {ndim} or a footprint, got {value!r}")
        return neighbours(ndim, steps)

    converted = _converted(value, spanned, image)
    if converted.heights is not None:
        raise TypeError("connectivity must be a flat footprint, got one with heights")
    return converted


def symmetric(value: Any, spanned: tuple[int, ...], image: Operand) -> Footprint:
    """Return a connectivity in which each pixel is a neighbour of its own neighbours."""
    converted = connectivity(value, spanned, image)
    is_standard = value is None or isinstance(value, numbers.Number)
    if not is_standard and not _is_symmetric(converted):
        raise ValueError(
            "connectivity must be symmetric about its origin, as neighborhood(ndim, steps) is"
        )
    return converted


def _is_symmetric(footprint: Footprint) -> bool:
    all_axes = tuple(range(footprint.ndim))
    return Window.of(footprint, all_axes, footprint.ndim, mirror=False).is_symmetric


def rank(ndim: int, spanned: tuple[int, ...], image: Operand) -> None:
    """Refuse a footprint of `ndim` axes unless the call spans as many, and suggest a cure."""
    if ndim == len(spanned):
        return
    problem = f"footprint has {ndim} {'axis' if ndim == 1 else 'axes'} but"
    if len(spanned) < image.ndim:
        raise ValueError(f"{problem} axes={spanned} names {len(spanned)}; give one for each")
    problem += f" the image of shape {image.shape} has {image.ndim}"
    if ndim > image.ndim:
        raise ValueError(f"{problem}; use a footprint of at most {image.ndim}")
    raise ValueError(
        f"{problem}; name those that it spans: axes={tuple(range(ndim))} for a colour image, "
        f"axes={tuple(range(-ndim, 0))} for a stack. To give sizes, use box(height, width)"
    )


def heights(heights: np.ndarray, dtype: np.dtype) -> None:
    """Refuse heights that cannot be added to pixels of a dtype."""
    if dtype.kind == "b":
        raise TypeError("a footprint with heights needs an integer or float image, got bool")
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            if not np.isfinite(heights.astype(dtype)).all():
                raise ValueError(
                    f"heights must be finite as {dtype}, got one of size {np.abs(heights).max()}"
                )
    elif heights.dtype.kind == "f":
        fractional = heights[heights % 1 != 0]
        if fractional.size:
            raise ValueError(
                f"heights must be whole numbers for {_named(dtype)} image, got {fractional[0]}"
            )


def _named(dtype: np.dtype) -> str:
    return f"an {dtype}" if dtype.kind == "i" else f"a {dtype}"


def cval(value: Any, dtype: np.dtype, name: str = "cval", of: str = "image") -> bool | int | float:
    """Return a value, such as that beyond the border, as the number that the dtype would hold.

    `of` says in an error what has that dtype.
    """
    value = validation.scalar(name, value)
    if isinstance(value, np.generic):
        value = value.item()
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, got {value!r}")
    if dtype.kind == "f":
        try:
            with np.errstate(over="ignore"):
                return float(dtype.type(value))
        except OverflowError:
            return -np.inf if value < 0 else np.inf

    low, high = map(int, arrays.limits(dtype))
    if value < low or not value <= high or value % 1:  # The second test also refuses NaN.
        raise ValueError(
            f"{name} must be a whole number from {low} to {high} for {_named(dtype)} {of}, "
            f"got {value!r}"
        )
    return bool(value) if dtype.kind == "b" else int(value)  # type: ignore[call-overload]


def method(value: Any) -> str:
    """Check that `method` is a string. The planner knows which names apply."""
    if not isinstance(value, str):
        raise TypeError(f"method must be 'auto' or the name of an algorithm, got {value!r}")
    return value


def spacing_of(value: Any, count: int) -> tuple[float, ...]:
    """Return a `sampling` argument as the spacing of the pixels along each of `count` axes."""
    if value is None:
        return (1.0,) * count
    steps = libraries.to_host("sampling", value)
    if steps.shape not in ((), (count,)):
        raise ValueError(
            f"sampling must be one number, or one for each of {count} axes; got {value!r}"
        )
    in_range = all(_MIN_SAMPLING <= step <= _MAX_SAMPLING for step in steps.ravel().tolist())
    if steps.dtype.kind == "b" or not in_range:
        raise ValueError(f"sampling must be positive and finite (1e-100 to 1e100), got {value!r}")
    return tuple(np.broadcast_to(steps, count).astype(float).tolist())


def holding(
    value: Any,
    shape: tuple[int, ...],
    axes: tuple[int, ...],
    spacing: tuple[float, ...],
    metric: str = "euclidean",
    at_most: float = math.inf,
) -> np.dtype:
    """Return a `dtype` argument, if it is a float type that can hold every distance in an image.

    It need not hold those beyond `at_most`.
    """
    sides = [step * (shape[axis] - 1) for step, axis in zip(spacing, axes, strict=True)]
    if metric == "euclidean":
        farthest = math.hypot(*sides)
    elif metric == "cityblock":
        farthest = sum(sides)
    else:
        farthest = max(sides)
    farthest = min(farthest, at_most)

    try:
        dtype = arrays.native(np.dtype(value))
    except TypeError:
        raise TypeError(f"dtype must be float16, float32 or float64, got {value!r}") from None
    if dtype.kind != "f" or dtype.itemsize > 8:
        raise TypeError(f"dtype must be float16, float32 or float64, which hold inf; got {dtype}")
    if farthest > float(np.finfo(dtype).max):
        raise ValueError(f"dtype {dtype} cannot hold distances up to {farthest:g}; use a wider one")
    return dtype


def amount(name: str, value: Any) -> float:
    """Return a radius or a size. One that is infinite takes in the whole of any image."""
    value = validation.scalar(name, value)
    if isinstance(value, np.generic):
        value = value.item()
    if type(value) in (int, float):
        value = min(value, _MAX_AMOUNT)
    return validation.finite(name, value, 0, called="a number")


def max_distance(value: Any) -> float:
    """Return a `max_distance` argument, which is infinite if it sets no bound."""
    if value is None:
        return math.inf
    distance = amount("max_distance", value)
    return distance if distance < _MAX_AMOUNT else math.inf


def size(name: str, value: Any) -> int:
    """Return the least whole number of pixels that is not below a size."""
    return min(math.ceil(amount(name, value)), MORE_THAN_ANY)


def for_labels(value: Any, pixels: int) -> np.dtype:
    """Return a `dtype` argument for labels. The default can number each of so many pixels."""
    if value is None:
        return np.dtype(np.int32 if pixels <= np.iinfo(np.int32).max else np.int64)
    try:
        dtype = arrays.native(np.dtype(value))
    except TypeError:
        raise TypeError(f"dtype must be an integer type, got {value!r}") from None
    if dtype.kind not in "iu":
        raise TypeError(f"dtype must be an integer type, got {dtype}")
    return dtype
