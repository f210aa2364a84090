"""The steps that measure a crop whose labels are small numbers, and so can be a table's rows.

Listing, sorting and merging, as `Measure` does, would take ten times as long as reading a crop's
pixels. These steps run on the host. Their table has no rows if the crop does not suit them.
"""

from dataclasses import dataclass
from typing import Self

from gpumorph.planning.small import SizeClass
from gpumorph.planning.step import Step

ROWS = 128  # The labels from 0 to ROWS - 1 have a row.
MAX_RANK = 3

# The columns of a tally. "squares" sums the squared differences from the mean, and the positions
# are flat indices.
COLUMNS = ("size", "sum", "squares", "min", "max", "argmin", "argmax")


@dataclass(frozen=True, eq=False, kw_only=True)
class Boxes(Step):
    """Finds the bounding boxes of a crop's labels.

    The result has a row for each label from 0 to the greatest, with a start and a stop for each of
    three axes. A crop of fewer axes counts as having leading axes of length 1. An absent label has
    zeros.
    """

    primitive = "measure.boxes"
    keeps_kind = False

    def for_any_shape(self, size_class: SizeClass) -> Self:
        return self


@dataclass(frozen=True, eq=False, kw_only=True)
class Tally(Step):
    """Finds the sums and extremes of a crop's labels.

    The operands are the labels and an image of finite values. The result has `ROWS` rows of
    `COLUMNS`.
    """

    has_squares: bool  # If False, the column "squares" is left at 0.

    primitive = "measure.tally"
    keeps_kind = False

    def for_any_shape(self, size_class: SizeClass) -> Self:
        return self
