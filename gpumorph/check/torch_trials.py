"""What `check --thorough` tries with CUDA tensors: graphs, streams, devices and memory.

Each trial takes PyTorch, an operator that needs scratch and tables, and an image on the host. It
tells whether all went well.
"""

import contextlib
import warnings
from collections.abc import Iterator
from types import ModuleType
from typing import NamedTuple

import numpy as np

import gpumorph as gm
from gpumorph.check.cases import CannotBeTried
from gpumorph.check.workload import Operator

# The input is written only after this delay. So work on any other stream would read zeros.
_DELAY_CYCLES = 10**8
_BYSTANDERS = 4  # how many arrays each library allocates after a capture
_COMPILED_CALLS = 3  # PyTorch warms a compiled graph up, then records it, and then replays it.


class _Replay(NamedTuple):
    result: np.ndarray
    spared_bystanders: bool  # whether the arrays allocated after the capture kept their zeros


def _replayed(torch: ModuleType, model: Operator, image: np.ndarray) -> _Replay:
    """Capture a model in a graph, and replay the graph on an image."""
    import cupy

    source = torch.asarray(image * 0, device="cuda")
    graph = torch.cuda.CUDAGraph()
    model(source)  # The kernels and tables are loaded before the capture begins.
    with torch.cuda.graph(graph):
        result = model(source)
    # If the graph's scratch had gone back to either library's pool, these arrays would take its
    # memory, and the replay would overwrite their zeros.
    tensors = [torch.asarray(image * 0, device="cuda") for _ in range(_BYSTANDERS)]
    cupy_arrays = [cupy.zeros(image.shape, image.dtype) for _ in range(_BYSTANDERS)]
    source.copy_(torch.asarray(image, device="cuda"))
    graph.replay()
    spared_tensors = not any(tensor.cpu().numpy().any() for tensor in tensors)
    spared_cupy_arrays = not any(array.get().any() for array in cupy_arrays)
    return _Replay(result.cpu().numpy(), spared_tensors and spared_cupy_arrays)


def work_follows_pytorchs_stream(torch: ModuleType, operator: Operator, image: np.ndarray) -> bool:
    with torch.cuda.stream(torch.cuda.Stream()):
        values = torch.asarray(image, device="cuda")
        source = torch.asarray(image * 0, device="cuda")
        operator(source)  # A first call compiles, which would outlast the delay.
        torch.cuda._sleep(_DELAY_CYCLES)
        source.copy_(values)
        return np.array_equal(operator(source).cpu().numpy(), operator(image))


def a_gradient_equals_the_cpus(
    torch: ModuleType, operator: Operator, image: np.ndarray, device: str = "cuda"
) -> bool:
    def gradient(place: str) -> np.ndarray:
        source = torch.tensor(image, dtype=torch.float32, device=place, requires_grad=True)
        gm.opening(source, gm.disk(2)).sum().backward()
        return source.grad.cpu().numpy()

    found = gradient(device)
    return found.sum() == image.size and np.array_equal(found, gradient("cpu"))


def heights_train_with_no_wait(
    torch: ModuleType, operator: Operator, image: np.ndarray, device: str = "cuda"
) -> bool:
    from gpumorph.torch import Morphology

    def gradient(place: str) -> np.ndarray:
        layer = Morphology(gm.opening, gm.disk(2), channels=2, device=place)
        source = torch.tensor(np.stack([image, image])[None], dtype=torch.float32, device=place)
        change = torch.arange(50.0, device=place).reshape(layer.heights.shape)

        def step() -> None:
            plain = layer.heights.detach()
            plain += change
            dilated = gm.dilate(source, layer.footprint, heights=plain[0], axes=(2, 3))
            layer(dilated).sum().backward()

        step()  # A first call loads its kernels and tables.
        with _refusing_to_wait(torch) if place == "cuda" else contextlib.nullcontext():
            step()
        return layer.heights.grad.cpu().numpy()

    found = gradient(device)
    return bool(found.any()) and np.array_equal(found, gradient("cpu"))


@contextlib.contextmanager
def _refusing_to_wait(torch: ModuleType) -> Iterator[None]:
    """Make PyTorch raise an error wherever the host would wait for the device."""
    before = torch.cuda.get_sync_debug_mode()
    with warnings.catch_warnings(action="ignore"):  # PyTorch calls this mode a prototype.
        torch.cuda.set_sync_debug_mode("error")
    try:
        yield
    finally:
        torch.cuda.set_sync_debug_mode(before)


def a_graph_can_be_captured(torch: ModuleType, operator: Operator, image: np.ndarray) -> bool:
    replay = _replayed(torch, operator, image)
    return np.array_equal(replay.result, operator(image))


def a_graph_keeps_its_scratch(torch: ModuleType, operator: Operator, image: np.ndarray) -> bool:
    out = torch.asarray(image * 0, device="cuda")
    replay = _replayed(torch, lambda tensor: operator(operator(tensor), out=out), image)
    return replay.spared_bystanders and np.array_equal(replay.result, operator(operator(image)))


def scratch_is_not_from_cupy(torch: ModuleType, operator: Operator, image: np.ndarray) -> bool:
    import cupy

    sizes = []
    pool = cupy.get_default_memory_pool()

    def allocate(size: int) -> "cupy.cuda.MemoryPointer":
        sizes.append(size)
        return pool.malloc(size)

    with cupy.cuda.using_allocator(allocate):
        operator(torch.asarray(image, device="cuda"))
    return not sizes


def the_callers_stream_stays(torch: ModuleType, operator: Operator, image: np.ndarray) -> bool:
    import cupy

    before = cupy.cuda.get_current_stream()
    own = cupy.cuda.Stream()
    own.use()
    try:
        operator(torch.asarray(image, device="cuda"))
        return cupy.cuda.get_current_stream().ptr == own.ptr
    finally:
        before.use()


def a_failed_capture_leaves_cupys_stream(
    torch: ModuleType, operator: Operator, image: np.ndarray
) -> bool:
    import cupy

    before = cupy.cuda.get_current_stream().ptr
    source = torch.asarray(image, device="cuda")
    operator(source)
    with contextlib.suppress(RuntimeError), torch.cuda.graph(torch.cuda.CUDAGraph()):
        with contextlib.suppress(RuntimeError):
            source.cpu()  # A wait makes the capture invalid.
        operator(source)
    return cupy.cuda.get_current_stream().ptr == before


def the_last_device_serves_its_own(
    torch: ModuleType, operator: Operator, image: np.ndarray
) -> bool:
    source = torch.asarray(image, device=f"cuda:{torch.cuda.device_count() - 1}")
    found = operator(source)
    return found.device == source.device and np.array_equal(found.cpu().numpy(), operator(image))


def compiled_graphs_leave_it_out(torch: ModuleType, operator: Operator, image: np.ndarray) -> bool:
    try:
        torch.compile(lambda x: x + 1, mode="default")(torch.asarray(image, device="cuda"))
    except Exception as error:  # Triton needs a C compiler and Python's headers.
        raise CannotBeTried(f"torch.compile fails here: {type(error).__name__}") from error
    compiled = torch.compile(lambda x: operator(x + 0), mode="reduce-overhead")
    found = [
        compiled(torch.asarray(image, device="cuda")).cpu().numpy() for _ in range(_COMPILED_CALLS)
    ]
    return all(np.array_equal(each, operator(image)) for each in found)


TRIALS = (
    work_follows_pytorchs_stream,
    a_gradient_equals_the_cpus,
    heights_train_with_no_wait,
    a_graph_can_be_captured,
    a_graph_keeps_its_scratch,
    scratch_is_not_from_cupy,
    the_callers_stream_stays,
    the_last_device_serves_its_own,
    compiled_graphs_leave_it_out,
    # This trial comes last, since a failed capture may leave PyTorch's allocator confused.
    a_failed_capture_leaves_cupys_stream,
)


def sees_a_gpu(torch: ModuleType) -> bool:
    return torch.cuda.is_available()
