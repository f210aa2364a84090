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

# DLPack's numbers for the types of device
DL_CPU = 1
_DL_CUDA = 2
_DL_CUDA_HOST = 3
_DL_CUDA_MANAGED = 13
_HOST_TYPES = (DL_CPU, _DL_CUDA_HOST)
_CUDA_TYPES = (_DL_CUDA, _DL_CUDA_MANAGED)

_PROTOCOLS = ("__dlpack__", "__cuda_array_interface__", "__array_namespace__")
_MAX_QUOTED = 100  # characters of another library's error message

# Pairs of a CUDA event and a view. The view is kept alive until the event is done.
_in_use: list[tuple[Any, Array]] = []
_in_use_lock = threading.Lock()


class Shared(Guest):
    """An array of any such library. PyTorch's and JAX's guests are subclasses."""

    _writes_back = False  # The view is a copy of an output, which `release` assigns to the source.

    @staticmethod
    def owns(value: Any) -> bool:
        return not isinstance(value, type) and any(hasattr(value, name) for name in _PROTOCOLS)

    def borrow(self) -> Array | None:
        self.obstacle = self.objection()
        if self.obstacle is None:
            try:
                view = self.share()
                arrays.check_dtype(self.name, view.dtype)  # CuPy can view bfloat16.
                # Before NumPy 2.2.5 every view is read-only, so the kernels write to a copy.
                self._writes_back = (
                    self.written and type(view) is np.ndarray and not view.flags.writeable
                )
                return view.copy() if self._writes_back else view
            except Exception as error:  # Each library has its own ways to decline.
                one_line = " ".join(str(error).split())
                self.obstacle = f"it cannot be shared ({one_line[:_MAX_QUOTED]})"
            if "bfloat16" in str(getattr(self.source, "dtype", "")):
                self.obstacle = "no kernel takes bfloat16"

        # With no view, only the library's own operations can compute on the array.
        namespace = self._namespace()
        if namespace is None:
            raise TypeError(
                f"{self.name} is unusable: {self.obstacle}; convert it to a NumPy array"
            )
        self.shape = tuple(self.source.shape)
        self.dtype = self._numpy_dtype(namespace)
        self.place = str(_compat().device(self.source))
        return None

    def objection(self) -> str | None:
        """Return why the memory must not be shared, even if it could be."""
        if self.written and self.is_immutable():
            return "its library's arrays cannot be changed"
        return None

    def is_immutable(self) -> bool:
        """Tell whether the library forbids writing to the array."""
        if hasattr(self.source, "__dlpack__"):
            return False
        _, is_read_only = _cuda_interface(self.source)["data"]
        return is_read_only

    def share(self) -> Array:
        """Return a view of the memory, or raise."""
        if hasattr(self.source, "__dlpack__"):
            return from_dlpack(self.source)
        pointer, _ = self.source.__cuda_array_interface__["data"]
        import cupy

        # CuPy would copy an array that is not on the current device, so make its device current.
        device_id = cupy.cuda.UnownedMemory(pointer, 0, self.source).device_id if pointer else None
        with cupy.cuda.Device(device_id):
            return cupy.asarray(self.source)

    def hand_back(self, result: Array) -> Any:
        namespace = self._namespace()
        if namespace is None:
            # The caller can take our array by the same protocol by which it gave us its own.
            return result

        with self._on_device():
            # In this exchange the library names a stream, which is made to wait for ours.
            converted = namespace.from_dlpack(result)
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
        if self._writes_back:
            self.source[...] = self.hand_back(self.view)
        if self.place == arrays.HOST:
            return

        cuda = sys.modules["cupy"].cuda
        with self._on_device():
            # What the library does next on its stream must come after our kernels.
            done = cuda.get_current_stream().record()
            namespace = self._namespace()
            if namespace is not None:
                namespace.from_dlpack(self.view)  # The exchange makes its stream wait for ours.
            else:
                stream_pointer = _cuda_interface(self.source).get("stream")
                if stream_pointer:
                    external_stream(stream_pointer).wait_event(done)

        # Some libraries name no stream, or not the one that they compute on. They could reuse the
        # memory under our kernels, so hold the view until a later call finds the kernels finished.
        with _in_use_lock:
            _in_use[:] = [(event, view) for event, view in _in_use if not event.done]
            _in_use.append((done, self.view))

    def _on_device(self) -> AbstractContextManager[Any]:
        """Return a context in which the view's device is current.

        Both sides of a DLPack exchange use their stream on the current device.
        """
        return self.view.device if arrays.on_device(self.view) else contextlib.nullcontext()

    def _namespace(self) -> types.ModuleType | None:
        """Return the library's array API namespace, or None if it has none."""
        try:
            return _compat().array_namespace(self.source)
        except TypeError:
            return None

    def _numpy_dtype(self, namespace: types.ModuleType) -> np.dtype:
        """Return the source's dtype as NumPy's. float32 stands for a float that NumPy lacks."""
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
    """Return a NumPy or CuPy view of an array's memory, or raise."""
    device_type, device_id = value.__dlpack_device__()
    if device_type in _HOST_TYPES:
        return np.from_dlpack(value)
    if device_type not in _CUDA_TYPES:
        raise BufferError(f"no backend reaches device type {int(device_type)}")
    import cupy

    # CuPy names its current stream on this device, and the library makes that stream wait.
    with cupy.cuda.Device(device_id):
        return cupy.from_dlpack(value)


def external_stream(pointer: int) -> Any:
    """Return another library's stream as CuPy's."""
    # The protocol's method returns its version, which is 0, and the stream's handle.
    stream = types.SimpleNamespace(__cuda_stream__=lambda: (0, pointer))
    return sys.modules["cupy"].cuda.Stream.from_external(stream)


def _cuda_interface(value: Any) -> dict[str, Any]:
    return getattr(value, "__cuda_array_interface__", {})


def _compat() -> types.ModuleType:
    """Import `array_api_compat` on first use. It would make importing gpumorph a tenth slower."""
    import array_api_compat

    return array_api_compat
