"""The steps of finding peaks, other than filters. They run on the host, on up to three axes."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gpumorph.planning.small import SizeClass
from gpumorph.planning.step import Step

MAX_RANK = 3

# What `LabelPeaks` says of a pixel. A label is flat if all its pixels are peaks, and it has at
# least LEAST_FLAT_SIZE of them.
NO_PEAK, PEAK, PEAK_OF_A_FLAT_LABEL, UNDECIDED = range(4)
LEAST_FLAT_SIZE = 3

# So many comparisons of two pixels take as long as filtering one small label by itself.
COMPARISONS_PER_LABEL = 2**14


@dataclass(frozen=True, eq=False, kw_only=True)
class LabelPeaks(Step):
    """Marks the pixels that no pixel of the same label exceeds at the given offsets.

    The operands are the image and the labels. An offset that would leave a label's box stops at the
    side of the box. A backend may give up on a label that needs many comparisons, as a plateau
    does. It then marks all the label's pixels as `UNDECIDED`.
    """

    offsets: np.ndarray  # a row for each neighbour

    primitive = "measure.label_peaks"
    keeps_kind = False

    def for_any_shape(self, size_class: SizeClass) -> Self:
        return self


@dataclass(frozen=True, eq=False, kw_only=True)
class Spaced(Step):
    """Tells which points stay, if each point that stays removes the later ones that are too near.

    The operand has a row for each point: the coordinates, and then a group. The points of a group
    are consecutive, and points of different groups do not compete.
    """

    spacing: int  # Points that are this far apart are not too near.
    norm: float  # 1, 2 or infinity

    primitive = "measure.spaced"
    keeps_kind = False

    def for_any_shape(self, size_class: SizeClass) -> Self:
        return self
