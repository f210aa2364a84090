"""``skimage.util``: the names listed here are gpumorph's, and the rest scikit-image's."""

from gpumorph import handover
from gpumorph.skimage._impl.mapping import map_array

__all__ = ["map_array"]

__getattr__, __dir__ = handover.the_rest("skimage.util", globals())
