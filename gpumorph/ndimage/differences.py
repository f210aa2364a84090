"""The differences from SciPy that several files' functions share."""

import numpy as np

from gpumorph import arrays
from gpumorph.dropins import conditions
from gpumorph.dropins.declaration import Declaration
from gpumorph.dropins.records import Condition, Difference, Given
from gpumorph.dropins.versions import Versions

SCIPY = Declaration(
    "scipy.ndimage", forgets_the_class=True, returns_a_view_in=Versions("scipy", (1, 15), (1, 18))
)

NAN_IN_A_WINDOW = Difference(
    "NaN in a window",
    theirs="Depends on the order of the scan",
    ours="NaN",
    example="minimum_filter(np.array([1, np.nan, 3, 4, 5]), 3)",
    applies=conditions.has_nan,
)
LONG_INTEGERS = Difference(
    "64-bit integers that a double cannot hold",
    theirs="Rounded through a double",
    ours="Exact",
    example="minimum_filter(np.full(3, 2**60 + 1), 3)",
    applies=conditions.has_long_integers,
)


def _has_another_dtype(given: Given) -> bool:
    output = given["out"] if given["output"] is None else given["output"]
    if output is None:
        return False
    dtype = output.dtype if isinstance(output, np.ndarray) else np.dtype(output)
    return arrays.native(dtype) != arrays.native(given.image.dtype)


OUTPUT_OF_ANOTHER_DTYPE = Difference(
    "an output of another dtype than the image's",
    theirs="Each pass is cast to it, so values may wrap round before they are compared",
    ours="Only the result is cast",
    example="minimum_filter(np.int16([[200, 300, 300]] * 3), 3, output='u1')",
    applies=_has_another_dtype,
)
ODD_CVAL = Difference(
    "a cval that the dtype cannot hold",
    theirs="Wraps round",
    ours="Saturates",
    example="maximum_filter(np.uint8([1, 2, 3]), 3, mode='constant', cval=300)",
    applies=conditions.is_beyond_the_dtype("cval"),
)
ODD_TRUE = Difference(
    "a bool image that stores True as a byte other than 1",
    theirs="Computes on the bytes, and keeps them",
    ours="Any byte but 0 is true",
    example="maximum_filter(np.uint8([0, 255, 0]).view(bool), 3).view(np.uint8)",
    applies=conditions.has_an_odd_true,
)
OF_WINDOWS = (
    conditions.LARGE_WINDOW,
    OUTPUT_OF_ANOTHER_DTYPE,
    ODD_CVAL,
    NAN_IN_A_WINDOW,
    LONG_INTEGERS,
    ODD_TRUE,
)


def _has_an_odd_size(given: Given) -> bool:
    if given["size"] is None or type(given["size"]) is int:
        return given["size"] is not None and given["size"] < 1
    sizes = np.asarray(given["size"])
    return sizes.dtype.kind not in "iu" or bool((sizes < 1).any())


FILTER = SCIPY.also(
    Condition(
        "both a size and a footprint, of which the original warns",
        lambda given: given["size"] is not None and conditions.windows(given),
    ),
    Condition("a size that is no positive integer", _has_an_odd_size),
    *OF_WINDOWS,
)
