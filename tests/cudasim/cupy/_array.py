"""Device arrays. They are no NumPy arrays, and their values reach the host only through `get`."""

import types

import numpy as np

from cupy import cuda, simulator

_ALIGNMENT = 512
_POISON = np.random.default_rng(0).integers(1, 256, 4099, np.uint8)


class _Memory:
    def __init__(self, size):
        self.device = cuda.Device()
        self.size = size
        raw = np.resize(_POISON, size + _ALIGNMENT)
        start = -raw.ctypes.data % _ALIGNMENT
        self.bytes = raw[start : start + size]
        simulator._allocate(size)

    def __del__(self, allocate=simulator._allocate):
        allocate(-self.size)


def _builtin(name, arrays, traffic):
    """Account for a kernel of CuPy's own."""
    for operand in arrays:
        if operand.device != cuda.Device():
            raise simulator.Fault(f"{name} on device {cuda.Device().id} of another's array")
        if not operand._values.flags.aligned:
            raise simulator.Fault(f"misaligned access in {name}")
    simulator._launched(name, cuda.Device().id, cuda.get_current_stream().ptr, traffic, traffic)


def _forward(name):
    return property(lambda self: getattr(self._values, name))


class ndarray:
    __array_ufunc__ = None
    __hash__ = None

    def __init__(self, memory, values):
        self._memory, self._values = memory, values

    shape, dtype, ndim, size = map(_forward, ("shape", "dtype", "ndim", "size"))
    itemsize, nbytes, strides = map(_forward, ("itemsize", "nbytes", "strides"))

    @property
    def device(self):
        return self._memory.device

    @property
    def data(self):
        return types.SimpleNamespace(ptr=self._values.ctypes.data)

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

    def __eq__(self, _):
        raise TypeError("compare simulated device arrays on the host, after `.get()`")

    def __len__(self):
        return len(self._values)

    def __bool__(self):
        return bool(self.get())

    def __repr__(self):
        return f"<{self.dtype} array of shape {self.shape} on simulated device {self.device.id}>"

    def __getitem__(self, index):
        parts = index if isinstance(index, tuple) else (index,)
        if not all(
            isinstance(p, int | np.integer | slice | types.EllipsisType | None) for p in parts
        ):
            raise TypeError("the simulated device offers only basic indexing")
        return ndarray(self._memory, self._values[parts if ... in parts else (*parts, ...)])

    def __setitem__(self, index, value):
        target = self[index]
        if isinstance(value, ndarray):
            _builtin("copy", (target, value), 2 * target.nbytes)
            value = value._values
        elif np.isscalar(value):
            _builtin("fill", (target,), target.nbytes)
        else:
            raise TypeError(f"cannot assign a {type(value).__name__} to a device array")
        target._values[...] = value

    def __imul__(self, other):
        _builtin("multiply", (self, other), 3 * self.nbytes)
        np.multiply(self._values, other._values, out=self._values, casting="no")
        return self

    def get(self):
        simulator._waited()
        return self._values.copy()

    def fill(self, value):
        self[...] = value

    def astype(self, dtype):
        result = empty(self.shape, dtype)
        result[...] = self
        return result

    def copy(self):
        return self.astype(self.dtype)

    def view(self, dtype):
        return ndarray(self._memory, self._values.view(dtype))

    def transpose(self, *axes):
        return ndarray(self._memory, self._values.transpose(*axes))

    def reshape(self, *shape):
        plain = ascontiguousarray(self)
        return ndarray(plain._memory, plain._values.reshape(*shape))

    def ravel(self):
        return self.reshape(-1)


def empty(shape, dtype=float):
    dtype = np.dtype(dtype)
    if dtype.kind not in "biufc" or not dtype.isnative:
        raise ValueError(f"Unsupported dtype {dtype}")
    memory = _Memory(int(np.prod(shape)) * dtype.itemsize)
    return ndarray(memory, memory.bytes.view(dtype).reshape(shape))


def zeros(shape, dtype=float):
    result = empty(shape, dtype)
    result.fill(0)
    return result


def asarray(a, dtype=None):
    if isinstance(a, ndarray):
        if a.device != cuda.Device():
            raise simulator.Fault("asarray would copy between devices")
        return a if dtype is None or dtype == a.dtype else a.astype(dtype)
    host = np.asarray(a, dtype)
    if host.flags.f_contiguous and not host.flags.c_contiguous:
        return asarray(host.T).T
    result = empty(host.shape, host.dtype.newbyteorder("="))
    result._values[...] = host
    return result


def array(obj, dtype=None):
    return asarray(obj, dtype).copy() if isinstance(obj, ndarray) else asarray(obj, dtype)


def ascontiguousarray(a):
    return a if a.flags.c_contiguous else a.copy()


def asnumpy(a):
    return a.get() if isinstance(a, ndarray) else np.asarray(a)
