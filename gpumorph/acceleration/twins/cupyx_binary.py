"""The binary morphology of ``cupyx.scipy.ndimage``, and its labelling."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpumorph import arrays, ndimage
from gpumorph.acceleration.twins import conditions as on_device
from gpumorph.acceleration.twins import flushing, windows
from gpumorph.arrays import Array
from gpumorph.dropins import conditions
from gpumorph.dropins.declaration import Declaration
from gpumorph.dropins.declining import Declined
from gpumorph.dropins.records import Condition, Difference, Given

_UNTIL_SETTLED = -1  # as a number of iterations


def _is_repeated(given: Given) -> bool:
    return given.get("iterations", _UNTIL_SETTLED) != 1


def _may_return_its_scratch(given: Given) -> bool:
    """A repeated operator swaps its output with an array like the image, and may return either."""
    if not _is_repeated(given):
        return False
    return bool(conditions.outputs(given)) or not on_device.is_like_c_order(given.image)


def _fetch_the_structure(given: Given) -> None:
    """Labelling takes a structure from either side, and reads it on the host."""
    structure = given["structure"]
    if structure is not None:
        given["structure"] = np.array(arrays.to_numpy(structure), bool)


def _is_lopsided(given: Given) -> bool:
    cells = given["structure"]
    return cells is not None and not np.array_equal(cells, np.flip(cells))


_CUPYX = Declaration("cupyx.scipy.ndimage").also(flushing.IN_A_MASK)
_BINARY = _CUPYX.also(on_device.OUTPUT_THAT_IS_NO_MASK)
_REPEATED = _BINARY.also(
    Condition(
        "iterations that are no integer",
        lambda given: not conditions.is_integer(given.get("iterations", _UNTIL_SETTLED)),
    ),
    Condition(
        "a border_value other than 0 or 1",
        lambda given: (
            not (conditions.is_integer(given["border_value"]) and given["border_value"] in (0, 1))
        ),
    ),
    Condition(
        "a repeated binary operator with an output, or on a transposed image",
        _may_return_its_scratch,
    ),
)
_COUNTED = _REPEATED.also(
    Difference(
        "`iterations` other than 1, without `brute_force`",
        theirs="`NotImplementedError`, if the structure includes its centre",
        ours="`brute_force` does not matter",
        example="binary_dilation(cp.array([1, 0, 0]), iterations=2)",
        applies=lambda given: _is_repeated(given) and not given["brute_force"],
    ),
)
_FILLING = _BINARY.also(
    Condition(
        "filling holes with an origin or with axes",
        lambda given: (
            given["axes"] is not None or not (type(given["origin"]) is int and given["origin"] == 0)
        ),
    ),
    Condition(
        "filling holes in uint8, whose bytes the original reads as bool",
        lambda given: given.image.dtype == np.uint8,
    ),
    Difference(
        "filling the holes of a 1-D array",
        theirs="Also fills the background at its end",
        ours="Both ends are outside",
        example="binary_fill_holes(cp.array([0, 1, 0]))",
        applies=lambda given: given.image.ndim == 1,
    ),
    Difference(
        "filling holes into an output",
        theirs="Returns the output",
        ours="Returns None, as SciPy does",
        example="binary_fill_holes(cp.ones((3, 3)), output=cp.zeros((3, 3), bool))",
        applies=None,
    ),
)
_LABELLING = _CUPYX.but(adapt=_fetch_the_structure).also(
    Condition(
        "labelling into another dtype than int32 or int64",
        lambda given: on_device.has_another_output(given, np.int32, np.int64),
    ),
    Condition("labelling an image in place", conditions.is_in_place),
    Difference(
        "labelling by a structure that is not symmetric",
        theirs="Reads only its first half",
        ours="`ValueError`",
        example="label(cp.array([1, 1, 0]), [1, 1, 0])",
        applies=_is_lopsided,
    ),
)


def _cells(structure: Any, image: Array, axes: tuple[int, ...]) -> np.ndarray:
    if structure is None:
        return ndimage.generate_binary_structure(len(axes), 1)
    return windows.fetched(structure, image, axes)


def _repeated(
    drop_in: Callable[..., Array],
    image: Array,
    structure: Any,
    iterations: int,
    mask: Array | None,
    output: Any,
    border_value: int,
    origin: Any,
    axes: Any,
) -> Array:
    spanned = windows.axes_of(axes, image.ndim)
    # Integers are the sides of a box, which must span all axes.
    if isinstance(structure, int | tuple | list) and len(spanned) == image.ndim:
        cells = windows.box(structure, image, spanned)
    else:
        cells = _cells(structure, image, spanned)
    has_its_origin = cells[windows.origin_index(origin, cells)]
    if iterations < 1 and not has_its_origin:
        raise Declined("repeating until nothing changes, by a structure without its centre")
    return drop_in(
        flushing.as_mask(image),
        cells,
        iterations,
        mask=flushing.as_mask(mask),
        output=windows.array_or_none(output),
        border_value=border_value,
        origin=origin,
        axes=spanned,
    )


@_COUNTED
def binary_erosion(
    input: Array,
    structure: Any = None,
    iterations: int = 1,
    mask: Array | None = None,
    output: Any = None,
    border_value: int = 0,
    origin: Any = 0,
    brute_force: bool = False,
    *,
    axes: Any = None,
) -> Array:
    drop_in = ndimage.binary_erosion
    return _repeated(
        drop_in, input, structure, iterations, mask, output, border_value, origin, axes
    )


@_COUNTED
def binary_dilation(
    input: Array,
    structure: Any = None,
    iterations: int = 1,
    mask: Array | None = None,
    output: Any = None,
    border_value: int = 0,
    origin: Any = 0,
    brute_force: bool = False,
    *,
    axes: Any = None,
) -> Array:
    drop_in = ndimage.binary_dilation
    return _repeated(
        drop_in, input, structure, iterations, mask, output, border_value, origin, axes
    )


@_COUNTED
def binary_opening(
    input: Array,
    structure: Any = None,
    iterations: int = 1,
    output: Any = None,
    origin: Any = 0,
    mask: Array | None = None,
    border_value: int = 0,
    brute_force: bool = False,
    *,
    axes: Any = None,
) -> Array:
    drop_in = ndimage.binary_opening
    return _repeated(
        drop_in, input, structure, iterations, mask, output, border_value, origin, axes
    )


@_COUNTED
def binary_closing(
    input: Array,
    structure: Any = None,
    iterations: int = 1,
    output: Any = None,
    origin: Any = 0,
    mask: Array | None = None,
    border_value: int = 0,
    brute_force: bool = False,
    *,
    axes: Any = None,
) -> Array:
    drop_in = ndimage.binary_closing
    return _repeated(
        drop_in, input, structure, iterations, mask, output, border_value, origin, axes
    )


@_REPEATED
def binary_propagation(
    input: Array,
    structure: Any = None,
    mask: Array | None = None,
    output: Any = None,
    border_value: int = 0,
    origin: Any = 0,
    *,
    axes: Any = None,
) -> Array:
    return binary_dilation(
        input, structure, _UNTIL_SETTLED, mask, output, border_value, origin, axes=axes
    )


@_BINARY
def binary_hit_or_miss(
    input: Array,
    structure1: Array | None = None,
    structure2: Array | None = None,
    output: Any = None,
    origin1: Any = 0,
    origin2: Any = None,
    *,
    axes: Any = None,
) -> Array | None:
    spanned = windows.axes_of(axes, input.ndim)
    hit = _cells(structure1, input, spanned)
    miss = ~hit if structure2 is None else windows.fetched(structure2, input, spanned)
    windows.origin_index(origin1, hit)
    windows.origin_index(origin1 if origin2 is None else origin2, miss)
    out = windows.array_or_none(output)
    image = flushing.as_mask(input)
    return ndimage.binary_hit_or_miss(image, hit, miss, out, origin1, origin2, axes=spanned)


@_FILLING
def binary_fill_holes(
    input: Array,
    structure: Array | None = None,
    output: Any = None,
    origin: int = 0,
    *,
    axes: None = None,
) -> Array:
    rank = input.ndim
    cells = _cells(structure, input, tuple(range(rank)))
    usual = (ndimage.generate_binary_structure(rank, steps) for steps in range(1, rank + 1))
    if not any(np.array_equal(cells, each) for each in usual):
        raise Declined("filling holes by a structure that is no usual neighbourhood")
    out = windows.array_or_none(output)
    filled = ndimage.binary_fill_holes(flushing.as_mask(input), cells, out)
    return filled if out is None else out


@_LABELLING
def label(input: Array, structure: Any = None, output: Any = None) -> Any:
    return ndimage.label(flushing.as_mask(input), structure, output)
