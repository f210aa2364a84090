"""Stand-ins for libraries that keep arrays on the device, and work on a stream of their own."""

import contextlib
import sys
from types import ModuleType, SimpleNamespace

import cupy
import numpy as np


class Producer:
    """An array that offers only DLPack."""

    def __init__(self, array, stream):
        self.array, self.stream = array, stream

    def __dlpack_device__(self):
        return self.array.__dlpack_device__()

    def __dlpack__(self, **options):
        with self.array.device, self.stream:
            return self.array.__dlpack__(**options)


class Library(Producer):
    """The same, with a namespace that takes results back. Like JAX, it queues work on borrowed
    memory without keeping that alive."""

    device = "its own"

    def __array_namespace__(self, api_version=None):
        namespace = ModuleType("library")
        namespace.from_dlpack, namespace.asarray = self.take, self.copy
        return namespace

    def take(self, array):
        exported = Producer(array, cupy.cuda.get_current_stream())
        with self.stream:
            return Library(cupy.from_dlpack(exported), self.stream)

    def copy(self, other, copy):
        with self.stream:
            return Library(other.array.copy(), self.stream)


class Interface:
    """An array that offers only ``__cuda_array_interface__``, as Numba's does."""

    def __init__(self, array, stream, read_only=False):
        self.array, self.stream = array, stream
        with array.device, stream:
            self.__cuda_array_interface__ = array.__cuda_array_interface__
        self.__cuda_array_interface__["data"] = array.data.ptr, read_only

    def __array__(self, *_, **__):
        raise AssertionError("the array was copied to the host")


class _Tensor:
    is_cuda, is_cpu, is_meta, requires_grad = True, False, False, False
    layout, is_nested = "torch.strided", False
    _version, __torch_dispatch__ = 0, None

    def __init__(self, array):
        self.array, self.shape, self.ndim = array, array.shape, array.ndim
        self.nbytes = array.nbytes
        self.dtype, self.device = f"torch.{array.dtype}", SimpleNamespace(index=array.device.id)

    def data_ptr(self):
        return self.array.data.ptr

    def get_device(self):
        return self.device.index

    def new_empty(self, shape, dtype):
        return sys.modules["torch"].empty(shape, dtype, self.device)

    def is_neg(self):
        return False

    def is_contiguous(self):
        return self.array.flags.c_contiguous

    def stride(self):
        return tuple(step // self.array.itemsize for step in self.array.strides)

    def detach(self):
        return self

    resolve_neg = detach

    def __add__(self, zero):
        return self

    def copy_(self, other):
        with sys.modules["torch"].cuda.current:
            self.array[...] = other.array

    def cpu(self):
        with _on(self.device), sys.modules["torch"].cuda.current:
            values = self.array.get()
        return SimpleNamespace(numpy=lambda: values)


@contextlib.contextmanager
def _on(device):
    """Change the device as PyTorch does, which starts CUDA on none when it changes back."""
    devices = cupy._streams._current.devices
    devices.append(device.index)
    try:
        yield
    finally:
        devices.pop()


class _Cuda:
    """`torch.cuda`, with an allocator that keeps a pool of its own for each graph."""

    def __init__(self, stream):
        self.current, self._pool = stream, None

    is_available, device = staticmethod(lambda: True), staticmethod(_on)
    device_count, current_device = (
        staticmethod(lambda: 2),
        staticmethod(lambda: cupy.cuda.Device().id),
    )

    def current_stream(self, _):
        return SimpleNamespace(cuda_stream=self.current.ptr)

    def Stream(self):
        return cupy.cuda.Stream(non_blocking=True)

    @contextlib.contextmanager
    def stream(self, other):
        before, self.current = self.current, other
        try:
            yield
        finally:
            self.current = before

    def _sleep(self, cycles):
        """The simulated device needs no delay to tell that a wait is missing."""

    def CUDAGraph(self):
        return SimpleNamespace()

    @contextlib.contextmanager
    def graph(self, graph):
        """As PyTorch does, wait, and then capture strictly on a stream that has never been used."""
        self.current.synchronize()
        before, self.current, self._pool = self.current, cupy.cuda.Stream(non_blocking=True), []
        self.current.begin_capture(0)
        try:
            yield
        finally:
            own, graph.pool, self.current, self._pool = self.current, self._pool, before, None
            graph.replay = own.end_capture().launch

    def empty(self, shape, dtype, device):
        current = cupy._streams._current
        was_strict, current.is_strict = current.is_strict, False
        with _on(device), cupy.cuda.using_allocator():
            theirs = cupy.cuda.get_current_stream()
            self.current.use()
            array = cupy.empty(shape, dtype.removeprefix("torch."))
            theirs.use()
        current.is_strict = was_strict
        if self._pool is not None:
            self._pool.append(array)
        return _Tensor(array)

    def asarray(self, values, device):
        place = SimpleNamespace(index=int(device.partition(":")[2] or 0))
        tensor = self.empty(values.shape, values.dtype.name, place)
        with _on(place):
            theirs = cupy.cuda.get_current_stream()
            self.current.use()
            tensor.array.set(values)
            theirs.use()
        return tensor


def torch_on(stream):
    """Return what gpumorph uses of PyTorch for CUDA tensors, with `stream` as the current one."""
    torch = ModuleType("torch")
    names = np.typecodes["AllInteger"] + "?efd"
    vars(torch).update({np.dtype(code).name: f"torch.{np.dtype(code)}" for code in names})
    torch.Tensor, torch.cuda, torch.bfloat16 = _Tensor, _Cuda(stream), "torch.bfloat16"
    torch.empty, torch.asarray = torch.cuda.empty, torch.cuda.asarray
    torch.empty_like = lambda like, dtype=None: like.new_empty(like.shape, dtype or like.dtype)
    torch.strided = _Tensor.layout
    torch.compile = lambda function, mode: function
    torch.version = SimpleNamespace(hip=None)
    torch.compiler = SimpleNamespace(is_dynamo_compiling=bool, disable=lambda function: function)
    torch.DispatchKey = SimpleNamespace(BackendSelect=0, ADInplaceOrView=1)
    torch.DispatchKeySet = lambda _: SimpleNamespace(add=lambda _: "usual")
    torch._C = SimpleNamespace(_dispatch_tls_local_include_set=lambda: "usual")
    torch.autograd = SimpleNamespace(
        forward_ad=SimpleNamespace(unpack_dual=lambda _: SimpleNamespace(tangent=None)),
        graph=SimpleNamespace(increment_version=lambda t: setattr(t, "_version", t._version + 1)),
    )
    return torch
