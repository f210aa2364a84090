"""Other libraries' calls on a GPU that give the same results as some of the workloads."""

import functools
import importlib
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

import gpumorph as gm
from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.check import comparing
from gpumorph.check.workload import Inputs, Workload

if TYPE_CHECKING:
    import torch

_TOLERANCE = 1e-6  # The peers' distances are rounded in another way.


class Unavailable(Exception):
    """The library is not installed, or cannot use the GPU."""


class PeerCall(NamedTuple):
    function: str  # with the full name of its module
    options: dict[str, Any]

    def imported(self) -> Callable[..., Any]:
        path, _, name = self.function.rpartition(".")
        try:
            return getattr(importlib.import_module(path), name)
        except ImportError as error:
            raise Unavailable(str(error)) from error

    def prepared(self, inputs: Inputs) -> Callable[[], Any]:
        """Return the call, with all its arrays where the inputs are."""
        if self.function.startswith("torch."):
            inputs = (_as_batch_of_tensors(inputs[0]),)
        options = dict(self.options)
        for keyword, value in options.items():
            if isinstance(value, gm.Footprint):
                options[keyword] = arrays.beside(np.asarray(value), inputs[0])
        return functools.partial(self.imported(), *inputs, **options)


def difference(workload: Workload, theirs: Any, ours: Array) -> str:
    """Describe how a peer's result differs from ours, apart from its dtype and its numbering."""
    if isinstance(theirs, tuple):
        theirs = theirs[0]  # cupyx's `label` returns the count too.
    if hasattr(theirs, "cpu"):
        # PyTorch returns a batch of one image with one channel.
        theirs = theirs[0, 0].cpu().numpy()
    theirs = arrays.to_numpy(theirs)
    if workload.operator is gm.label:
        # Labelling the peer's labels again numbers them in our order.
        theirs = gm.label(theirs, connectivity=1)
    return comparing.difference(theirs.astype(ours.dtype), ours, _TOLERANCE)


def _as_batch_of_tensors(image: Array) -> "torch.Tensor":
    """Return the image as pooling takes it: a batch of one image with one channel."""
    import torch

    if arrays.on_device(image) and not torch.cuda.is_available():
        raise Unavailable("this PyTorch cannot use a GPU")
    return torch.from_dlpack(image)[None, None]


def _cupyx(name: str, **options: Any) -> PeerCall:
    return PeerCall(f"cupyx.scipy.ndimage.{name}", options)


def _cucim(name: str, **options: Any) -> PeerCall:
    return PeerCall(f"cucim.skimage.{name}", options)


def _pooling(side: int) -> PeerCall:
    options = {"kernel_size": side, "stride": 1, "padding": side // 2}
    return PeerCall("torch.nn.functional.max_pool2d", options)


# For each peer, this maps the name of a workload to the peer's call with the same result.
CALLS = {
    "cupyx": {
        "erode, box 3": _cupyx("grey_erosion", size=3),
        "erode, box 51": _cupyx("grey_erosion", size=51),
        "erode, box 200x1": _cupyx("grey_erosion", size=(200, 1)),
        "erode, disk 10": _cupyx("grey_erosion", footprint=gm.disk(10)),
        "erode, disk 40": _cupyx("grey_erosion", footprint=gm.disk(40)),
        "dilate, box 3": _cupyx("grey_dilation", size=3),
        "dilate, box 15": _cupyx("grey_dilation", size=15),
        "dilate, disk 6": _cupyx("binary_dilation", structure=gm.disk(6)),
        "opening, disk 5": _cupyx("grey_opening", footprint=gm.disk(5)),
        "opening, cube 3": _cupyx("grey_opening", size=3),
        "opening, ball 3": _cupyx("grey_opening", footprint=gm.ball(3)),
        "closing, disk 5": _cupyx("grey_closing", footprint=gm.disk(5)),
        "gradient, box 3": _cupyx("morphological_gradient", size=3),
        "black_tophat, box 15": _cupyx("black_tophat", size=15),
        "white_tophat, box 61x45": _cupyx("white_tophat", size=(61, 45)),
        "fill_holes, mask": _cupyx("binary_fill_holes"),
        "label, cross": _cupyx("label"),
        "distance_transform": _cupyx("distance_transform_edt", float64_distances=False),
        "median_filter, box 3": _cupyx("median_filter", size=3, mode="nearest"),
        "median_filter, box 5": _cupyx("median_filter", size=5, mode="nearest"),
        "median_filter, box 15": _cupyx("median_filter", size=15, mode="nearest"),
    },
    "max_pool2d": {
        "dilate, box 3": _pooling(3),
        "dilate, box 15": _pooling(15),
    },
    "cuCIM": {
        "erode, box 3": _cucim("morphology.erosion", footprint=gm.box(3, 3)),
        "erode, box 51": _cucim("morphology.erosion", footprint=gm.box(51, 51)),
        "erode, disk 10": _cucim("morphology.erosion", footprint=gm.disk(10)),
        "opening, disk 5": _cucim("morphology.opening", footprint=gm.disk(5)),
        "reconstruct, domes": _cucim("morphology.reconstruction"),
        "isotropic_erode, radius 10": _cucim("morphology.isotropic_erosion", radius=10),
        "label, cross": _cucim("measure.label", connectivity=1),
        "remove_small_holes": _cucim("morphology.remove_small_holes", max_size=29),
        "label_boundaries": _cucim("segmentation.find_boundaries"),
        "thin": _cucim("morphology.thin"),
        "median_filter, box 3": _cucim("filters.median", footprint=gm.box(3, 3)),
        "median_filter, box 5": _cucim("filters.median", footprint=gm.box(5, 5)),
        "median_filter, box 15": _cucim("filters.median", footprint=gm.box(15, 15)),
    },
}
