"""A layer for PyTorch.

Importing this also registers gpumorph's custom operators, as loading an exported program needs.
"""

import warnings
from collections.abc import Callable
from typing import Any

import torch

from gpumorph import arrays, validation
from gpumorph.calls import checks
from gpumorph.footprints.convert import as_footprint
from gpumorph.libraries.torch import operator as _operator  # noqa: F401
from gpumorph.operators._channels import OPERATORS, by_channel

__all__ = ["Morphology"]

_MAX_FOOTPRINT_RANK = arrays.MAX_RANK - 2  # An image also has a batch and channels.


class Morphology(torch.nn.Module):
    """A flat operator with trained heights for each channel.

    It takes float images of (batch, channels, ...), with one further axis for each of the
    footprint's. Beyond the border, nothing takes part.

    Parameters
    ----------
    operator : function
        One of `erode`, `dilate`, `opening`, `closing`, `white_tophat`, `black_tophat` and
        `gradient`.
    footprint : Footprint or array_like
        With no heights of its own.
    channels : int
        How many channels an image has.
    device, dtype : optional
        Those of the heights, as for PyTorch's own layers.

    Attributes
    ----------
    heights : torch.nn.Parameter
        Of shape ``(channels, *footprint.shape)``, and at first zero. Cells outside the mask are
        ignored.

    Examples
    --------
    >>> import torch
    >>> from gpumorph.torch import Morphology
    >>> layer = Morphology(gm.dilate, gm.box(3))
    >>> layer(torch.tensor([[[0.0, 9, 0, 0]]])).sum().backward()
    >>> layer.heights.grad
    tensor([[1., 1., 2.]])
    """

    def __init__(
        self,
        operator: Callable[..., Any],
        footprint: Any,
        channels: int = 1,
        *,
        device: Any = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        super().__init__()
        if not any(operator is known for known in OPERATORS.values()):
            names = ", ".join(f"gm.{name}" for name in OPERATORS)
            raise ValueError(f"operator must be one of the functions {names}; got {operator!r}")
        if footprint is None:
            raise TypeError("footprint must be given, since it tells how many axes an image has")
        if hint := checks.read_as_mask(footprint):  # PyTorch's own layers take sizes here.
            warnings.warn(f"footprint {footprint} {hint}", stacklevel=2)

        # Pickled models store these attributes by their names.
        self._operator_name = operator.__name__
        self.footprint = checks.without_heights(as_footprint(footprint, ndim=0))
        self.channels = validation.integer("channels", channels, 1)
        if self.footprint.ndim > _MAX_FOOTPRINT_RANK:
            raise ValueError(
                f"footprint must have at most {_MAX_FOOTPRINT_RANK} axes, got {self.footprint.ndim}"
            )
        shape = (self.channels, *self.footprint.shape)
        self.heights = torch.nn.Parameter(torch.zeros(shape, device=device, dtype=dtype))

    @property
    def operator(self) -> Callable[..., Any]:
        """The function that the layer applies."""
        return OPERATORS[self._operator_name]

    def reset_parameters(self) -> None:
        """Set the heights to zero, as is needed after ``to_empty``."""
        torch.nn.init.zeros_(self.heights)

    def forward(self, image: torch.Tensor) -> torch.Tensor:
        """Apply the operator to each channel, with that channel's heights."""
        return by_channel(image, self.footprint, heights=self.heights, operator=self._operator_name)

    def extra_repr(self) -> str:
        return f"{self._operator_name}, {self.footprint!r}, channels={self.channels}"
