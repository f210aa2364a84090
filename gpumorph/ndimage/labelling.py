"""SciPy's labelling."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpumorph import arrays, libraries
from gpumorph.arrays import Array
from gpumorph.dropins import conditions
from gpumorph.dropins.records import Difference, Given
from gpumorph.footprints.convert import neighbours
from gpumorph.footprints.footprint import Footprint
from gpumorph.libraries.interface import is_array
from gpumorph.ndimage import differences
from gpumorph.ndimage.conventions import Call, drop_in_of_masks
from gpumorph.ndimage.hints import Output
from gpumorph.planning.objects.step import Selecting, objects

_INT32_PIXELS = 2**31 - 2  # From so many pixels, SciPy's labels are int64.
_FEW_CELLS = 27  # cells, as in the neighbourhood of a voxel


def _has_an_output_of_bool(given: Given) -> bool:
    output = given["output"]
    return output is not None and np.dtype(output.dtype if is_array(output) else output).kind == "b"


@differences.SCIPY.but(least_pixels=2**11).also(
    conditions.BYTE_ORDER,
    conditions.SHORT_ROWS_AND_RUNS,
    Difference(
        "labelling into an output that is not in C order",
        theirs="Numbers the objects along the output's rows in memory",
        ours="Numbers them in C order",
        example="(label(np.eye(3)[::-1], None, x := np.zeros((3, 3), int, 'F')), x)",
        applies=conditions.has_an_output_out_of_order,
    ),
    Difference(
        "labelling into bool",
        theirs="Counts the objects, and gives a mask",
        ours="`RuntimeError` if there are several",
        example="label(np.array([1, 0, 1]), output=bool)",
        applies=_has_an_output_of_bool,
    ),
)
def label(input: Any, structure: Any = None, output: Output = None) -> Any:
    """Number the connected sets of non-zero pixels, as ``scipy.ndimage.label``.

    Returns the labels and their count, or with an array as `output` the count alone.

    Examples
    --------
    >>> ndimage.label([3, 5, 0, 1])
    (array([1, 1, 0, 2], dtype=int32), 2)
    """
    if (
        type(structure) is np.ndarray
        and structure.dtype.kind in "biuf"
        and structure.size <= _FEW_CELLS
    ):
        structure = _as_a_key(structure.tobytes(), structure.dtype, structure.shape)
    labels, found = _label(input, structure, output)
    if arrays.on_device(found) or not hasattr(found, "item"):  # The array API has no `item`.
        found = libraries.to_host("count", found)
    count = found.item()
    return count if output is not None and is_array(output) else (labels, count)


@functools.lru_cache(maxsize=64)
def _as_a_key(cells: bytes, dtype: np.dtype, shape: tuple[int, ...]) -> Footprint | np.ndarray:
    """With a `Footprint`, a call finds its job in half the time, which counts on a tiny mask."""
    mask = np.frombuffer(cells, dtype).reshape(shape) != 0
    return Footprint(mask) if mask.ndim and mask.any() else mask


@drop_in_of_masks
def _label(input: Any, structure: Any = None, output: Any = None) -> Any:
    """Return the labels and their count, which is an array of no axes."""
    source = Call(input)
    usual = np.dtype(np.int32 if source.image.size < _INT32_PIXELS else np.int64)
    if is_array(output) and output.shape != source.shape:
        raise ValueError(f"output shape not correct: {output.shape} for {source.shape}")
    call = Call(input, output, usual)
    near = _connectivity(structure, source.ndim)
    dtype = call.dtype
    # If the output's dtype can number every pixel, the labels go straight into the output.
    fits = call.ndim and dtype.kind in "iu" and np.iinfo(dtype).max >= call.image.size
    by = Selecting("label", near, "nonzero", dtype=dtype if fits else usual, counted=True)
    job = call.planned(
        lambda image: objects(image, by), [near], out=call.out if fits else None, ordered=True
    )

    def checked(given: Sequence[Array], found: tuple[Array, Array]) -> tuple[Array, Array]:
        labels, count = found
        needed = arrays.to_numpy(count)
        if needed > _greatest_label(dtype):
            raise RuntimeError(
                f"insufficient bit-depth in requested output type for {needed} labels"
            )
        return call.store(given, labels), count

    return job if fits else job.then(checked)


def _greatest_label(dtype: np.dtype) -> int:
    if dtype.kind == "f":
        return 2 ** (np.finfo(dtype).nmant + 1)
    _, greatest = arrays.limits(dtype)
    return greatest


def _connectivity(structure: Any, rank: int) -> Footprint:
    if structure is None:
        return neighbours(max(rank, 1), 1)
    mask = np.asarray(structure) if type(structure) is Footprint else structure
    cells = libraries.to_host("structure", mask) != 0
    if cells.ndim != rank:
        raise RuntimeError("structure and input must have equal rank")
    if cells.shape != (3,) * rank:
        raise ValueError("structure dimensions must be equal to 3")
    if not np.array_equal(cells, np.flip(cells)):
        raise ValueError("structuring element is not symmetric")
    cells.flat[cells.size // 2] = True
    return Footprint(cells) if rank else neighbours(1, 1)
