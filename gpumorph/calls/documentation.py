"""The parts of docstrings that several operators share."""

import inspect
import re
from collections.abc import Callable
from typing import Any, TypeVar

Documented = TypeVar("Documented", bound=Callable[..., Any])

# A line of a docstring that holds only "{name}" stands for the part of that name.
_PLACEHOLDER = re.compile(r"^\{(\w+)\}$", re.MULTILINE)

_PARTS = {
    "image": """image : array
    Bool, integer or float, with 1 to 8 axes. It is never changed.""",
    "footprint": """footprint : Footprint or array_like, optional
    Non-zero cells are in. scikit-image's sequences are accepted. None is the cross.""",
    "axes": """axes : int or sequence of int, optional
    The axes to work along, one for each axis of a footprint. The others are a batch.""",
    "where": """backend : {"auto", "cuda", "cpu", "reference"}, optional
    Where to compute; by default, where the image lives. "auto" gives a host image to whichever of
    the CPU and the GPU should finish first.
out : array, optional
    Takes the result. It may be strided, and may be an input.""",
    "how": """method : str
    Forces an algorithm. It changes the time and never the result.
{where}""",
    "nan_policy": """nan_policy : {"propagate", "omit"}
    Whether a NaN in the window makes the result NaN, or is skipped.""",
    "border": """mode : {"ignore", "constant", "nearest", "reflect", "mirror", "wrap"}
    What lies beyond the border. Under "ignore" it takes no part; the rest are SciPy's.
cval : number
    The value beyond the border under "constant".
{nan_policy}""",
    "parameters": """Parameters
----------
{image}
{footprint}
heights : array_like, optional
    In the shape of the footprint, which must have none of its own. Erosion subtracts them and
    dilation adds them. They are read at each call, and may be traced or require grad.
iterations : int
    How often each erosion and each dilation is applied.
{axes}
{border}
{how}""",
    "pair": """marker, mask : array
    Of equal shape and dtype. The marker is first clipped to the mask. A pixel that is NaN in
    either is a wall, and NaN in the result.""",
    "either": """a, b : array
    Of equal shape and dtype, on one device. One may be a number, at which the other is clipped.""",
    "connected": """connectivity : int or Footprint or array_like, optional
    From 1 (the cross) to the number of axes (the box, which None stands for), or a flat
    footprint, to which the origin is added.
{axes}
{how}""",
    "labels": """labels : array
    Bool or integer, with 0 as the background. It is never changed.""",
    "joined": """connectivity : int or Footprint or array_like, optional
    From 1 (the cross) to the number of axes (the box, which None stands for), or a symmetric
    footprint.
{axes}
{where}""",
    "h": """h : number
    Above 0. It is rounded up for integer images, and to the image's dtype for floats.""",
    "h_extended": """h : number
    At least 0. It is rounded down for integer images, and to the image's dtype for floats.""",
    "sampling": """sampling : number or sequence of numbers, optional
    The spacing of the pixels along each of `axes`; 1 by default.""",
    "isotropic": """Parameters
----------
image : array
    Non-zero is foreground.
radius : number
    A pixel is within it if ``distance**2 <= radius**2 * (1 + 1e-12)``.
{sampling}
{axes}
{how}

{marks}""",
    "returns": """Returns
-------
array
    With the image's array type, device, shape and dtype.""",
    "marks": """Returns
-------
array of bool
    With the image's array type, device and shape.""",
}


def documented(function: Documented) -> Documented:
    """Replace each line of the docstring that names a shared part in braces by that part."""
    function.__doc__ = _filled(inspect.cleandoc(function.__doc__ or ""))
    return function


def _filled(text: str) -> str:
    """Fill in the placeholders of a text, and the placeholders within the parts."""
    return _PLACEHOLDER.sub(lambda match: _filled(_PARTS[match[1]]), text)
