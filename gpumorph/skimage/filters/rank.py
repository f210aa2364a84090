"""``skimage.filters.rank``: the names listed here are gpumorph's, and the rest scikit-image's."""

from gpumorph import handover
from gpumorph.skimage._impl.ranks import gradient, maximum, mean, median, minimum, percentile, sum

__all__ = ["gradient", "maximum", "mean", "median", "minimum", "percentile", "sum"]

__getattr__, __dir__ = handover.the_rest("skimage.filters.rank", globals())
