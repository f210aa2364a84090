"""What `check --thorough` tries with CuPy's arrays: streams, graphs, threads and memory.

Each trial takes CuPy, an operator that needs scratch and tables, and an image on the host. It tells
whether all went well.
"""

import contextlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from types import ModuleType

import numpy as np

import gpumorph as gm
from gpumorph.arrays import Array
from gpumorph.check import clocks
from gpumorph.check.cases import CannotBeTried
from gpumorph.check.workload import Operator

# The input is written only after this delay. So work on any other stream would read zeros.
_DELAY_SECONDS = 0.05
_THREADS = 4
_TILES = (16, 4)  # So many copies of the image are large enough to go through pinned buffers.


def a_host_array_goes_there_and_back(
    cupy: ModuleType, operator: Operator, image: np.ndarray
) -> bool:
    with gm.config(backend="cuda"):
        found = operator(image)
    return np.array_equal(found, operator(image))


def slabs_fit_a_small_pool(cupy: ModuleType, operator: Operator, image: np.ndarray) -> bool:
    large = np.tile(image, _TILES)
    with _pool_limited_to(cupy, large.nbytes // 2):
        found = gm.opening(large, gm.disk(2), backend="cuda")
    return np.array_equal(found, gm.opening(large, gm.disk(2)))


def the_cpu_takes_over_from_a_full_pool(
    cupy: ModuleType, operator: Operator, image: np.ndarray
) -> bool:
    on_device = cupy.asarray(image)
    with _pool_limited_to(cupy, 2 * image.nbytes):
        try:
            operator(on_device)
        except MemoryError:
            with gm.config(backend="auto"):
                return np.array_equal(operator(on_device).get(), operator(image))
    raise CannotBeTried("the pool had room in the blocks that it could not free")


def work_follows_the_callers_stream(
    cupy: ModuleType, operator: Operator, image: np.ndarray
) -> bool:
    with cupy.cuda.Stream(non_blocking=True):
        return _follows_a_late_copy(cupy, operator, image)


def each_thread_has_its_own_stream(cupy: ModuleType, operator: Operator, image: np.ndarray) -> bool:
    def in_a_thread(shift: int) -> bool:
        with cupy.cuda.Stream.ptds:
            return _follows_a_late_copy(cupy, operator, np.roll(image, shift))

    with ThreadPoolExecutor(_THREADS) as threads:
        return all(list(threads.map(in_a_thread, range(_THREADS))))


def a_graph_can_be_captured(cupy: ModuleType, operator: Operator, image: np.ndarray) -> bool:
    with cupy.cuda.Stream(non_blocking=True) as stream:
        source = cupy.zeros(image.shape, image.dtype)
        operator(source)  # The kernels and tables are loaded before the capture begins.
        stream.begin_capture()
        try:
            result = operator(source)
        finally:
            graph = stream.end_capture()
        # If the graph's scratch had gone back to the pool, these arrays would take its memory, and
        # the launch would overwrite their zeros.
        bystanders = [cupy.zeros(image.shape, dtype) for dtype in ("u1", "u1", "f4", "f4")]
        source.set(image)
        graph.launch()
        is_right = np.array_equal(result.get(), operator(image))
        return is_right and not any(array.get().any() for array in bystanders)


def a_graph_captures_the_transforms(
    cupy: ModuleType, operator: Operator, image: np.ndarray
) -> bool:
    def by_transforms(mask: Array) -> Array:
        return gm.opening(mask, gm.disk(5), method="overlap_save")

    return a_graph_can_be_captured(cupy, by_transforms, image > image.mean())


@contextlib.contextmanager
def _pool_limited_to(cupy: ModuleType, size: int) -> Iterator[None]:
    """Let CuPy's pool give out only so many more bytes."""
    pool = cupy.get_default_memory_pool()
    pool.free_all_blocks()
    before = pool.get_limit()
    pool.set_limit(size=pool.total_bytes() + size)
    try:
        yield
    finally:
        pool.set_limit(size=before)


def _follows_a_late_copy(cupy: ModuleType, operator: Operator, image: np.ndarray) -> bool:
    """Tell whether the operator waits for a delayed copy into its input on the current stream."""
    values = cupy.asarray(image)
    source = cupy.zeros(image.shape, image.dtype)
    operator(source)  # A first call compiles, which would outlast the delay.
    clocks.keep_busy(_DELAY_SECONDS)
    source[...] = values
    return np.array_equal(operator(source).get(), operator(image))


TRIALS = (
    a_host_array_goes_there_and_back,
    slabs_fit_a_small_pool,
    the_cpu_takes_over_from_a_full_pool,
    work_follows_the_callers_stream,
    each_thread_has_its_own_stream,
    a_graph_can_be_captured,
    a_graph_captures_the_transforms,
)


def sees_a_gpu(cupy: ModuleType) -> bool:
    return cupy.cuda.runtime.getDeviceCount() > 0
