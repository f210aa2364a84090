"""A step of a plan, as the planner, the executor and the Dask wrapper see it."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np

from gpumorph.planning.offer import Offer
from gpumorph.planning.small import SizeClass


class Rows(NamedTuple):
    """How a step's CPU kernel fares on short rows. `slabs` transposes images that have them."""

    # On rows shorter than this, transposing was measured to pay.
    short: int
    # Whether `short` is in bytes rather than pixels.
    in_bytes: bool = False
    # With several channels but fewer than this, a row counts only as long as its channels.
    lanes: int = 0
    # With at least this many channels, values no longer flow along a row within a machine word.
    word: int = 0
    # Whether the kernel cannot use vectors at all, in the image's present order of axes.
    is_scalar: bool = False


class Extra(NamedTuple):
    """A second result, such as indices or a count."""

    shape: tuple[int, ...]
    dtype: np.dtype


@dataclass(frozen=True, eq=False, kw_only=True)
class Step:
    """One primitive with its options, which a subclass adds as fields.

    Every default is the safe one: a step that sees the whole image, as it lies.
    """

    sources: tuple[int, ...]  # the numbers of its operands
    dtype: np.dtype  # of its result

    # The module that runs the step, within each backend's package.
    primitive: ClassVar[str]
    # Of a plan's steps, the one with the highest precedence does most of the work.
    precedence: ClassVar[int] = 0
    # Whether the step works pixel by pixel, and so may write over an operand.
    in_place: ClassVar[bool] = False
    # Whether a result of the image's dtype is of its kind too, and takes its byte order.
    keeps_kind: ClassVar[bool] = True
    # Whether the step gives distances, which do not follow the pixels' values and have no gradient.
    measures: ClassVar[bool] = False

    @property
    def module(self) -> str:
        """The module that runs the step on arrays in memory. Each method may have its own."""
        return self.primitive

    @property
    def name(self) -> str:
        """A word for the step in the names of Dask's tasks."""
        return self.primitive.rpartition(".")[2]

    @property
    def algorithm(self) -> str:
        """What `Plan.method` says if this is the main step."""
        return self.name

    def describe(self, operands: list[str]) -> str:
        """Return the step's line in a printed plan, given the names of its operands."""
        return f"{self.name} of {' and '.join(operands)}"

    def extra(self, shape: tuple[int, ...]) -> Extra | None:
        """Describe its second result for an image of this shape, if it has one."""
        return None

    def reach(self, ndim: int) -> tuple[int, ...] | None:
        """Return how far the step sees along each axis, or None if that has no bound.

        On Dask, a step with a bound runs on chunks with a halo. Any other step needs a module in
        `backend/chunked/`.
        """
        return None

    @property
    def wraps(self) -> bool:
        """Whether the step sees round the border, to the opposite side of the image."""
        return False

    @property
    def is_exact(self) -> bool:
        """Whether all backends give the same bits, rather than agreeing only to rounding."""
        return True

    @property
    def may_refuse(self) -> bool:
        """Whether some pixel's value could make the step raise an error."""
        return False

    def for_chunk(self, shape: tuple[int, ...], offer: Offer) -> Self:
        """Return the step for a chunk of the image."""
        return self

    def for_any_shape(self, size_class: SizeClass) -> Self | None:
        """Return a step that serves every image of the class on the CPU, or None if none does."""
        return None

    @property
    def spans(self) -> set[int]:
        """The axes along which the step works. Only a step that has `rows` needs to say."""
        return set()

    def rows(self, shape: tuple[int, ...]) -> Rows | None:
        """Say when transposing the image pays for this step. None means never."""
        return None

    @property
    def passes_in_strips(self) -> int:
        """How many images the step writes, or 0 if it cannot run strip by strip on the CPU."""
        return 0
