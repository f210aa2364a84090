"""SciPy's binary morphology. `brute_force` is accepted, and changes nothing."""

import operator
from typing import Any

import numpy as np

from gpumorph import arrays, libraries
from gpumorph.calls.job import Job
from gpumorph.calls.operands import Operand
from gpumorph.dropins import conditions
from gpumorph.dropins.declaration import NO_QUICKER
from gpumorph.dropins.records import Condition, Difference, Given
from gpumorph.footprints import masks, shapes
from gpumorph.footprints.convert import neighbours
from gpumorph.footprints.footprint import Footprint
from gpumorph.hints import ArrayT, Axes, Image
from gpumorph.ndimage import differences
from gpumorph.ndimage.conventions import (
    Call,
    checked_axes,
    drop_in_of_masks,
    each_axis,
    plain,
    window,
)
from gpumorph.ndimage.hints import Cells, Output, PerAxis
from gpumorph.ndimage.repeating import UNTIL_SETTLED, repeated
from gpumorph.planning.geodesic.primitives import Geodesic, reconstructed
from gpumorph.planning.pointwise import difference, nonzero, pointwise
from gpumorph.planning.recipe import Value

Turns = tuple[bool, ...]  # True for each dilation, and False for each erosion
EROSION: Turns = (False,)
DILATION: Turns = (True,)
OPENING = EROSION + DILATION
CLOSING = DILATION + EROSION


_MOST_ITERATIONS = 2**16  # that gpumorph repeats a step which may never settle


def _origin_is_outside(given: Given) -> bool:
    origins = [given[name] for name in ("origin", "origin1", "origin2") if given[name] is not None]
    if all(type(origin) is int and not origin for origin in origins):
        return False
    sides = [side for window in conditions.windows(given) for side in np.shape(window)] or [3]
    # SciPy's functions disagree on which axis takes which origin, if `axes` is out of order.
    reach = (min(sides) - 1) // 2
    is_plain = given["axes"] is None and len(sides) == given.image.ndim and len(origins) == 1
    if is_plain:
        lengths = np.array(sides)
        return not np.all((-(lengths // 2) <= origins[0]) & (origins[0] <= (lengths - 1) // 2))
    return any(np.abs(origin).max() > reach for origin in origins)


def _may_cycle(given: Given) -> bool:
    iterations = given.get("iterations", 0)
    if 1 <= iterations <= _MOST_ITERATIONS or given["structure"] is None:
        return False
    cells = np.asarray(given["structure"])
    return not cells[tuple(np.array(cells.shape) // 2 + given["origin"])]


def _has_a_wide_mask(given: Given) -> bool:
    """After the first iteration, SciPy casts the mask to int8."""
    mask = given["mask"]
    if mask is None or mask.itemsize == 1 or given["iterations"] == 1:
        return False
    return np.count_nonzero(mask.astype(np.int8)) != np.count_nonzero(mask)


def _has_a_mask_and_a_float_output(given: Given) -> bool:
    is_masked_again = given["mask"] is not None and given["iterations"] != 1
    return is_masked_again and any(out.dtype.kind == "f" for out in conditions.outputs(given))


_STRUCTURE = differences.SCIPY.but(never_taken=NO_QUICKER)
_BINARY = differences.SCIPY.also(
    conditions.LARGE_WINDOW,
    Difference(
        "an origin that may lie outside a binary structure",
        theirs="`IndexError`, or a crash",
        ours="`ValueError`",
        example="binary_erosion(np.ones(5), origin=9)",
        applies=_origin_is_outside,
    ),
)
_REPEATED = _BINARY.also(
    Condition(
        "a border_value other than 0 or 1", lambda given: given.get("border_value", 0) not in (0, 1)
    ),
    Difference(
        "repeating until nothing changes, by a structure without its centre",
        theirs="Never returns if the result cycles",
        ours="`RuntimeError` if it does",
        example="binary_dilation(np.array([1, 0, 0]), [1, 0, 1], iterations=0)",
        applies=_may_cycle,
        is_fatal=True,
    ),
    Difference(
        "a mask of int8 in a binary operator",
        theirs="May write into the mask",
        ours="Leaves it as it is",
        example="(binary_propagation(np.array([1, 0, 0]), mask=(m := np.ones(3, 'i1'))), m)",
        applies=lambda given: given["mask"] is not None and given["mask"].dtype == np.int8,
    ),
    Difference(
        "a mask with values such as 256 or 0.5, in a repeated binary operator",
        theirs="They are false after the first iteration",
        ours="They are true throughout",
        example="binary_propagation(np.array([1, 0, 0, 0]), mask=np.full(4, 256))",
        applies=_has_a_wide_mask,
    ),
    Difference(
        "a mask and an output of floats, in a repeated binary operator",
        theirs="Reads a float's first byte for its value, and so clears pixels outside the mask",
        ours="As with an output of bool",
        example="binary_erosion(np.ones(5), None, 3, np.arange(5) == 4, np.zeros(5))",
        applies=_has_a_mask_and_a_float_output,
    ),
)


@_STRUCTURE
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


@_STRUCTURE
def iterate_structure(structure: Any, iterations: int, origin: Any = None) -> Any:
    """Return the sum of `iterations` copies of a structure, and its origin if one is given.

    Examples
    --------
    >>> ndimage.iterate_structure([1, 0, 1], 2).astype(int)
    array([1, 0, 1, 0, 1])
    """
    given = plain(structure)
    guest = libraries.owner(given)("structure", given)
    cells = libraries.to_host("structure", guest.read())
    total = cells.copy()
    if iterations >= 2:
        masks.check_cells([iterations * (size - 1) + 1 for size in cells.shape])
        # SciPy places the first copy as if each size were odd, and cuts off what overhangs.
        total = np.zeros([iterations * (size - 1) + 1 for size in cells.shape], bool)
        corner = [(iterations - 1) * (size // 2) for size in cells.shape]
        total[masks.region(corner, cells.shape)] = cells
        total = binary_dilation(total, cells, iterations - 1)
    result = guest.hand_back(arrays.beside(total, guest.view))
    if origin is None or iterations < 2:
        return result
    return result, [iterations * shift for shift in each_axis(origin, cells.ndim)]


class BinaryCall(Call):
    """The checked arguments of a call on masks. SciPy ignores a dtype as its output."""

    def __init__(self, value: Any, output: Any, axes: Any = None) -> None:
        super().__init__(value, output if isinstance(output, Operand) else None, bool)
        self.axes = checked_axes(axes, self.ndim)

    def structure(self, value: Any) -> np.ndarray:
        if value is None:
            return generate_binary_structure(len(self.axes), 1)
        cells = libraries.to_host("structure", plain(value))
        # CuPy reads a few positive integers as the sizes of a box.
        is_short = isinstance(value, int | tuple | list) and cells.shape in ((), (len(self.axes),))
        if self.image.on_device and is_short and cells.dtype.kind in "iu" and cells.all():
            return np.ones(np.broadcast_to(cells, len(self.axes)), bool)
        return cells != 0

    def footprint(self, structure: Any, origin: Any, dilate: bool) -> Footprint | None:
        cells = self.structure(structure)
        return window(self, cells, origin, self.axes, dilate=dilate, mirror=dilate)

    def in_turn(
        self,
        turns: Turns,
        structure: Any,
        iterations: Any,
        mask: Any,
        border: Any,
        origin: Any,
    ) -> Any:
        """Return the job that dilates or erodes, as each of the turns says."""
        try:
            count = operator.index(iterations)
        except TypeError:
            raise TypeError("iterations parameter should be an integer") from None
        complaint = "mask and input must have equal sizes, got another"
        others = [] if mask is None else [self.beside("mask", mask, complaint)]
        footprints = [self.footprint(structure, origin, dilate) for dilate in turns]

        def recipe(image: Value, mask: Value | None = None) -> Value:
            image = nonzero(image)
            mask = None if mask is None else nonzero(mask)
            for dilate, footprint in zip(turns, footprints, strict=True):
                image = repeated(image, footprint, dilate, bool(border), count, mask)
            return image

        return self.job(recipe, footprints, *others)

    def only_storing(self, job: Job) -> Any:
        """Some of SciPy's functions return None if they are given an output."""
        return job if self.out is None else job.then(lambda *_: None)


@_REPEATED
@drop_in_of_masks
def binary_erosion(
    input: Image[ArrayT],
    structure: Cells | None = None,
    iterations: int = 1,
    mask: Any = None,
    output: Output = None,
    border_value: int = 0,
    origin: PerAxis = 0,
    brute_force: bool = False,
    *,
    axes: Axes = None,
) -> ArrayT:
    """Erode a mask, as ``scipy.ndimage.binary_erosion``.

    Examples
    --------
    >>> ndimage.binary_erosion([1, 1, 1, 0]).astype(int)
    array([0, 1, 0, 0])
    """
    call = BinaryCall(input, output, axes)
    return call.in_turn(EROSION, structure, iterations, mask, border_value, origin)


@_REPEATED
@drop_in_of_masks
def binary_dilation(
    input: Image[ArrayT],
    structure: Cells | None = None,
    iterations: int = 1,
    mask: Any = None,
    output: Output = None,
    border_value: int = 0,
    origin: PerAxis = 0,
    brute_force: bool = False,
    *,
    axes: Axes = None,
) -> ArrayT:
    """Dilate a mask, as ``scipy.ndimage.binary_dilation``.

    Examples
    --------
    >>> ndimage.binary_dilation([1, 0, 0, 0]).astype(int)
    array([1, 1, 0, 0])
    """
    call = BinaryCall(input, output, axes)
    return call.in_turn(DILATION, structure, iterations, mask, border_value, origin)


@_REPEATED
@drop_in_of_masks
def binary_opening(
    input: Image[ArrayT],
    structure: Cells | None = None,
    iterations: int = 1,
    output: Output = None,
    origin: PerAxis = 0,
    mask: Any = None,
    border_value: int = 0,
    brute_force: bool = False,
    *,
    axes: Axes = None,
) -> ArrayT:
    """Erode and then dilate a mask, as ``scipy.ndimage.binary_opening``.

    Examples
    --------
    >>> ndimage.binary_opening([1, 1, 1, 0, 1]).astype(int)
    array([1, 1, 1, 0, 0])
    """
    call = BinaryCall(input, output, axes)
    return call.in_turn(OPENING, structure, iterations, mask, border_value, origin)


@_REPEATED
@drop_in_of_masks
def binary_closing(
    input: Image[ArrayT],
    structure: Cells | None = None,
    iterations: int = 1,
    output: Output = None,
    origin: PerAxis = 0,
    mask: Any = None,
    border_value: int = 0,
    brute_force: bool = False,
    *,
    axes: Axes = None,
) -> ArrayT:
    """Dilate and then erode a mask, as ``scipy.ndimage.binary_closing``.

    Examples
    --------
    >>> ndimage.binary_closing([0, 1, 0, 1, 0]).astype(int)
    array([0, 1, 1, 1, 0])
    """
    call = BinaryCall(input, output, axes)
    return call.in_turn(CLOSING, structure, iterations, mask, border_value, origin)


@_BINARY
@drop_in_of_masks
def binary_hit_or_miss(
    input: Image[ArrayT],
    structure1: Cells | None = None,
    structure2: Cells | None = None,
    output: Output = None,
    origin1: PerAxis = 0,
    origin2: PerAxis | None = None,
    *,
    axes: Axes = None,
) -> ArrayT | Any:
    """Find a pattern, as ``scipy.ndimage.binary_hit_or_miss``. With `output`, return None.

    Examples
    --------
    >>> ndimage.binary_hit_or_miss([1, 0, 1, 1], [0, 1, 0]).astype(int)
    array([1, 0, 0, 0])
    """
    call = BinaryCall(input, output, axes)
    cells = call.structure(structure1)
    hit = call.footprint(cells, origin1, False)
    others = ~cells if structure2 is None else structure2
    miss = call.footprint(others, origin1 if origin2 is None else origin2, False)

    def recipe(image: Value) -> Value:
        image = nonzero(image)
        fitting = repeated(image, hit, dilate=False, border=False)
        spoilt = repeated(image, miss and miss.mirrored(), dilate=True, border=False)
        return difference(fitting, spoilt)

    return call.only_storing(call.job(recipe, [hit, miss]))


@_REPEATED
@drop_in_of_masks
def binary_propagation(
    input: Image[ArrayT],
    structure: Cells | None = None,
    mask: Any = None,
    output: Output = None,
    border_value: int = 0,
    origin: PerAxis = 0,
    *,
    axes: Axes = None,
) -> ArrayT:
    """Dilate within a mask until stable, as ``scipy.ndimage.binary_propagation``.

    Examples
    --------
    >>> ndimage.binary_propagation([1, 0, 0, 0], mask=[1, 1, 0, 1]).astype(int)
    array([1, 1, 0, 0])
    """
    call = BinaryCall(input, output, axes)
    return call.in_turn(DILATION, structure, UNTIL_SETTLED, mask, border_value, origin)


@_REPEATED
@drop_in_of_masks
def binary_fill_holes(
    input: Image[ArrayT],
    structure: Cells | None = None,
    output: Output = None,
    origin: PerAxis = 0,
    *,
    axes: Axes = None,
) -> ArrayT | Any:
    """Fill holes, as ``scipy.ndimage.binary_fill_holes``. With `output`, return None.

    Examples
    --------
    >>> ndimage.binary_fill_holes([0, 1, 0, 1, 0]).astype(int)
    array([0, 1, 1, 1, 0])
    """
    call = BinaryCall(input, output, axes)
    cells = call.structure(structure)
    footprint = call.footprint(structure, origin, True)
    rank = len(call.axes)
    # With one of the usual neighbourhoods, a single reconstruction fills the holes.
    usual = (neighbours(rank, steps) for steps in range(1, rank + 1))
    near = next((each for each in usual if np.array_equal(cells, each)), None)

    def from_the_border(image: Value) -> Value:
        assert near is not None
        return reconstructed(None, nonzero(image), False, Geodesic(near))

    def from_outside(image: Value) -> Value:
        background = pointwise("negate", nonzero(image))
        nothing = pointwise("full", background, amount=False)
        reached = repeated(
            nothing, footprint, dilate=True, border=True, count=UNTIL_SETTLED, mask=background
        )
        return pointwise("negate", reached)

    if near is not None and not any(each_axis(origin, rank)):
        return call.only_storing(call.job(from_the_border, [near], axes=call.axes))
    return call.only_storing(call.job(from_outside, [footprint]))
