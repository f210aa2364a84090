"""``skimage.measure``: the names listed here are gpumorph's, and the rest scikit-image's."""

from gpumorph import handover
from gpumorph.skimage._impl.properties import regionprops, regionprops_table
from gpumorph.skimage._impl.regions import label

__all__ = [
    "label",
    "regionprops",
    "regionprops_table",
]

__getattr__, __dir__ = handover.the_rest("skimage.measure", globals())
