"""SciPy's ways with inputs, outputs, axes and origins, down to the types of its exceptions."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpumorph import arrays, libraries
from gpumorph.arrays import Array
from gpumorph.calls import checks, operands
from gpumorph.calls.function import Function, Translation
from gpumorph.calls.job import Job, in_memory, request_for
from gpumorph.calls.operands import Operand
from gpumorph.dropins import declining
from gpumorph.dropins.reading import plain
from gpumorph.footprints.footprint import Footprint
from gpumorph.libraries.interface import Arguments, Guest, is_array
from gpumorph.planning import small
from gpumorph.planning.pointwise import cast, pointwise
from gpumorph.planning.recipe import Value


class DropIn(Function):
    """A public function that takes a number as an image, and a dtype or a dataset as an output.

    A translation may decline a call, which then goes to the function of that name in `package`.
    """

    is_native = False
    package = "scipy.ndimage"
    has_gradients = True  # A filter's result follows its input smoothly, and a mask does not.

    def call(self, args: tuple[Any, ...], kwargs: Arguments) -> Any:
        try:
            return Function.call(self, args, kwargs)
        except declining.Declined as reason:
            return declining.hand_over(reason, self.package, self.translate.__name__, args, kwargs)

    def is_array(self, value: Any, written: bool) -> bool:
        return is_array(value) if written else value is not None

    def borrow(self, name: str, value: Any, written: bool, alone: bool) -> Guest:
        if isinstance(value, np.ndarray) or not written:
            value = plain(value)
        if not (written or self.has_gradients):
            value = libraries.owner(value).detached(value)
        guest = libraries.owner(value)(name, value, written, alone)
        if guest.view is not None:
            if not guest.shape:  # SciPy filters a number as an image of one pixel.
                guest.view = guest.view.reshape(1)
        elif not written:
            raise TypeError(
                f"a drop-in cannot take this {name}, since {guest.obstacle}; "
                "use gpumorph's own operators"
            )
        return guest

    def warning(self, given: Arguments) -> str | None:
        both = given.get("size") is not None and given.get("footprint") is not None
        return "ignoring size because footprint is set" if both else None


class DropInOfMasks(DropIn):
    """A drop-in whose results are masks, labels or distances."""

    has_gradients = False


# The names of the parameters that are read as images, and of those that are written.
IMAGES = "input", "mask", "image"
OUTPUTS = "output", "distances", "indices"


def drop_in(translate: Translation) -> Translation:
    return DropIn(translate, IMAGES, OUTPUTS).public()


def drop_in_of_masks(translate: Translation) -> Translation:
    return DropInOfMasks(translate, IMAGES, OUTPUTS).public()


class Call:
    """A call's input, and SciPy's `output`: None, a dtype, or an array of any dtype.

    `image` is the input with at least one axis. `dtype` is the result's if no output names one, and
    by default the input's.
    """

    def __init__(self, value: Any, output: Any = None, dtype: Any = None) -> None:
        source = operands.image("input", value, least_rank=0)
        self.shape = source.shape
        self.ndim = source.ndim
        self.image = source._replace(shape=source.shape or (1,))
        self.out = None
        if isinstance(output, Operand):
            self.out = self.beside("output", output, f"output shape not correct: {output.shape}")
            dtype = output.dtype
        elif output is not None:
            dtype = output
        self.dtype = arrays.native(np.dtype(source.dtype if dtype is None else dtype))
        if self.dtype.kind not in "biuf":
            raise RuntimeError(f"output must have a real numeric dtype, got {self.dtype}")

    def beside(self, name: str, value: Any, complaint: str) -> Operand:
        """Return another array of the input's shape. Of the two, one may be on the host."""
        other = operands.image(name, value, least_rank=0)
        if other.shape != self.shape:
            raise RuntimeError(f"{complaint} for an input of shape {self.shape}")
        here = other.layout.place
        there = self.image.layout.place
        if here != there and arrays.HOST not in (here, there):
            raise ValueError(f"{name} is on {here} but input is on {there}; use one device")
        return other

    def job(
        self,
        recipe: Callable[..., Value],
        footprints: Sequence[Footprint | None],
        *others: Operand,
        **how: Any,
    ) -> Job:
        """Plan a recipe of the image and any others, whose result goes to the output."""

        def whole(*images: Value) -> Value:
            result = cast(recipe(*images), self.dtype)
            # Without a cast of its own, a result would take the input's byte order.
            return result if self.image.dtype.isnative else pointwise("cast", result)

        if self.ndim:
            return self.planned(whole, footprints, *others, out=self.out, **how)
        return self.planned(whole, footprints, *others, **how).then(self.store)

    def planned(
        self,
        recipe: Callable[..., Value],
        footprints: Sequence[Footprint | None],
        *others: Operand,
        out: Operand | None = None,
        axes: tuple[int, ...] | None = None,
        ordered: bool = False,
        backend: str | None = None,
    ) -> Job:
        """Plan a recipe, and leave its result as it is. `footprints` are all that it uses."""
        image = self.image
        images = (self.image, *others)
        axes = tuple(range(image.ndim)) if axes is None else axes
        request = request_for(images, axes, tuple(footprints), ordered=ordered)
        # A small result is in C order, as SciPy's is. A large result keeps the image's memory
        # order, so that the image need not be copied.
        is_small = image.any_shape or small.bound(image.shape, image.size)
        order = None if ordered or is_small else image.layout.order

        def of_the_images(*given: Any) -> Value:
            *values, _footprints = given  # The recipe has those already.
            return recipe(*values)

        return in_memory(of_the_images, request, images, backend, out, order)

    def store(self, given: Sequence[Array], result: Array) -> Array:
        """Return a result that has been computed as the caller asked for it."""
        if self.out is None:
            result = converted(result, self.dtype)
            return result if self.ndim else result.reshape(())
        arrays.assign(given[self.out.number], result)
        return given[self.out.number]


def converted(array: Array, dtype: np.dtype) -> Array:
    """Return the array in a dtype, and copy it only if that is another."""
    if array.dtype == dtype:
        return array
    result = arrays.empty_like(array, dtype)
    arrays.assign(result, array)
    return result


def each_axis(value: Any, count: int) -> list[Any]:
    """Return one value for each axis."""
    if isinstance(value, str) or not np.iterable(value):
        return [value] * count
    values = arrays.to_numpy(value).tolist() if arrays.on_device(value) else list(value)
    if len(values) != count:
        raise RuntimeError("sequence argument must have length equal to input rank")
    return values


def checked_axes(axes: Any, ndim: int) -> tuple[int, ...]:
    """Return the axes to filter along, counted from 0. SciPy's tests pin the errors' words."""
    if axes is None:
        return tuple(range(ndim))
    given = tuple(axes) if np.iterable(axes) else axes
    listed = [operator.index(axis) for axis in (given if np.iterable(axes) else [axes])]
    if not all(-ndim <= axis < ndim for axis in listed):
        raise ValueError(f"axes {given} are out of range for {ndim} axes")
    counted = tuple(axis % ndim for axis in listed)
    if len(set(counted)) < len(counted):
        raise ValueError(f"axes must be unique, got {given}")
    return checks.axes(given, ndim) if counted else ()


def origin_index(size: int, origin: Any, mirror: bool) -> int:
    """Return the index of a window's origin. SciPy counts the origin from the middle."""
    is_whole_float = isinstance(origin, float) and origin % 1 == 0
    shift = int(origin) if is_whole_float else operator.index(origin)
    index = size // 2 + shift
    return size - 1 - index if mirror else index


def window(
    source: Call,
    mask: np.ndarray,
    origin: Any,
    axes: tuple[int, ...],
    *,
    dilate: bool = False,
    mirror: bool = False,
    heights: np.ndarray | None = None,
    name: str = "structure",
) -> Footprint | None:
    """Return the footprint in the image's rank, or None if the mask has no cell.

    With `mirror`, the mask is reversed first, as SciPy does for its dilations but not for its
    maximum filters. With `dilate`, the result is mirrored once more, since our dilation mirrors.
    """
    if mask.ndim != len(axes):
        raise RuntimeError(f"{name}.ndim ({mask.ndim}) must match len(axes) ({len(axes)})")
    if mask.size == 0:
        raise RuntimeError("structure must not be empty")
    origins = each_axis(origin, len(axes))
    shifts = [
        origin_index(size, own, mirror) - size // 2
        for size, own in zip(mask.shape, origins, strict=True)
    ]

    # SciPy lays the mask along the axes in ascending order. But it takes the origins in the order
    # given, unless all axes are named.
    size_by_axis = dict(zip(sorted(axes), mask.shape, strict=True))
    shifted_axes = axes if len(axes) < source.ndim else sorted(axes)
    shift_by_axis = dict(zip(shifted_axes, shifts, strict=True))
    shape = [size_by_axis.get(axis, 1) for axis in range(source.image.ndim)]
    index = [size // 2 + shift_by_axis.get(axis, 0) for axis, size in enumerate(shape)]
    if not all(0 <= at < size for at, size in zip(index, shape, strict=True)):
        raise ValueError(f"invalid origin {origin!r} for a structure of shape {mask.shape}")
    if not mask.any():
        return None

    def laid_out(cells: np.ndarray) -> np.ndarray:
        return (np.flip(cells) if mirror else cells).reshape(shape)

    footprint = Footprint(laid_out(mask), index, None if heights is None else laid_out(heights))
    return footprint.mirrored() if dilate else footprint
