"""The flat operators with heights for each channel, which `gpumorph.torch.Morphology` calls.

Exported PyTorch programs store the name of `by_channel` and those of its parameters.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpumorph import validation
from gpumorph.calls import checks, operands
from gpumorph.calls.function import Function
from gpumorph.calls.job import Job
from gpumorph.calls.operands import Operand
from gpumorph.footprints.footprint import Footprint
from gpumorph.libraries.interface import Arguments, ResultType
from gpumorph.operators import flat

OPERATORS = {
    function.__name__: function
    for function in (
        flat.erode,
        flat.dilate,
        flat.opening,
        flat.closing,
        flat.white_tophat,
        flat.black_tophat,
        flat.gradient,
    )
}


def _translate(
    image: Operand, footprint: Footprint, *, heights: Operand, operator: str, batch_axes: int = 1
) -> Job:
    """Plan the operator of this name for an image of (*batch, channels, ...)."""
    received = operands.image("image", image)
    _check(received.shape, received.dtype, heights.shape, footprint, batch_axes)
    function = vars(OPERATORS[validation.choice("operator", operator, OPERATORS)])["_function"]
    axes = range(batch_axes + 1, received.ndim)
    return function.translate(
        received, footprint, heights=operands.ChannelHeights(*heights), axes=axes
    )


def _check(
    shape: tuple[int, ...],
    dtype: np.dtype,
    heights_shape: tuple[int, ...],
    footprint: Footprint,
    batch_axes: int,
) -> None:
    """Refuse an image and heights that do not suit each other or the footprint."""
    if heights_shape[1:] != footprint.shape:
        lengths = ", ".join(map(str, footprint.shape))
        raise ValueError(f"heights must have the shape (channels, {lengths}), got {heights_shape}")
    channels = heights_shape[0]
    if len(shape) != batch_axes + 1 + footprint.ndim or shape[batch_axes] != channels:
        spatial = ", ".join(["n"] * footprint.ndim)
        raise ValueError(
            f"image must have the shape (batch, {channels}, {spatial}), since the layer has "
            f"channels={channels} and a {footprint.ndim}-D footprint; got {shape[batch_axes - 1 :]}"
        )
    checks.check_float_image(dtype)


class _ByChannel(Function):
    """Its heights are always gathered, so that new values need no new plan."""

    def gathers_heights(self, heights: Any, others: Sequence[Any]) -> bool:
        return True

    def batched(self, given: Arguments, rank: int) -> Arguments:
        return given | {"batch_axes": given.get("batch_axes", 1) + 1}

    # A trial's image has one pixel, and so too few channels to be called.

    def results(self, trial: Arguments, shape: tuple[Any, ...]) -> list[ResultType]:
        dtype = trial["image"].dtype
        _check(shape, dtype, trial["heights"].shape, trial["footprint"], trial.get("batch_axes", 1))
        return [ResultType(shape, dtype)]

    def has_gradient(self, trial: Arguments) -> bool:
        return True


_function = _ByChannel(_translate, ("image",), ())
_function.name = f"{__name__}:by_channel"
by_channel = _function.public()
