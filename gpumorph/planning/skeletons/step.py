"""The step that thins a mask, and the rules by which pixels go."""

import functools
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from gpumorph.planning.pointwise import nonzero
from gpumorph.planning.recipe import Value, add
from gpumorph.planning.step import Step

Rule = Literal["guo_hall", "zhang_suen", "curves", "lee"]  # The last runs only on the host.

# In a plane, a pixel's code has a bit for each neighbour, anticlockwise from the east.
AROUND = ((0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1), (1, -1), (1, 0), (1, 1))
# The codes at which scikit-image's two passes depart from Zhang and Suen's print, found by probing.
_DEPARTURES = (
    (5, 13, 20, 22, 24, 48, 52, 54, 65, 80, 88, 96, 112, 129, 192, 193),
    (3, 6, 7, 12, 20, 24, 28, 65, 80, 97, 99, 133, 192, 208),
)

# In a volume, a round takes these sides in turn, each an axis and a way.
SIDES = ((0, -1), (0, 1), (1, -1), (1, 1), (2, -1), (2, 1))
# A side's voxels go by these subfields: the last bits of their three indices. No two of one touch.
SUBFIELDS = (0, 1, 3, 2, 6, 7, 5, 4)
# So a side sees one voxel along an axis, and one more each time that the axis's bit changes.
_SEEN = (2, 3, 5)


def sides_by_lee(depth: int) -> tuple[tuple[int, int], ...]:
    """Return the sides of a volume in scikit-image's order. One plane has no top and no bottom."""
    around = ((1, -1), (1, 1), (2, 1), (2, -1))
    return around if depth == 1 else (*around, (0, 1), (0, -1))


class Thinning(NamedTuple):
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
        seen = tuple(len(SIDES) * far for far in _SEEN) if self.rule == "curves" else (2, 2)
        return (0,) * (ndim - len(seen)) + seen

    def for_any_shape(self, longest: int) -> Self:
        return self


def thinned(image: Value, by: Thinning) -> Value:
    mask = nonzero(image)
    return mask if by.rounds == 0 else add(Thin, mask, rule=by.rule, rounds=by.rounds)


@functools.cache
def tables(rule: Rule) -> np.ndarray:
    """Return, for each of a round's two passes in a plane and each code, whether the pixel goes."""
    x: list[Any] = [(np.arange(256) >> bit % 8 & 1).astype(bool) for bit in range(9)]
    if rule == "guo_hall":
        crossings = sum(~x[i] & (x[i + 1] | x[i + 2]) for i in range(0, 8, 2))
        pairs = np.min([sum(x[i] | x[i + 1] for i in range(at, 8, 2)) for at in (0, 1)], axis=0)
        able = (crossings == 1) & (pairs >= 2) & (pairs <= 3)
        return np.array([able & ~(x[i] & (x[i + 1] | x[i + 2] | ~x[(i + 7) % 8])) for i in (0, 4)])
    count = sum(x[:8])
    rises = sum(~x[i] & x[i + 1] for i in range(8))
    able = (rises == 1) & (count >= 2) & (count <= 6)
    (east, north, west, south) = x[:8:2]
    goes = able & ~np.array([east & south & (north | west), north & west & (east | south)])
    for table, codes in zip(goes, _DEPARTURES, strict=True):
        table[list(codes)] ^= True
    return goes
