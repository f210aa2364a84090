"""CUDA tensors in graphs, on streams and on other devices, with a stand-in for PyTorch."""

import sys
from types import SimpleNamespace

import cupy
import numpy as np
import pytest

import gpumorph as gm
from gpumorph.calls import cache
from tests.support import libraries, samples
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
    gm.fill_holes(source)
    assert cupy._streams.contexts == {1}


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
