"""SciPy's binary morphology. `brute_force` is accepted, and changes nothing."""

import itertools
import operator
from typing import Any

import numpy as np

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.calls import replay
from gpumorph.footprints import masks, shapes
from gpumorph.footprints.footprint import Footprint
from gpumorph.hints import ArrayT, Image
from gpumorph.ndimage.conventions import (
    Input,
    Output,
    checked_axes,
    drop_in,
    each_axis,
    is_array,
    plain,
    window,
)
from gpumorph.operators import flat, geodesic
from gpumorph.operators.pointwise import difference, infimum, negate, nonzero, supremum


def generate_binary_structure(rank: int, connectivity: int) -> np.ndarray:
    """Return the neighbourhood in which cells differ along at most `connectivity` axes.

    Examples
    --------
    >>> ndimage.generate_binary_structure(2, 1).astype(int).tolist()
    [[0, 1, 0], [1, 1, 1], [0, 1, 0]]
    """
    if rank < 1:
        return np.array(True)
    return np.asarray(shapes.neighborhood(rank, max(int(connectivity), 1)))


def iterate_structure(structure: Any, iterations: int, origin: Any = None) -> Any:
    """Return the sum of `iterations` copies of a structure, and its origin if one is given.

    Examples
    --------
    >>> ndimage.iterate_structure([1, 0, 1], 2).astype(int)
    array([1, 0, 1, 0, 1])
    """
    source = Input(structure)
    cells = arrays.to_host("structure", source.image).reshape(source.shape)
    total = cells.copy()
    if iterations >= 2:
        masks.check_cells([iterations * (size - 1) + 1 for size in cells.shape])
        # SciPy places the first copy as if each size were odd, and cuts off what overhangs.
        total = np.zeros([iterations * (size - 1) + 1 for size in cells.shape], bool)
        corner = [(iterations - 1) * (size // 2) for size in cells.shape]
        total[masks.region(corner, cells.shape)] = cells
        total = binary_dilation(total, cells, iterations - 1)
    result = source.hand_back(source.nearby(total))
    if origin is None or iterations < 2:
        return result
    return result, [iterations * shift for shift in each_axis(origin, cells.ndim)]


class _Binary:
    """The checked arguments of a call, and SciPy's erosion and dilation under them."""

    def __init__(
        self, value: Any, output: Any, axes: Any, mask: Any = None, iterations: Any = 1
    ) -> None:
        try:
            self.iterations = operator.index(iterations)
        except TypeError:
            raise TypeError("iterations parameter should be an integer") from None
        self.source = Input(value)
        self.axes = checked_axes(axes, self.source.ndim)
        self.output = Output(self.source, output if is_array(output) else None, bool)
        self.mask = None if mask is None else _truth(self.source.beside("mask", mask))

    def structure(self, value: Any) -> np.ndarray:
        if value is None:
            return generate_binary_structure(len(self.axes), 1)
        cells = arrays.to_host("structure", plain(value))
        sizes = isinstance(value, int | tuple | list) and cells.shape in ((), (len(self.axes),))
        if (
            sizes
            and arrays.on_device(self.source.image)
            and cells.dtype.kind in "iu"
            and cells.all()
        ):
            return np.ones(np.broadcast_to(cells, len(self.axes)), bool)  # as CuPy reads them
        return cells != 0

    def footprint(self, structure: Any, origin: Any, dilate: bool) -> Footprint | None:
        cells = self.structure(structure)
        return window(self.source, cells, origin, self.axes, dilate=dilate, mirror=dilate)

    def run(self, dilations: tuple[bool, ...], structure: Any, origin: Any, border: Any) -> Array:
        footprints = [self.footprint(structure, origin, dilate) for dilate in dilations]
        image = _truth(self.source.image)
        for turn, (dilate, footprint) in enumerate(zip(dilations, footprints, strict=True), 1):
            out = self.output.direct(bool) if turn == len(dilations) else None
            image = self.repeat(image, footprint, dilate, bool(border), out)
        return self.output.finish(image)

    def repeat(
        self,
        image: Array,
        footprint: Footprint | None,
        dilate: bool,
        border: bool,
        out: Array | None = None,
    ) -> Array:
        """Change only the pixels of the mask; below one iteration, go on until nothing changes."""
        count, mask = self.iterations, self.mask

        def step(image: Array, **options: Any) -> Array:
            if footprint is None:
                return self.source.full(not dilate)
            operate = flat.dilate if dilate else flat.erode
            return operate(image, footprint, mode="constant", cval=border, **options)

        if mask is None and count >= 1:
            return step(image, iterations=count, out=out)
        if footprint is not None and np.asarray(footprint)[footprint.origin]:
            # Pixels change one way only, so the mask is a geodesic limit.
            if mask is None:
                limit = self.source.full(dilate)
            else:
                limit = supremum(image, mask) if dilate else difference(image, mask)
            if border == dilate:  # The border gives all that it has in the first step.
                image, count = step(image), count - 1 if count >= 1 else -1
            elif count == 0:
                count = -1
            if count < 0:
                by: Any = "dilation" if dilate else "erosion"
                return geodesic.reconstruct(image, limit, by=by, connectivity=footprint, out=out)
            operate = geodesic.geodesic_dilate if dilate else geodesic.geodesic_erode
            return operate(image, limit, iterations=count, connectivity=footprint, out=out)

        replay.forget()  # How many steps there are depends on the pixels.
        fixed, landmark = None if mask is None else difference(image, mask), None
        for done in itertools.count(1):
            old, image = image, step(image)
            if mask is not None:
                image = supremum(infimum(image, mask), fixed)
            if done == count or _same(image, old):
                break
            if count < 1 and landmark is not None and _same(image, landmark):
                raise RuntimeError(
                    "the result repeats in a cycle and never settles; give iterations"
                )
            if done & (done - 1) == 0:
                landmark = image
        return image


def _truth(image: Array) -> Array:
    return image if image.dtype.kind == "b" else nonzero(image)


def _same(first: Array, second: Array) -> bool:
    return np.array_equal(arrays.to_host("input", first), arrays.to_host("input", second))


@drop_in
def binary_erosion(
    input: Image[ArrayT],
    structure: Any = None,
    iterations: int = 1,
    mask: Any = None,
    output: Any = None,
    border_value: Any = 0,
    origin: Any = 0,
    brute_force: Any = False,
    *,
    axes: Any = None,
) -> ArrayT:
    """Erode a mask, as ``scipy.ndimage.binary_erosion``.

    Examples
    --------
    >>> ndimage.binary_erosion([1, 1, 1, 0]).astype(int)
    array([0, 1, 0, 0])
    """
    return _Binary(input, output, axes, mask, iterations).run(
        (False,), structure, origin, border_value
    )


@drop_in
def binary_dilation(
    input: Image[ArrayT],
    structure: Any = None,
    iterations: int = 1,
    mask: Any = None,
    output: Any = None,
    border_value: Any = 0,
    origin: Any = 0,
    brute_force: Any = False,
    *,
    axes: Any = None,
) -> ArrayT:
    """Dilate a mask, as ``scipy.ndimage.binary_dilation``.

    Examples
    --------
    >>> ndimage.binary_dilation([1, 0, 0, 0]).astype(int)
    array([1, 1, 0, 0])
    """
    return _Binary(input, output, axes, mask, iterations).run(
        (True,), structure, origin, border_value
    )


@drop_in
def binary_opening(
    input: Image[ArrayT],
    structure: Any = None,
    iterations: int = 1,
    output: Any = None,
    origin: Any = 0,
    mask: Any = None,
    border_value: Any = 0,
    brute_force: Any = False,
    *,
    axes: Any = None,
) -> ArrayT:
    """Erode and then dilate a mask, as ``scipy.ndimage.binary_opening``.

    Examples
    --------
    >>> ndimage.binary_opening([1, 1, 1, 0, 1]).astype(int)
    array([1, 1, 1, 0, 0])
    """
    call = _Binary(input, output, axes, mask, iterations)
    return call.run((False, True), structure, origin, border_value)


@drop_in
def binary_closing(
    input: Image[ArrayT],
    structure: Any = None,
    iterations: int = 1,
    output: Any = None,
    origin: Any = 0,
    mask: Any = None,
    border_value: Any = 0,
    brute_force: Any = False,
    *,
    axes: Any = None,
) -> ArrayT:
    """Dilate and then erode a mask, as ``scipy.ndimage.binary_closing``.

    Examples
    --------
    >>> ndimage.binary_closing([0, 1, 0, 1, 0]).astype(int)
    array([0, 1, 1, 1, 0])
    """
    call = _Binary(input, output, axes, mask, iterations)
    return call.run((True, False), structure, origin, border_value)


@drop_in
def binary_hit_or_miss(
    input: Image[ArrayT],
    structure1: Any = None,
    structure2: Any = None,
    output: Any = None,
    origin1: Any = 0,
    origin2: Any = None,
    *,
    axes: Any = None,
) -> ArrayT | Any:
    """Find a pattern, as ``scipy.ndimage.binary_hit_or_miss``. With `output`, return None.

    Examples
    --------
    >>> ndimage.binary_hit_or_miss([1, 0, 1, 1], [0, 1, 0]).astype(int)
    array([1, 0, 0, 0])
    """
    call = _Binary(input, output, axes)
    cells = call.structure(structure1)
    hit = call.footprint(cells, origin1, False)
    others = ~cells if structure2 is None else structure2
    miss = call.footprint(others, origin1 if origin2 is None else origin2, False)
    image = _truth(call.source.image)
    fitting = call.repeat(image, hit, False, False)
    touched = call.repeat(image, miss and miss.mirrored(), True, False)
    result = call.output.finish(difference(fitting, touched))
    return None if is_array(output) else result


@drop_in
def binary_propagation(
    input: Image[ArrayT],
    structure: Any = None,
    mask: Any = None,
    output: Any = None,
    border_value: Any = 0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> ArrayT:
    """Dilate within a mask until stable, as ``scipy.ndimage.binary_propagation``.

    Examples
    --------
    >>> ndimage.binary_propagation([1, 0, 0, 0], mask=[1, 1, 0, 1]).astype(int)
    array([1, 1, 0, 0])
    """
    return _Binary(input, output, axes, mask, -1).run((True,), structure, origin, border_value)


@drop_in
def binary_fill_holes(
    input: Image[ArrayT],
    structure: Any = None,
    output: Any = None,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> ArrayT | Any:
    """Fill holes, as ``scipy.ndimage.binary_fill_holes``. With `output`, return None.

    Examples
    --------
    >>> ndimage.binary_fill_holes([0, 1, 0, 1, 0]).astype(int)
    array([0, 1, 1, 1, 0])
    """
    call = _Binary(input, output, axes, iterations=-1)
    cells, footprint = call.structure(structure), call.footprint(structure, origin, True)
    image, rank = _truth(call.source.image), len(call.axes)
    usual = (
        n for n in range(1, rank + 1) if np.array_equal(cells, generate_binary_structure(rank, n))
    )
    if not any(each_axis(origin, rank)) and (connectivity := next(usual, 0)):
        filled = geodesic.fill_holes(image, connectivity=connectivity, axes=call.axes)
    else:
        call.mask = negate(image)
        filled = negate(call.repeat(call.source.full(False), footprint, True, True))
    result = call.output.finish(filled)
    return None if is_array(output) else result
