"""Stand-ins for libraries that keep arrays on the device, and work on a stream of their own."""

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
    is_cuda, is_cpu, requires_grad, _version, __torch_dispatch__ = True, False, False, 0, None

    def __init__(self, array):
        self.array, self.shape, self.ndim = array, array.shape, array.ndim
        self.nbytes = array.nbytes
        self.dtype, self.device = f"torch.{array.dtype}", SimpleNamespace(index=array.device.id)

    def data_ptr(self):
        return self.array.data.ptr

    def is_contiguous(self):
        return self.array.flags.c_contiguous

    def stride(self):
        return tuple(step // self.array.itemsize for step in self.array.strides)

    def detach(self):
        return self

    resolve_neg = detach


def _empty(shape, dtype, device):
    with cupy.cuda.Device(device.index):
        return _Tensor(cupy.empty(shape, dtype.removeprefix("torch.")))


def torch_on(stream):
    """Return what gpumorph uses of PyTorch for CUDA tensors, with `stream` as the current one."""
    torch = ModuleType("torch")
    names = np.typecodes["AllInteger"] + "?efd"
    vars(torch).update({np.dtype(code).name: f"torch.{np.dtype(code)}" for code in names})
    torch.Tensor, torch.empty = _Tensor, _empty
    torch.version = SimpleNamespace(hip=None)
    torch.compiler = SimpleNamespace(is_dynamo_compiling=bool, disable=lambda function: function)
    torch.cuda = SimpleNamespace(current_stream=lambda _: SimpleNamespace(cuda_stream=stream.ptr))
    torch.DispatchKey = SimpleNamespace(BackendSelect=0, ADInplaceOrView=1)
    torch.DispatchKeySet = lambda _: SimpleNamespace(add=lambda _: "usual")
    torch._C = SimpleNamespace(_dispatch_tls_local_include_set=lambda: "usual")
    torch.autograd = SimpleNamespace(
        forward_ad=SimpleNamespace(unpack_dual=lambda _: SimpleNamespace(tangent=None)),
        graph=SimpleNamespace(increment_version=lambda t: setattr(t, "_version", t._version + 1)),
    )
    return torch
