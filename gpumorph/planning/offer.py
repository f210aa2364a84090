"""What a backend offers the planner: its methods, their prices, and its shortcuts.

The planner knows no backend by name. Each has a file `offer.py` with one `Offer`.
"""

import enum
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpumorph.planning.filters.prices import FilterPrices
from gpumorph.planning.window import Window

# Takes a window, and an image's dtype and shape. Returns the methods of reconstruction that apply,
# each with its reason. "auto" takes the first.
Reconstructions = Callable[[Window, np.dtype, tuple[int, ...]], dict[str, str]]


def usual_reconstructions(
    window: Window, dtype: np.dtype, shape: tuple[int, ...]
) -> dict[str, str]:
    """Return the methods that every backend has for every reconstruction."""
    why = "sweeps do the bulk, and a queue the winding paths"
    return dict.fromkeys(("hybrid", "queue", "sequential"), why)


class Shortcut(enum.Enum):
    """A quicker way that only some backends have. None of them serves a Dask array."""

    ANY_SHAPE = enum.auto()  # One plan serves all small images; see `small`.
    SLABS = enum.auto()  # All steps run on one slab of the image after another; see `slabs`.
    BORDER_SEEDS = enum.auto()  # The flood of a packed mask reads its seeds off the mask's border.
    DOMES = enum.auto()  # An area opening takes the labels of domes, and opens each dome alone.
    LABEL_EROSION = enum.auto()  # The step `Interior` erodes labels in one pass.
    SPARSE_WATERSHED = enum.auto()  # The step `InMask` floods a sparse mask by a heap.


def _always(shape: tuple[int, ...], axes: list[int]) -> bool:
    return True


class PassFormat(NamedTuple):
    """How the passes of a distance transform hold their costs, and their codes of indices.

    The defaults suit every backend, and so are used where chunks may each be on another.
    """

    # Whether the last pass writes its costs to an image, whose dtype must then hold them too.
    stores_last_costs: bool = True
    # Whether each index in a code has whole bits, so that shifts can stand in for divisions.
    has_binary_codes: bool = False
    # Whether the codes lie in memory that is reserved for the planes of indices.
    reserves_planes: bool = False
    # Tells whether passes along these axes of an image of this shape may use 32-bit costs.
    allows_32_bits: Callable[[tuple[int, ...], list[int]], bool] = _always


@dataclass(frozen=True, eq=False, kw_only=True)
class Offer:
    """All that the planner knows of a backend."""

    name: str
    filters: FilterPrices
    reconstructions: Reconstructions = usual_reconstructions
    passes: PassFormat = PassFormat()  # noqa: RUF009
    shortcuts: frozenset[Shortcut] = frozenset()
    # Whether a step may look at the pixels to decide what to do. A tracer cannot record such a
    # step, so a backend for traced arrays has only filters and pointwise steps.
    reads_pixels: bool = True
