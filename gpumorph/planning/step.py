"""A step of a plan, as the planner, the executor and the Dask wrapper see it."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import numpy as np


class Rows(NamedTuple):
    """How a step's CPU kernel fares on short rows. `slabs` transposes images that have them."""

    short: int  # Below this length, transposing was measured to pay.
    in_bytes: bool = False  # whether that length is in bytes rather than pixels
    lanes: int = 0  # It is no better off with fewer channels than this, however long the row.
    word: int = 0  # Nothing flows along a row that has this many channels.
    is_scalar: bool = False  # It cannot use vectors at all as the image lies.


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

    # The module that runs it, within each backend's package.
    primitive: ClassVar[str]
    # Of a plan's steps, the highest in this order does most of the work.
    precedence: ClassVar[int] = 0
    # Whether it works pixel by pixel, and so may write over an operand.
    in_place: ClassVar[bool] = False
    # Whether a result of the image's dtype is of its kind too, and takes its byte order.
    keeps_kind: ClassVar[bool] = True
    # Whether it gives distances, which do not follow the pixels' values and so have no gradient.
    measures: ClassVar[bool] = False

    @property
    def module(self) -> str:
        """The module that runs it in memory, where each method may have its own."""
        return self.primitive

    @property
    def name(self) -> str:
        """A word for it in the names of Dask's tasks."""
        return self.primitive.rpartition(".")[2]

    @property
    def algorithm(self) -> str:
        """What `Plan.method` says of it."""
        return self.name

    def describe(self, operands: list[str]) -> str:
        """Return its line in a printed plan."""
        return f"{self.name} of {' and '.join(operands)}"

    def extra(self, shape: tuple[int, ...]) -> Extra | None:
        """Describe its second result for an image of this shape, if it has one."""
        return None

    def reach(self, ndim: int) -> tuple[int, ...] | None:
        """Return how far it sees along each axis, or None if that has no bound.

        On Dask, a step with a bound runs on chunks with a halo. Any other needs its module there.
        """
        return None

    @property
    def wraps(self) -> bool:
        """Whether it sees round the border."""
        return False

    def for_chunk(self, shape: tuple[int, ...], backend: str) -> Self:
        """Return the step for a chunk of the image."""
        return self

    def for_any_shape(self, longest: int) -> Self | None:
        """Return a step for all small images on the CPU, if no window is longer than `longest`."""
        return None

    @property
    def spans(self) -> set[int]:
        """The axes along which it works, if it has `rows`."""
        return set()

    def rows(self, shape: tuple[int, ...]) -> Rows | None:
        """Say when transposing the image pays for it. With None it never does."""
        return None

    @property
    def passes_in_strips(self) -> int:
        """How many images it writes if it can run strip by strip on the CPU, and else 0."""
        return 0
