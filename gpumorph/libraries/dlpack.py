"""Any library that shares memory by DLPack or `__cuda_array_interface__`.

If it also follows the array API, it gets its results back in kind.
"""

import contextlib
import sys
import threading
import types
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

from gpumorph import arrays
from gpumorph.arrays import Array
from gpumorph.libraries.interface import DTYPE_NAMES, Guest

_HOST_TYPES, _CUDA_TYPES = (1, 3), (2, 13)  # DLPack's numbers for devices
_MARKS = ("__dlpack__", "__cuda_array_interface__", "__array_namespace__")

_in_use: list[tuple[Any, Array]] = []  # views, each with the event after which it may be dropped
_in_use_lock = threading.Lock()


class Shared(Guest):
    _assigns = False

    @staticmethod
    def owns(value: Any) -> bool:
        return not isinstance(value, type) and any(hasattr(value, mark) for mark in _MARKS)

    def borrow(self) -> Array | None:
        self.obstacle = self.objection()
        if self.obstacle is None:
            try:
                view = self.share()
                arrays.check_dtype(self.name, view.dtype)  # CuPy can view bfloat16.
                # Before NumPy 2.2.5 every view is read-only, so `release` assigns a copy.
                self._assigns = (
                    self.written and type(view) is np.ndarray and not view.flags.writeable
                )
                return view.copy() if self._assigns else view
            except Exception as error:  # Each library has its own ways to decline.
                self.obstacle = f"it cannot be shared ({' '.join(str(error).split())[:100]})"
            if "bfloat16" in str(getattr(self.source, "dtype", "")):
                self.obstacle = "no kernel takes bfloat16"
        if (namespace := self._namespace()) is None:
            raise TypeError(
                f"{self.name} is unusable: {self.obstacle}; convert it to a NumPy array"
            )
        self.shape, self.dtype = tuple(self.source.shape), self._dtype(namespace)
        self.place = str(_compat().device(self.source))
        return None

    def objection(self) -> str | None:
        """Return why the memory must not be shared, even if it could be."""
        if self.written and self.is_immutable():
            return "its library's arrays cannot be changed"
        return None

    def is_immutable(self) -> bool:
        return not hasattr(self.source, "__dlpack__") and _interface(self.source)["data"][1]

    def share(self) -> Array:
        """Return a view of the memory, or raise."""
        if hasattr(self.source, "__dlpack__"):
            return from_dlpack(self.source)
        pointer = self.source.__cuda_array_interface__["data"][0]
        import cupy

        # CuPy would copy an array of another device than the current one.
        owner = cupy.cuda.UnownedMemory(pointer, 0, self.source).device_id if pointer else None
        with cupy.cuda.Device(owner):
            return cupy.asarray(self.source)

    def hand_back(self, result: Array) -> Any:
        if (namespace := self._namespace()) is None:  # It can take the result as it gave its own.
            return result
        with self._on_device():
            converted = namespace.from_dlpack(result)  # The stream that it names waits for ours.
            if self.place != arrays.HOST:
                # CuPy's pool reuses a dropped block at once on our stream, whoever still has work
                # queued on it. So the library gets a copy of its own, which our stream waits for.
                converted = namespace.asarray(converted, copy=True)
                sys.modules["cupy"].from_dlpack(converted)
        return self.moved_home(converted)

    def moved_home(self, array: Any) -> Any:
        """Return an array of the library's on the device of the source."""
        compat = _compat()
        home = compat.device(self.source)
        return array if compat.device(array) == home else compat.to_device(array, home)

    def release(self) -> None:
        if self._assigns:
            self.source[...] = self.hand_back(self.view)
        if self.place == arrays.HOST:
            return
        cuda = sys.modules["cupy"].cuda
        with self._on_device():
            # What the library does next on its stream must come after our kernels.
            done = cuda.get_current_stream().record()
            if (namespace := self._namespace()) is not None:
                namespace.from_dlpack(self.view)
            elif pointer := _interface(self.source).get("stream"):
                external_stream(pointer).wait_event(done)
        # Some libraries name no stream, or not the one that they compute on. They could reuse the
        # memory under our kernels, so the view is held until a later call finds those finished.
        with _in_use_lock:
            _in_use[:] = [(event, view) for event, view in _in_use if not event.done]
            _in_use.append((done, self.view))

    def _on_device(self) -> AbstractContextManager[Any]:
        """Both sides of a DLPack exchange use their stream on the current device."""
        return self.view.device if arrays.on_device(self.view) else contextlib.nullcontext()

    def _namespace(self) -> Any:
        try:
            return _compat().array_namespace(self.source)
        except TypeError:
            return None

    def _dtype(self, namespace: Any) -> np.dtype:
        dtype = self.source.dtype
        for name in DTYPE_NAMES:
            if hasattr(namespace, name) and dtype == getattr(namespace, name):
                return np.dtype(name)
        if namespace.isdtype(dtype, "real floating"):
            return np.dtype(np.float32)
        raise TypeError(
            f"{self.name} has dtype {dtype}; accepted are bool, integers and real floats"
        )


def from_dlpack(value: Any) -> Array:
    kind, number = value.__dlpack_device__()
    if kind in _HOST_TYPES:
        return np.from_dlpack(value)
    if kind not in _CUDA_TYPES:
        raise BufferError(f"no backend reaches device type {int(kind)}")
    import cupy

    with cupy.cuda.Device(number):  # This passes CuPy's current stream, which is made to wait.
        return cupy.from_dlpack(value)


def external_stream(pointer: int) -> Any:
    """Return another library's stream as CuPy's."""
    stream = types.SimpleNamespace(__cuda_stream__=lambda: (0, pointer))
    return sys.modules["cupy"].cuda.Stream.from_external(stream)


def _interface(value: Any) -> dict[str, Any]:
    return getattr(value, "__cuda_array_interface__", {})


def _compat() -> Any:
    import array_api_compat  # It would add a tenth to the time that importing gpumorph takes.

    return array_api_compat
