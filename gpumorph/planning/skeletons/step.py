"""The step that thins a mask, and the rules by which pixels go."""

import functools
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

import numpy as np

from gpumorph.planning.pointwise import nonzero
from gpumorph.planning.recipe import Value, add
from gpumorph.planning.small import SizeClass
from gpumorph.planning.step import Step

Rule = Literal["guo_hall", "zhang_suen", "curves", "lee"]  # The last runs only on the host.

# In a plane, a pixel's code has a bit for each neighbour, anticlockwise from the east.
AROUND = ((0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1), (1, -1), (1, 0), (1, 1))
# The codes at which scikit-image's two passes depart from Zhang and Suen's print, found by probing.
_DEPARTURES = (
    (5, 13, 20, 22, 24, 48, 52, 54, 65, 80, 88, 96, 112, 129, 192, 193),
    (3, 6, 7, 12, 20, 24, 28, 65, 80, 97, 99, 133, 192, 208),
)

# In a volume, a round takes these sides in turn, each an axis and a direction.
SIDES = ((0, -1), (0, 1), (1, -1), (1, 1), (2, -1), (2, 1))
# A side's voxels go subfield by subfield, in this order. A voxel's subfield is made of the last
# bits of its three indices, so no two voxels of a subfield touch.
SUBFIELDS = (0, 1, 3, 2, 6, 7, 5, 4)
# How far one side sees along each axis: one voxel to choose the candidates, and one more each time
# that the axis's bit changes in that order.
_SIDE_REACH = (2, 3, 5)


def sides_by_lee(depth: int) -> tuple[tuple[int, int], ...]:
    """Return the sides of a volume in scikit-image's order. One plane has no top and no bottom."""
    around = ((1, -1), (1, 1), (2, 1), (2, -1))
    return around if depth == 1 else (*around, (0, 1), (0, -1))


class Thinning(NamedTuple):
    """The options of a thinning. With no number of rounds, it goes on until nothing changes."""

    rule: Rule
    rounds: int | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Thin(Step):
    """Rounds of a rule along the last axes, until nothing changes or there have been so many."""

    rule: Rule
    rounds: int | None

    primitive = "skeletons.thin"
    precedence = 3

    @property
    def module(self) -> str:
        return "skeletons.volume" if self.rule in ("curves", "lee") else "skeletons.plane"

    @property
    def algorithm(self) -> str:
        return self.rule

    def describe(self, operands: list[str]) -> str:
        end = "until stable" if self.rounds is None else f"{self.rounds} times"
        return f"thin {operands[0]} with {self.rule}, {end}"

    def round_reach(self, ndim: int) -> tuple[int, ...]:
        """Return how far one round sees. It is even, so that a halo keeps the subfields."""
        in_a_volume = tuple(len(SIDES) * far for far in _SIDE_REACH)
        in_a_plane = (2, 2)  # one pixel for each of the two passes
        reach = in_a_volume if self.rule == "curves" else in_a_plane
        return (0,) * (ndim - len(reach)) + reach

    def for_any_shape(self, size_class: SizeClass) -> Self:
        return self


def thinned(image: Value, by: Thinning) -> Value:
    """Add to a recipe the thinning of an image's non-zero pixels."""
    mask = nonzero(image)
    return mask if by.rounds == 0 else add(Thin, mask, rule=by.rule, rounds=by.rounds)


@functools.cache
def tables(rule: Rule) -> np.ndarray:
    """Return, for each of a round's two passes in a plane and each code, whether the pixel goes."""
    codes = np.arange(2 ** len(AROUND))
    around = np.array([(codes >> bit) & 1 for bit in range(len(AROUND))], bool)
    return _guo_hall(around) if rule == "guo_hall" else _zhang_suen(around)


def _guo_hall(around: np.ndarray) -> np.ndarray:
    """Return Guo and Hall's tables. `around` has a row for each neighbour, over all codes."""
    east, north_east, north, north_west, west, south_west, south, south_east = around
    sides = around[0::2]
    corners = around[1::2]  # Each follows its side, anticlockwise.
    next_sides = np.roll(sides, -1, axis=0)

    # A pixel may go if its neighbours are one piece, and fill two or three of the four pairs of
    # adjacent cells. Of the two ways to pair the cells, the one with fewer filled pairs counts.
    crossings = (~sides & (corners | next_sides)).sum(axis=0)
    pairs = np.minimum((sides | corners).sum(axis=0), (corners | next_sides).sum(axis=0))
    may_go = (crossings == 1) & (pairs >= 2) & (pairs <= 3)

    stays_in_first = east & (north_east | north | ~south_east)
    stays_in_second = west & (south_west | south | ~north_west)
    return may_go & ~np.array([stays_in_first, stays_in_second])


def _zhang_suen(around: np.ndarray) -> np.ndarray:
    """Return Zhang and Suen's tables, as scikit-image has them. `around` is as for `_guo_hall`."""
    east, north, west, south = around[0::2]

    # A pixel may go if it has from two to six neighbours, which form one arc.
    count = around.sum(axis=0)
    arcs = (~around & np.roll(around, -1, axis=0)).sum(axis=0)
    may_go = (arcs == 1) & (count >= 2) & (count <= 6)

    stays_in_first = east & south & (north | west)
    stays_in_second = north & west & (east | south)
    goes = may_go & ~np.array([stays_in_first, stays_in_second])
    for table, codes in zip(goes, _DEPARTURES, strict=True):
        table[list(codes)] ^= True
    return goes
