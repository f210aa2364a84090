"""The differences from scikit-image that several files' functions share."""

import numpy as np

from gpumorph.dropins import conditions
from gpumorph.dropins.declaration import Declaration
from gpumorph.dropins.records import Condition, Difference, Given


def in_package(name: str) -> Declaration:
    """scikit-image's compiled code refuses another byte order, and its other code keeps that."""
    return Declaration(f"skimage.{name}", (conditions.BYTE_ORDER,))


MORPHOLOGY = in_package("morphology")
SEGMENTATION = in_package("segmentation")
MEASURE = in_package("measure")

IN_PARTS = "it only calls others, which are counted by themselves"

ODD_CONNECTIVITY = Condition(
    "a connectivity that is no integer from 1 to the number of axes",
    lambda given: (
        np.ndim(steps := given["connectivity"]) == 0
        and steps is not None
        and not (conditions.is_integer(steps) and 1 <= steps <= given.image.ndim)
    ),
)
THIN = Condition("a side of under 3 pixels", lambda given: min(given.image.shape) < 3)
ODD_TRUE = Difference(
    "a bool image that stores True as a byte other than 1",
    theirs="Computes on the bytes, and keeps them",
    ours="Any byte but 0 is true",
    example="flood(np.uint8([0, 255, 0]).view(bool), 0, tolerance=1)",
    applies=conditions.has_an_odd_true,
)
FOUR_AXES = Difference(
    "labelling more than three axes of numbers",
    theirs="`NotImplementedError`",
    ours="Takes up to 8 axes",
    example="label(np.ones((2, 2, 2, 2), int))",
    applies=lambda given: given.image.ndim > 3 and given.image.dtype.kind != "b",
)
READ_ONLY = Difference(
    "a read-only image",
    theirs="May raise `ValueError`",
    ours="It is only read",
    example="area_opening(np.frombuffer(bytes(9), 'u1').reshape(3, 3), 2)",
    applies=lambda given: not given.image.flags.writeable,
)
NAN = Difference(
    "NaN among the values",
    theirs="Depends on the order of its comparisons, and may crash",
    ours="As in gpumorph's own operators, but a watershed labels NaN, after all numbers",
    example="local_maxima(np.array([1, np.nan, 3, 2, np.nan, 5]))",
    applies=conditions.has_nan,
)
LONG_INTEGERS = Difference(
    "64-bit integers that a double cannot hold",
    theirs="Rounded through a double, or refused",
    ours="Exact",
    example="h_maxima(np.array([0, 5, 4, 9, 0]) + 2**60, 3)",
    applies=conditions.has_long_integers,
)


def _is_lopsided(given: Given) -> bool:
    if given["offset"] is not None:
        return True
    cells = given["connectivity"] if given["footprint"] is None else given["footprint"]
    if cells is None or np.ndim(cells) == 0:
        return False
    cells = np.asarray(cells) != 0
    is_symmetric = cells.shape == (3,) * cells.ndim and np.array_equal(cells, np.flip(cells))
    return not (is_symmetric and cells.flat[cells.size // 2])


LOPSIDED = Difference(
    "a neighbourhood that is asymmetric, wider than 3, off centre or without its centre",
    theirs="May drop a neighbour, depend on the order of the scan, or refuse an `offset`",
    ours="Every neighbour counts",
    example="flood(np.ones((3, 3)), (1, 1), footprint=np.array([[0, 1, 0], [0] * 3, [0, 1, 0]]))",
    applies=_is_lopsided,
)
