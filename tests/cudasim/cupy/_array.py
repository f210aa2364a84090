"""Device arrays. They are no NumPy arrays, and their values reach the host only through `get`."""

import functools
import types

import numpy as np

from cupy import _transfers, cuda, simulator
from cupy._memory import MemoryPointer, UnownedMemory, alloc, use

_DLPACK_CUDA = 2


def _builtin(name, arrays, traffic, work=None):
    """Account for a kernel of CuPy's own. A graph can capture it only if its `work` is given."""
    for operand in arrays:
        if operand.device != cuda.Device():
            raise simulator.Fault(f"{name} on device {cuda.Device().id} of another's array")
        if not operand._values.flags.aligned:
            raise simulator.Fault(f"misaligned access in {name}")
    if work is None:
        cuda.get_current_stream()._refuse_in_capture(f"here, CuPy's own {name}")
    chunks = [operand._memory.chunk for operand in arrays]  # Queued work keeps no array alive.

    def run():
        use(chunks)
        stream = cuda.get_current_stream().ptr
        simulator._launched(name, cuda.Device().id, stream, traffic, traffic)
        if work is not None:
            with np.errstate(over="ignore"):  # A GPU gives no warnings.
                work()

    cuda.get_current_stream()._queue(run)


def _is_basic(index):
    """Tell whether an index gives a view."""
    parts = index if isinstance(index, tuple) else (index,)
    return all(isinstance(p, int | np.integer | slice | types.EllipsisType | None) for p in parts)


def _forward(name):
    return property(lambda self: getattr(self._values, name))


class ndarray:
    __array_ufunc__ = None
    __array_priority__ = 100
    __hash__ = None

    def __init__(self, shape, dtype=float, memptr=None, strides=None):
        dtype = np.dtype(dtype)
        if dtype.kind not in "biufc" or not dtype.isnative:
            raise ValueError(f"Unsupported dtype {dtype}")
        memptr = memptr or alloc(int(np.prod(shape)) * dtype.itemsize)
        self._memory = memptr.mem
        self._values = np.ndarray(shape, dtype, memptr.mem.bytes, memptr._offset, strides)

    def _viewing(self, values):
        view = object.__new__(ndarray)
        view._memory, view._values = self._memory, values
        return view

    shape, dtype, ndim, size = map(_forward, ("shape", "dtype", "ndim", "size"))
    itemsize, nbytes, strides = map(_forward, ("itemsize", "nbytes", "strides"))

    @property
    def device(self):
        return self._memory.device

    @property
    def data(self):
        return types.SimpleNamespace(ptr=self._values.ctypes.data, device_id=self.device.id)

    @property
    def flags(self):
        flags = self._values.flags
        return types.SimpleNamespace(
            c_contiguous=flags.c_contiguous, f_contiguous=flags.f_contiguous
        )

    @property
    def T(self):
        return self.transpose()

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Use `.get()`.")

    def __len__(self):
        return len(self._values)

    def __bool__(self):
        return bool(self.get())

    def __int__(self):
        return int(self.get())

    def __float__(self):
        return float(self.get())

    def item(self):
        return self.get().item()

    def tolist(self):
        return self.get().tolist()

    def __repr__(self):
        return f"<{self.dtype} array of shape {self.shape} on simulated device {self.device.id}>"

    def __getitem__(self, index):
        if not _is_basic(index):
            return self._gather(index)
        parts = index if isinstance(index, tuple) else (index,)
        return self._viewing(self._values[parts if ... in parts else (*parts, ...)])

    def __setitem__(self, index, value):
        if not _is_basic(index):
            self._scatter(index, value)
            return
        target = self[index]
        if isinstance(value, ndarray):
            work = functools.partial(target._values.__setitem__, ..., value._values)
            _builtin("copy", (target, value), 2 * target.nbytes, work)
        elif np.isscalar(value):
            work = functools.partial(target._values.__setitem__, ..., value)
            _builtin("fill", (target,), target.nbytes, work)
        else:
            raise TypeError(f"cannot assign a {type(value).__name__} to a device array")

    def __imul__(self, other):
        if not isinstance(other, ndarray):
            self[...] = self * other
            return self
        return _arithmetic(np.multiply, self, other, self)

    def get(self, stream=None, *, out=None, blocking=True):
        return _transfers.download(self, out, stream or cuda.get_current_stream(), blocking)

    def set(self, arr, stream=None):
        _transfers.upload(self, arr, stream or cuda.get_current_stream())

    @property
    def __cuda_array_interface__(self):
        stream = cuda.get_current_stream().ptr or 1
        return {**self._values.__array_interface__, "version": 3, "stream": stream}

    def __dlpack_device__(self):
        return _DLPACK_CUDA, self.device.id

    def __dlpack__(self, *, stream=None, **_):
        """Make the consumer's stream wait for the current one. The array is its own capsule."""
        cuda.Stream._named(stream or 1)._wait_for(cuda.get_current_stream())
        return self

    def __array_function__(self, function, types, args, kwargs):
        """Dask joins chunks, and makes empty ones, through NumPy's functions."""
        if function in (np.ndim, np.shape):
            return getattr(self, function.__name__)
        if function is np.concatenate:
            return concatenate(*args, **kwargs)
        if function is np.empty_like:
            shape = kwargs.get("shape")
            return empty(self.shape if shape is None else shape, kwargs.get("dtype") or self.dtype)
        return NotImplemented

    def fill(self, value):
        self[...] = value

    def astype(self, dtype, order="K", copy=True):
        if not copy and self.dtype == dtype:
            return self
        result = empty(self.shape, dtype)
        result[...] = self
        return result

    def copy(self):
        return self.astype(self.dtype)

    def view(self, dtype):
        return self._viewing(self._values.view(dtype))

    def transpose(self, *axes):
        return self._viewing(self._values.transpose(*axes))

    def reshape(self, *shape):
        plain = ascontiguousarray(self)
        return plain._viewing(plain._values.reshape(*shape))

    def ravel(self):
        return self.reshape(-1)


def empty(shape, dtype=float):
    return ndarray(shape, dtype)


def zeros(shape, dtype=float):
    result = empty(shape, dtype)
    result.fill(0)
    return result


def asarray(a, dtype=None):
    if isinstance(a, ndarray):
        if a.device != cuda.Device():
            raise simulator.Fault("asarray would copy between devices")
        return a if dtype is None or dtype == a.dtype else a.astype(dtype)
    if hasattr(a, "__cuda_array_interface__"):
        return _from_interface(a)
    host = np.asarray(a, dtype)
    if host.flags.f_contiguous and not host.flags.c_contiguous:
        return asarray(host.T).T
    result = empty(host.shape, host.dtype.newbyteorder("="))
    simulator._count("uploads")
    simulator._count("bytes_uploaded", host.nbytes)
    result._values[...] = host
    return result


def _from_interface(owner):
    """As in CuPy, the host waits for the stream that the owner names."""
    facts = owner.__cuda_array_interface__
    values = np.asarray(types.SimpleNamespace(__array_interface__=facts))
    low, high = np.lib.array_utils.byte_bounds(values)
    if facts.get("stream"):
        cuda.Stream._named(facts["stream"]).synchronize()
    whole = ndarray(high - low, "u1", MemoryPointer(UnownedMemory(low, high - low, owner), 0))
    return whole._viewing(values)


def array(obj, dtype=None):
    return asarray(obj, dtype).copy() if isinstance(obj, ndarray) else asarray(obj, dtype)


def ascontiguousarray(a):
    return a if a.flags.c_contiguous else a.copy()


def from_dlpack(array):
    if array.__dlpack_device__() != (_DLPACK_CUDA, cuda.Device().id):
        raise BufferError("the array is not on the current device")
    return array.__dlpack__(stream=cuda.get_current_stream().ptr or 1)


def concatenate(tup, axis=0):
    _builtin("concatenate", tup, 2 * sum(part.nbytes for part in tup))
    joined = np.concatenate([part._values for part in tup], axis)
    result = empty(joined.shape, joined.dtype)
    result._values[...] = joined
    return result


def _arithmetic(ufunc, first, second, out):
    work = functools.partial(ufunc, first._values, second._values, out=out._values)
    _builtin(ufunc.__name__, (first, second, out), 3 * out.nbytes, np.errstate(all="ignore")(work))
    return out


def asnumpy(a):
    return a.get() if isinstance(a, ndarray) else np.asarray(a)
