"""The step that measures labels. Its result is a table, and no image."""

from dataclasses import dataclass
from functools import cached_property

from gpumorph.planning.step import Step

# Each property, with the sums that it is made of. `gpumorph.backend.shared.tables` explains those.
OF_SHAPES = {
    "size": (),
    "box": ("low", "high"),
    "centroid": ("centre",),
    "covariance": ("centre", "scatter"),
    "perimeter": ("perimeter",),
    "convex_size": ("runs",),
}
OF_IMAGES = {
    "min": ("min",),
    "max": ("max",),
    "argmin": ("min", "argmin"),
    "argmax": ("max", "argmax"),
    "sum": ("sum",),
    "mean": ("sum",),
    "std": ("sum", "level", "squares"),
    "weighted_centroid": ("sum", "moment"),
}
# The drop-ins' variance is made of this, since squaring a root would round twice.
OF_VALUES = OF_IMAGES | {"squares": OF_IMAGES["std"]}
IN_A_PLANE = "perimeter", "convex_size"


@dataclass(frozen=True, eq=False, kw_only=True)
class Measure(Step):
    """Its modules have `table`, which takes the labels and an image with its channels last."""

    properties: tuple[str, ...]
    sampling: tuple[float, ...]
    zeros: bool  # whether 0 is a label too

    primitive = "measure.table"
    precedence = 1

    @property
    def name(self) -> str:
        return "measure"

    def describe(self, operands: list[str]) -> str:
        return f"measure {', '.join(self.properties)} of the labels in {' with '.join(operands)}"

    @cached_property
    def sums(self) -> frozenset[str]:
        return frozenset(part for name in self.properties for part in (OF_SHAPES | OF_VALUES)[name])

    @cached_property
    def reads_image(self) -> bool:
        return any(name in OF_VALUES for name in self.properties)
