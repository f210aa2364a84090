"""Recognising a call that has been checked and planned before.

On an image of 512x512, checking and planning take as long as the kernel. Both depend only on the
arguments' values and on a description of the images, so a loop over tiles needs them once.
"""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np

from gpumorph import arrays, settings
from gpumorph.footprints.footprint import Footprint
from gpumorph.planning.plan import Plan

_IMMUTABLE = frozenset((int, float, bool, str, type(None), type))
_MAX_CELLS, _MAX_CALLS = 2**16, 64


def key(images: int, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Hashable | None:
    """Return all that decides a call's plan, or None unless the call is a plain one.

    The first `images` arguments are images. Types are part of the key, since 1 == 1.0 == True.
    """
    if len(args) < images or kwargs.get("out") is not None:
        return None
    parts: list[Any] = [settings.default_backend(), *kwargs]
    for image in args[:images]:
        if not (type(image) is np.ndarray or arrays.on_device(image)):
            return None
        if not (image.flags.c_contiguous and image.size):
            return None
        parts += image.shape, image.dtype, arrays.device_of(image)
    for value in (*args[images:], *kwargs.values()):
        kind = type(value)
        if kind is np.ndarray and value.size <= _MAX_CELLS and value.dtype.kind in "biuf":
            value = value.shape, value.dtype, value.tobytes()
        elif kind is tuple and _IMMUTABLE.issuperset(map(type, value)):
            value = value, *map(type, value)
        elif kind is Footprint:
            if math.prod(value.shape) > _MAX_CELLS and (
                not value.is_box or value.heights is not None
            ):
                return None
        elif kind not in _IMMUTABLE:
            return None
        parts += kind, value
    return tuple(parts)


def remember(plans: dict[Hashable, Plan], call: Hashable, plan: Plan) -> None:
    if len(plans) >= _MAX_CALLS:
        plans.clear()
    plans[call] = plan
