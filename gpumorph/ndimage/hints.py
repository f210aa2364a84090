"""The types of SciPy's arguments."""

from typing import Any, Literal, TypeAlias

from numpy.typing import ArrayLike

Mode: TypeAlias = Literal[
    "reflect", "constant", "nearest", "mirror", "wrap", "grid-mirror", "grid-constant", "grid-wrap"
]
Modes: TypeAlias = Mode | list[Mode] | tuple[Mode, ...]  # one for all axes, or one for each
PerAxis: TypeAlias = ArrayLike  # one number for all axes, or one for each
Cells: TypeAlias = ArrayLike  # a footprint or a structure
# A dtype, or anything with a shape that can be assigned to, such as a dataset in a file
Output: TypeAlias = Any
