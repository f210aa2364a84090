"""Deciding on a call of CuPy's or cuCIM's, whose arrays are on a GPU, and making it there."""

import sys
from typing import Any

import numpy as np

from gpumorph import arrays, settings
from gpumorph.acceleration import screening
from gpumorph.acceleration.calls import Names, Takeover
from gpumorph.acceleration.gpu import Gpu
from gpumorph.acceleration.twins import conditions as on_device
from gpumorph.dropins import conditions
from gpumorph.dropins.declining import Declined
from gpumorph.dropins.records import Given

_CUPY_ARRAYS = screening.Kind("CuPy", on_device.is_plain, on_device.OF_EVERY_CALL)


class CuPyArray(np.ndarray):
    """A CuPy array's copy on the host. Its class tells it from an array that was there before."""


class DeviceTakeover(Takeover):
    _kind = _CUPY_ARRAYS

    def _settings_for(self, gpu: Gpu) -> dict[str, str]:
        """The work stays where the arrays are, whatever is configured for the host's."""
        if not gpu.is_usable():
            raise Declined("gpumorph cannot use this GPU")
        return {} if settings.default_backend() in (None, "auto") else {"backend": "cuda"}

    def _computed(self, arguments: dict[str, Any], given: Given, options: Names) -> Any:
        result = self._ours(given.image, **{name: given[name] for name in options})
        outputs = conditions.outputs(given)
        if type(result) is tuple:
            return tuple(_in_c_order(each, outputs) for each in result)
        return _in_c_order(result, outputs)

    def _copied(self, arguments: dict[str, Any]) -> dict[str, Any]:
        """An array that is given twice is copied once, so a call in place stays one."""
        copies = {id(each): each.copy() for each in arguments.values() if arrays.on_device(each)}
        return {name: copies.get(id(value), value) for name, value in arguments.items()}

    def _wait(self) -> None:
        sys.modules["cupy"].cuda.get_current_stream().synchronize()

    def _on_the_host(self, value: Any) -> Any:
        return fetched(value)

    def _is_dense(self, given: Given) -> bool:
        """The copies are in C order, and a result may be an output."""
        every = conditions.images(given) + conditions.outputs(given)
        return all(each.flags.c_contiguous for each in every)


def _in_c_order(result: Any, outputs: list[Any]) -> Any:
    """The declarations leave any call for which the original would allocate in another order."""
    if not arrays.on_device(result) or any(result is output for output in outputs):
        return result
    return result if result.flags.c_contiguous else sys.modules["cupy"].ascontiguousarray(result)


def fetched(value: Any) -> Any:
    """Return a result with its device arrays as `CuPyArray`s, which keep Fortran's order."""
    if type(value) in (tuple, list):
        return type(value)(map(fetched, value))
    if type(value) is dict:
        return {key: fetched(each) for key, each in value.items()}
    if not arrays.on_device(value):
        return value
    order: Any = "F" if value.flags.f_contiguous else "C"
    return np.asarray(arrays.to_numpy(value), order=order).view(CuPyArray)
