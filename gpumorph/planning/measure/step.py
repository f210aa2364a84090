"""The step that measures labels. Its result is a table rather than an image."""

from dataclasses import dataclass

from gpumorph.loading import cached_property
from gpumorph.planning.step import Step

# The sums that each property is made of, which `gpumorph.backend.shared.tables` explains.
OF_SHAPES = {
    "size": (),
    "box": ("low", "high"),
    "centroid": ("centre",),
    "covariance": ("centre", "scatter"),
    "perimeter": ("perimeter",),
    "convex_size": ("runs",),
    "volume": (),
    "surface": ("exits",),
    "axis_lengths": ("centre", "scatter"),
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
# The drop-ins' variance is made from "squares", since squaring "std" would round twice.
OF_VALUES = OF_IMAGES | {"squares": OF_IMAGES["std"]}
IN_A_PLANE = ("perimeter", "convex_size")  # These properties need two axes.
# So many of the last axes of these properties have an entry for each axis of the labels.
BY_AXIS = dict.fromkeys(("box", "centroid", "argmin", "argmax", "weighted_centroid"), 1)
BY_AXIS["covariance"] = 2
# The numbers of axes that a property allows, unless it allows any.
RANKS = dict.fromkeys(IN_A_PLANE, (2,)) | {"surface": (2, 3)}

# A pixel's share of a perimeter depends on whether its neighbours are on the rim, and so on theirs.
RIM_MARGIN = 2
OF_NEIGHBOURS = frozenset({"perimeter", "exits"})  # The sums for which a chunk needs that margin.


def properties_in(rank: int) -> list[str]:
    """Return the public properties that are defined for labels with so many axes."""
    return [name for name in OF_SHAPES | OF_IMAGES if name not in RANKS or rank in RANKS[name]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Measure(Step):
    """Measures properties of each label.

    Its module in a backend has the function `table`, which takes the labels and an image with its
    channels last. The first `batch_rank` axes of both are a batch, whose images are called frames.
    Each frame has rows of its own, and positions count from its corner.
    """

    properties: tuple[str, ...]
    sampling: tuple[float, ...]
    zeros: bool  # whether 0 is a label too, which it never is in a batch
    batch_rank: int = 0

    primitive = "measure.table"
    precedence = 1

    @property
    def name(self) -> str:
        return "measure"

    def describe(self, operands: list[str]) -> str:
        where = "each image of " * (self.batch_rank > 0) + " with ".join(operands)
        return f"measure {', '.join(self.properties)} of the labels in {where}"

    @cached_property
    def sums(self) -> frozenset[str]:
        """The columns that a backend must find for the properties."""
        made_of = OF_SHAPES | OF_VALUES
        columns = frozenset(column for name in self.properties for column in made_of[name])
        return columns | {"frame"} if self.batch_rank else columns

    def frame_of(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """Return the shape of one frame of labels. Labels with no batch are one frame."""
        return shape[self.batch_rank :]

    @cached_property
    def reads_image(self) -> bool:
        """Whether any property depends on the values of an image."""
        return any(name in OF_VALUES for name in self.properties)
