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
from gpumorph.footprints.footprint import Footprint
from gpumorph.libraries.interface import Arguments, Guest, is_array
from gpumorph.libraries.plain import Readable
from gpumorph.planning import small
from gpumorph.planning.pointwise import cast, pointwise
from gpumorph.planning.recipe import Value


class DropIn(Function):
    """Takes a number as an image, and as an output a dtype or anything that can be assigned to.

    A translation may decline a call, which then goes to the function of that name in `package`.
    """

    is_native = False
    package = "scipy.ndimage"
    follows_values = True  # Its results can have a gradient, unlike masks, labels and distances.

    def call(self, args: tuple[Any, ...], kwargs: Arguments) -> Any:
        try:
            return Function.call(self, args, kwargs)
        except declining.Declined as reason:
            return declining.hand_over(reason, self.package, self.translate.__name__, args, kwargs)

    def is_array(self, value: Any, written: bool) -> bool:
        return is_array(value) if written else value is not None

    def borrow(self, name: str, value: Any, written: bool, alone: bool) -> Guest:
        value = plain(value) if isinstance(value, np.ndarray) or not written else value
        if not (written or self.follows_values):
            value = libraries.owner(value).detached(value)
        guest = libraries.owner(value)(name, value, written, alone)
        if guest.view is not None:
            guest.view = guest.view if guest.shape else guest.view.reshape(1)
        elif not written:
            raise TypeError(
                f"ndimage cannot take this {name}, since {guest.obstacle}; "
                "use gpumorph's own operators"
            )
        return guest

    def warning(self, given: Arguments) -> str | None:
        both = given.get("size") is not None and given.get("footprint") is not None
        return "ignoring size because footprint is set" if both else None


class DropInOfMasks(DropIn):
    follows_values = False


IMAGES = "input", "mask", "image"
OUTPUTS = "output", "distances", "indices"


def drop_in(translate: Translation) -> Translation:
    return DropIn(translate, IMAGES, OUTPUTS).public()


def drop_in_of_masks(translate: Translation) -> Translation:
    return DropInOfMasks(translate, IMAGES, OUTPUTS).public()


def plain(value: Any) -> Any:
    """Return what SciPy would see of a masked array, or of a list of such: the values alone."""
    is_read = libraries.owner(value) is Readable and hasattr(value, "__array__")
    return np.asarray(value) if is_read or isinstance(value, np.ndarray | list | tuple) else value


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
    ) -> Any:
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
        # A small result is in C order, as SciPy's is. A large one spares the image a copy.
        is_small = image.any_shape or small.bound(image.shape, image.size)
        order = None if ordered or is_small else image.layout.order
        return in_memory(lambda *given: recipe(*given[:-1]), request, images, backend, out, order)

    def store(self, given: Sequence[Array], result: Array) -> Array:
        """Return a result that has been computed as the caller asked for it."""
        if self.out is None:
            result = converted(result, self.dtype)
            return result if self.ndim else result.reshape(())
        arrays.assign(given[self.out.number], result)
        return given[self.out.number]


def converted(array: Array, dtype: np.dtype) -> Array:
    if array.dtype == dtype:
        return array
    arrays.assign(result := arrays.empty_like(array, dtype), array)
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
    given = tuple(axes) if np.iterable(axes) else axes
    if axes is not None:  # SciPy's tests pin these words.
        counted = [operator.index(axis) for axis in (given if np.iterable(axes) else [axes])]
        if not all(-ndim <= axis < ndim for axis in counted):
            raise ValueError(f"axes {given} are out of range for {ndim} axes")
        if len({axis % ndim for axis in counted}) < len(counted):
            raise ValueError(f"axes must be unique, got {given}")
    return () if given == () or (axes is None and not ndim) else checks.axes(given, ndim)


def centre(size: int, origin: Any, mirror: bool) -> int:
    """Return the index of a window's origin. SciPy counts it from the middle."""
    shift = int(origin) if isinstance(origin, float) and origin % 1 == 0 else operator.index(origin)
    return size // 2 + (-shift - (size % 2 == 0) if mirror else shift)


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
    """Return the footprint in the image's rank, or None if it has no cell.

    SciPy mirrors it for its dilations, but not for its maximum filters. It lays the mask along
    `axes` in ascending order, but takes the origins in the order given unless all are named.
    """
    if mask.ndim != len(axes):
        raise RuntimeError(f"{name}.ndim ({mask.ndim}) must match len(axes) ({len(axes)})")
    if mask.size == 0:
        raise RuntimeError("structure must not be empty")
    shifts = [
        centre(n, o, mirror) - n // 2
        for n, o in zip(mask.shape, each_axis(origin, len(axes)), strict=True)
    ]
    sizes = dict(zip(sorted(axes), mask.shape, strict=True))
    placed = dict(zip(axes if len(axes) < source.ndim else sorted(axes), shifts, strict=True))
    shape = [sizes.get(axis, 1) for axis in range(source.image.ndim)]
    index = [size // 2 + placed.get(axis, 0) for axis, size in enumerate(shape)]
    if not all(0 <= at < size for at, size in zip(index, shape, strict=True)):
        raise ValueError(f"invalid origin {origin!r} for a structure of shape {mask.shape}")
    if not mask.any():
        return None
    if heights is not None:
        heights = (np.flip(heights) if mirror else heights).reshape(shape)
    looked_at = Footprint((np.flip(mask) if mirror else mask).reshape(shape), index, heights)
    return looked_at.mirrored() if dilate else looked_at
