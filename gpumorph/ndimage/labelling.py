"""SciPy's labelling."""

from typing import Any

import numpy as np

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.calls import replay
from gpumorph.calls.call import operator
from gpumorph.footprints.footprint import Footprint
from gpumorph.hints import OtherImage
from gpumorph.ndimage.conventions import Input, Output, drop_in, is_array
from gpumorph.operators import objects


def label(input: Any, structure: Any = None, output: Any = None) -> Any:
    """Number the connected sets of non-zero pixels, as ``scipy.ndimage.label``.

    Returns the labels and their count, or with an array as `output` the count alone.

    Examples
    --------
    >>> ndimage.label([3, 5, 0, 1])
    (array([1, 1, 0, 2], dtype=int32), 2)
    """
    usual = structure is None and output is None
    labels, found = _label(input) if usual else _label(input, structure, output)
    count = (found.get() if arrays.on_device(found) else found).item()
    return count if not usual and is_array(output) else (labels, count)


@drop_in
def _label(input: Any, structure: Any = None, output: Any = None) -> tuple[Array, Array]:
    source = Input(input)
    usual = np.dtype(np.int32 if source.image.size < 2**31 - 2 else np.int64)
    if is_array(output) and tuple(output.shape) != source.shape:
        raise ValueError(f"output shape not correct: {output.shape} for {source.shape}")
    target, near = Output(source, output, usual), _connectivity(structure, source.ndim)
    fits = target.dtype.kind in "iu" and np.iinfo(target.dtype).max >= source.image.size
    dtype = target.dtype if fits else usual
    labels, count = _of_nonzero(source.image, near, dtype, out=target.direct(dtype))
    if not fits:
        replay.forget()
        most = arrays.to_host("count", count)
        exact = 2 ** (np.finfo(target.dtype).nmant + 1) if target.dtype.kind == "f" else None
        if most > (exact or arrays.limits(target.dtype)[1]):
            raise RuntimeError(f"insufficient bit-depth in requested output type for {most} labels")
    return target.finish(labels), count


@operator
def _of_nonzero(image: OtherImage, near: Any, dtype: np.dtype, *, out: Array | None) -> Any:
    how = {"members": "nonzero", "dtype": dtype, "counted": True}
    return objects.select("label", image, near, None, None, out, **how)


def _connectivity(structure: Any, rank: int) -> Any:
    if structure is None:
        return 1
    cells = arrays.to_host("structure", structure) != 0
    if cells.ndim != rank:
        raise RuntimeError("structure and input must have equal rank")
    if cells.shape != (3,) * rank:
        raise ValueError("structure dimensions must be equal to 3")
    if not np.array_equal(cells, np.flip(cells)):
        raise ValueError("structuring element is not symmetric")
    cells.flat[cells.size // 2] = True
    return Footprint(cells) if rank else 1
