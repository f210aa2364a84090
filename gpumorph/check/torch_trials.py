"""What `python -m gpumorph check` tries with CUDA tensors: graphs, streams, devices and memory.

Each trial takes PyTorch, an operator that needs scratch and tables, and an image on the host. It
tells whether all went well.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

Operator = Callable[..., Any]


def outcomes(operator: Operator, image: np.ndarray) -> Iterator[str | None]:
    """Yield None for each trial that passes, and what is wrong with any other."""
    try:
        import torch
    except ImportError:
        return
    for trial in TRIALS if torch.cuda.is_available() else ():
        what = f"PyTorch, {trial.__name__.replace('_', ' ')}"
        try:
            yield None if trial(torch, operator, image) else f"{what}: no"
        except Exception as error:
            yield f"{what}: {type(error).__name__}: {error}"


def _replayed(
    torch: Any, model: Callable[[Any], Any], image: np.ndarray
) -> tuple[np.ndarray, bool]:
    """Return a graph's result for an image, and whether it has left later arrays alone."""
    import cupy

    source, graph = torch.asarray(image * 0, device="cuda"), torch.cuda.CUDAGraph()
    model(source)
    with torch.cuda.graph(graph):
        result = model(source)
    bystanders = [torch.asarray(image * 0, device="cuda") for _ in range(4)]
    others = [cupy.zeros(image.shape, image.dtype) for _ in range(4)]
    source.copy_(torch.asarray(image, device="cuda"))
    graph.replay()
    spared = not any(t.cpu().numpy().any() for t in bystanders) and not any(
        a.get().any() for a in others
    )
    return result.cpu().numpy(), spared


def a_graph_can_be_captured(torch: Any, operator: Operator, image: np.ndarray) -> bool:
    return np.array_equal(_replayed(torch, operator, image)[0], operator(image))


def a_graph_keeps_its_scratch(torch: Any, operator: Operator, image: np.ndarray) -> bool:
    out = torch.asarray(image * 0, device="cuda")
    found, spared = _replayed(torch, lambda x: operator(operator(x), out=out), image)
    return spared and np.array_equal(found, operator(operator(image)))


def scratch_is_not_from_cupy(torch: Any, operator: Operator, image: np.ndarray) -> bool:
    import cupy

    sizes, pool = [], cupy.get_default_memory_pool()
    with cupy.cuda.using_allocator(lambda size: sizes.append(size) or pool.malloc(size)):  # type: ignore[func-returns-value]
        operator(torch.asarray(image, device="cuda"))
    return not sizes


def the_callers_stream_stays(torch: Any, operator: Operator, image: np.ndarray) -> bool:
    import cupy

    before, own = cupy.cuda.get_current_stream(), cupy.cuda.Stream()
    own.use()
    try:
        operator(torch.asarray(image, device="cuda"))
        return cupy.cuda.get_current_stream().ptr == own.ptr
    finally:
        before.use()


def a_failed_capture_leaves_cupys_stream(torch: Any, operator: Operator, image: np.ndarray) -> bool:
    import cupy

    before, source = cupy.cuda.get_current_stream().ptr, torch.asarray(image, device="cuda")
    operator(source)
    with contextlib.suppress(RuntimeError), torch.cuda.graph(torch.cuda.CUDAGraph()):
        with contextlib.suppress(RuntimeError):
            source.cpu()  # A wait makes the capture invalid.
        operator(source)
    return cupy.cuda.get_current_stream().ptr == before


def the_last_device_serves_its_own(torch: Any, operator: Operator, image: np.ndarray) -> bool:
    source = torch.asarray(image, device=f"cuda:{torch.cuda.device_count() - 1}")
    found = operator(source)
    return found.device == source.device and np.array_equal(found.cpu().numpy(), operator(image))


def compiled_graphs_leave_it_out(torch: Any, operator: Operator, image: np.ndarray) -> bool:
    compiled = torch.compile(lambda x: operator(x + 0), mode="reduce-overhead")
    found = [compiled(torch.asarray(image, device="cuda")).cpu().numpy() for _ in range(3)]
    return all(np.array_equal(each, operator(image)) for each in found)


TRIALS = (
    a_graph_can_be_captured,
    a_graph_keeps_its_scratch,
    scratch_is_not_from_cupy,
    the_callers_stream_stays,
    the_last_device_serves_its_own,
    compiled_graphs_leave_it_out,
    a_failed_capture_leaves_cupys_stream,  # last, since it may leave PyTorch's allocator confused
)
