"""CUDA tensors in graphs, on streams and on other devices, with a stand-in for PyTorch."""

import sys
from types import SimpleNamespace
from unittest import mock

import cupy
import numpy as np
import pytest

import gpumorph as gm
from gpumorph.calls import cache
from gpumorph.calls.function import winners
from gpumorph.libraries.torch.tensors import Tensor
from tests.support import libraries, optional, samples
from tests.support.samples import assert_same

pytestmark = pytest.mark.simulated
IMAGE = samples.terrain((70, 90), "u1")


@pytest.fixture
def torch(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", libraries.torch_on(cupy.cuda.Stream.null))
    return sys.modules["torch"]


def test_a_tensor_on_another_device_does_not_start_cuda_on_the_first(torch):
    source = torch.asarray(IMAGE, device="cuda:1")
    cache.clear()
    cupy._streams.contexts.clear()
    with cupy.simulator.trace() as counts:
        gm.fill_holes(source)
    assert {device for _, device, _ in counts.kernels} == {1}
    assert 0 not in cupy._streams.contexts


@pytest.mark.parametrize("backend", ["cuda", "auto", "cpu"])
def test_an_ordinary_call_needs_no_guest(torch, backend):
    calls = [
        gm.erode,
        gm.fill_holes,
        lambda x: gm.label(x, return_count=True),
        lambda x: gm.distance_transform(x, return_indices=True),
    ]
    stream = cupy.cuda.Stream(non_blocking=True)
    with torch.cuda.stream(stream), mock.patch.object(Tensor, "borrow", side_effect=AssertionError):
        source = torch.asarray(IMAGE, device="cuda")
        for call in calls:
            with gm.config(backend=backend), cupy.simulator.trace() as counts:
                found = call(source)
            assert {pointer for *_, pointer in counts.kernels} == {stream.ptr}
            assert cupy.cuda.get_current_stream().ptr == 0
            found, expected = (x if type(x) is tuple else (x,) for x in (found, call(IMAGE)))
            for part, wanted in zip(found, expected, strict=True):
                assert_same(part.cpu().numpy(), np.asarray(wanted))


@pytest.mark.filterwarnings("ignore:`torch.jit.script` is deprecated")
def test_a_special_tensor_is_never_read_directly(monkeypatch):
    """These are real tensors, which only claim to be on a GPU."""
    torch = optional.module("torch")
    monkeypatch.setattr(torch.Tensor, "is_cuda", True, raising=False)
    monkeypatch.setattr(torch.Tensor, "get_device", lambda _: 0, raising=False)
    for name in ("ndarray", "cuda.UnownedMemory", "cuda.MemoryPointer"):
        monkeypatch.setattr(f"cupy.{name}", mock.Mock())
    plain = torch.ones(3, 4)
    assert Tensor.direct_view(plain) is not None
    for special in (
        plain.T,
        plain.bfloat16(),
        plain.to_sparse(),
        plain.clone().requires_grad_(),
        torch.nn.Parameter(plain, requires_grad=False),
        torch._neg_view(plain),
    ):
        assert Tensor.direct_view(special) is None

    seen = []
    torch.vmap(lambda row: seen.append(Tensor.direct_view(row)) or row)(plain)
    with torch.autograd.forward_ad.dual_level():
        seen.append(Tensor.direct_view(torch.autograd.forward_ad.make_dual(plain, plain)))
    assert seen == [None, None]


def test_a_graph_outlives_the_job_that_it_was_captured_from(torch):
    source, graph = torch.asarray(IMAGE, device="cuda"), torch.cuda.CUDAGraph()
    gm.fill_holes(source)
    with torch.cuda.graph(graph):
        result = gm.fill_holes(source)
    cache.clear()
    litter = [torch.asarray(np.full(3, -7, "i4"), device="cuda") for _ in range(9)]
    graph.replay()
    assert_same(result.cpu().numpy(), gm.fill_holes(IMAGE))
    assert litter


def test_the_winners_of_given_heights_are_found_with_no_wait(torch):
    """A captured graph allows no wait, and its replay must see the heights as they are then."""
    image = np.stack([IMAGE, IMAGE[::-1]]).astype("f4")
    heights = np.arange(18, dtype="f4").reshape(2, 9)
    options = {
        "footprint": gm.Footprint(gm.box(3, 3), heights=np.arange(9).reshape(3, 3)),
        "axes": (1, 2),
        "backend": None,
        "how": ("filter", True, "ignore", 0, False, 0),
    }
    tensors = [torch.asarray(values, device="cuda") for values in (image, heights * 0)]
    graph = torch.cuda.CUDAGraph()
    winners(*tensors, **options)
    with torch.cuda.graph(graph):
        found = winners(*tensors, **options)
    tensors[1].copy_(torch.asarray(heights, device="cuda"))
    graph.replay()
    for part, expected in zip(found, winners(image, heights, **options), strict=True):
        assert_same(part.cpu().numpy(), expected)


def test_capturing_a_first_call_says_what_to_do(torch):
    source = torch.asarray(IMAGE[:33], device="cuda")
    with (
        pytest.raises(RuntimeError, match="has been made before"),
        torch.cuda.graph(torch.cuda.CUDAGraph()),
    ):
        gm.fill_holes(source)


def test_a_strict_capture_refuses_new_memory_and_is_then_invalid():
    with cupy.cuda.Stream(non_blocking=True) as stream:
        stream.begin_capture(0)
        with pytest.raises(cupy.simulator.Fault, match="cudaMalloc"):
            cupy.empty(100)
        for call in (stream.is_capturing, stream.end_capture):
            with pytest.raises(cupy.simulator.Fault, match="invalid"):
                call()


def test_a_traced_jax_call_works_in_xla_s_buffers_on_its_stream():
    jax = pytest.importorskip("jax")
    from gpumorph.libraries.jax import _Traced

    class Buffer(libraries.Interface, libraries.Producer):
        pass

    traced, stream = [], cupy.cuda.Stream()
    jax.make_jaxpr(
        lambda x: traced.append(_Traced(gm.supremum._function, {"a": x, "b": IMAGE[::-1]}))
    )(IMAGE)
    with stream:
        source, out = (Buffer(cupy.asarray(IMAGE), stream) for _ in range(2))
    with cupy.simulator.trace() as counts:
        traced[0].on_buffers(SimpleNamespace(stream=stream.ptr), [out], source)
    assert {launch[2] for launch in counts.kernels} == {stream.ptr}
    with stream:
        assert_same(out.array.get(), np.maximum(IMAGE, IMAGE[::-1]))
