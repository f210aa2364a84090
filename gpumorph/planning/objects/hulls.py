"""The step that fills convex hulls in a plane. Only the backends on the host have it."""

from dataclasses import dataclass
from typing import Self

from gpumorph.planning.pointwise import BOOL
from gpumorph.planning.recipe import Value, add
from gpumorph.planning.small import SizeClass
from gpumorph.planning.step import Step


@dataclass(frozen=True, eq=False, kw_only=True)
class Hulls(Step):
    """Marks the pixels within any label's convex hull. A mask counts as one label.

    A hull is that of the middles of the pixels' sides. It holds the pixels whose centres lie in it
    or on it.
    """

    primitive = "objects.hulls"
    keeps_kind = False

    def for_any_shape(self, size_class: SizeClass) -> Self:
        return self


def filled_hulls(labels: Value, _options: object) -> Value:
    """Add the hulls to a recipe."""
    return add(Hulls, labels, dtype=BOOL)
