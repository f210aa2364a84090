"""The simulated device runs right kernels, and catches planted faults."""

import cupy
import numpy as np
import pytest

pytestmark = pytest.mark.simulated

SOURCE = """
extern "C" __global__ void reverse(const int* in, int* out, int barrier) {
  __shared__ int table[64];
  table[threadIdx.x] = in[threadIdx.x];
  if (barrier == 1 || (barrier == 2 && threadIdx.x < 40)) __syncthreads();
  out[threadIdx.x] = table[63 - threadIdx.x];
}
extern "C" __global__ void count(int* total, int how) {
  if (how == 0) atomicAdd(total, 1);
  if (how == 1) *total += 1;
  if (how == 2) *(volatile int*)total = *(volatile int*)total + 1;
}
extern "C" __global__ void __launch_bounds__(512)
    gather(const int* in, int* out, int from, int by) {
  const int x = blockIdx.x * blockDim.x + threadIdx.x;
  out[x] = in[from + x * by];
}
extern "C" __global__ void load_vector(const int* in, int* out, int at) {
  const uint4 four = *(const uint4*)(in + at);
  *(uint4*)out = four;
}
extern "C" __global__ void peek_shared(int* out, int at) {
  extern __shared__ int memory[];
  out[0] = memory[at];
}
extern "C" __global__ void fixed_shared(int* out, int at) {
  __shared__ int fixed[256];
  fixed[threadIdx.x] = at;
  out[0] = fixed[at];
}
extern "C" __global__ void neighbours(int* values, int barrier) {
  __shared__ int table[32];
  table[threadIdx.x] = values[threadIdx.x];
  if (barrier) __syncwarp();
  values[threadIdx.x] = table[threadIdx.x ^ 1];
}
extern "C" __global__ void two_barriers(int* values) {
  if (threadIdx.x < 32) {
    __syncthreads();
    values[threadIdx.x] = 1;
  } else {
    values[threadIdx.x] = 2;
    __syncthreads();
  }
}
extern "C" __global__ void meet(int* arrived, int everyone) {
  if (threadIdx.x % 32 == 0) atomicAdd(arrived, 1);
  while (*(volatile int*)arrived < everyone) continue;
}
extern "C" __global__ void scribble(const int* in) { const_cast<int*>(in)[threadIdx.x] = 0; }
extern "C" __global__ void scan(int* values, int leaving) {
  if (threadIdx.x < leaving) return;
  int sum = values[threadIdx.x];
  for (int by = 1; by < 32; by *= 2) {
    const int theirs = __shfl_up_sync(~0u, sum, by);
    if (threadIdx.x % 32 >= by) sum += theirs;
  }
  values[threadIdx.x] = sum + __popc(__ballot_sync(~0u, threadIdx.x % 4 == 0));
}
"""


def run(name, *arguments, grid=(1,), block=(64,), shared=0):
    typed = tuple(np.int32(a) if type(a) is int else a for a in arguments)
    cupy.RawModule(code=SOURCE).get_function(name)(grid, block, typed, shared_mem=shared)


def ints(size):
    return cupy.asarray(np.arange(size, dtype=np.int32))


def caught(message):
    return pytest.raises(cupy.simulator.Fault, match=message)


def test_barriers():
    out = ints(64)
    run("reverse", ints(64), out, 1)
    assert out.get().tolist() == list(range(63, -1, -1))
    with caught("race"):
        run("reverse", ints(64), out, 0)
    with caught("race|others never reach"):
        run("reverse", ints(64), out, 2)
    with caught("different barriers"):
        run("two_barriers", out)
    run("neighbours", out, 1, block=(32,))
    with caught("race.*source.cu:"):
        run("neighbours", out, 0, block=(32,))


def test_shuffles_and_votes():
    values = ints(64)
    run("scan", values, 0)
    np.testing.assert_array_equal(values.get(), np.arange(64).reshape(2, 32).cumsum(1).ravel() + 8)
    with caught("others never reach"):
        run("scan", values, 1)


def test_only_a_cooperative_launch_may_wait_for_another_block():
    run("meet", ints(1), 2)  # The warps of one block do run together.
    with caught("without a cooperative launch"):
        run("meet", ints(1), 2 * 40, grid=(40,))
    meet = cupy.RawModule(code=SOURCE, enable_cooperative_groups=True).get_function("meet")
    meet((40,), (64,), (arrived := ints(1), np.int32(2 * 40)))
    assert arrived.get()[0] == 80
    with caught("more blocks than the device holds"):
        meet((2000,), (64,), (arrived, np.int32(0)))


def test_atomics():
    total = ints(1)
    run("count", total, 0, grid=(5,))
    assert total.get()[0] == 320
    with caught("race"):
        run("count", total, 1)
    with caught("race"):
        run("count", total, 1, grid=(2,), block=(1,))
    total = ints(1)
    run("count", total, 2, grid=(5,))  # Volatile passes for intended, and loses updates.
    assert total.get()[0] < 320


@pytest.mark.parametrize("start", [-1, 1])
def test_access_past_either_end(start):
    with caught("read out of bounds"):
        run("gather", ints(66)[1:65], ints(64), start, 1)
    with caught("read out of bounds"):
        run("peek_shared", ints(1), 8 if start > 0 else -1, block=(1,), shared=32)
    with caught("write out of bounds"):
        run("gather", ints(64), ints(63), 0, 1)
    with caught("write out of bounds"):
        run("scribble", ints(64))


def test_misaligned_vector_load():
    out = ints(4)
    run("load_vector", ints(12), out, 4, block=(1,))
    assert out.get().tolist() == [4, 5, 6, 7]
    with caught("misaligned"):
        run("load_vector", ints(12), out, 2, block=(1,))


def test_fresh_memory_is_not_zero():
    total = cupy.empty(1, np.int32)
    run("count", total, 0)
    assert total.get()[0] != 64
    run("peek_shared", total, 0, block=(1,), shared=4)
    assert total.get()[0] != 0


def test_arguments():
    a, b = ints(64), ints(64)
    with cupy.cuda.Device(1):
        elsewhere = ints(64)
    for arguments, message in [
        ((a, b, 0), "takes 4 arguments, got 3"),
        ((a, b, np.int64(0), 1), "argument 2 must be a value of 4 bytes"),
        ((a, b, np.float32(0), 1), "argument 2 must be a value"),
        ((a, b, ints(1), 1), "argument 2 must be a value"),
        ((a.get(), b, 0, 1), "must be a device array"),
        ((ints(128)[::2], b, 0, 1), "not contiguous"),
        ((a.view("i2"), b, 0, 1), "elements of 4 bytes"),
        ((elsewhere, b, 0, 1), "another device"),
    ]:
        with caught(message):
            run("gather", *arguments)


def test_streams_that_do_not_wait_for_each_other():
    a, b, other = ints(64), ints(64), cupy.cuda.Stream()
    run("gather", a, b, 0, 1)
    with other, caught("two streams"):
        run("gather", b, a, 0, 1)
    b.__dlpack__(stream=other.ptr)
    with other:
        run("gather", b, a, 0, 1)
    other.synchronize()


def test_an_event_orders_only_the_work_before_it():
    early, late, other = ints(64), ints(64), cupy.cuda.Stream()
    early.fill(1)
    event = cupy.cuda.get_current_stream().record()
    late.fill(1)
    other.wait_event(event)
    event.synchronize()
    with other:
        early.fill(2)
        with caught("two streams"):
            late.fill(2)
    cupy.cuda.Device().synchronize()


def pinned(values):
    memory = cupy.cuda.alloc_pinned_memory(values.nbytes)
    array = np.frombuffer(memory, values.dtype, values.size)
    array[...] = values
    return array


def test_a_download_to_pinned_memory_arrives_only_when_the_host_waits():
    host = pinned(np.zeros(64, np.int32))
    with cupy.simulator.trace() as counts:
        ints(64).get(out=host, blocking=False)
    assert (counts.syncs, counts.downloads, counts.bytes_downloaded) == (0, 1, 256)
    assert (host != np.arange(64)).all()
    with caught("same pinned memory"):
        ints(64).set(host)
    cupy.cuda.get_current_stream().record().synchronize()
    assert (host == np.arange(64)).all()


def test_pinned_memory_must_stay_as_it_is_until_its_upload_has_ended():
    stream = cupy.cuda.get_current_stream()
    pageable = np.zeros(64, np.int32)
    ints(64).set(pageable)
    pageable[0] = 1
    stream.synchronize()

    host = pinned(pageable)
    ints(64).set(host)
    host[0] = 2
    with caught("still using"):
        stream.synchronize()


def test_a_copy_overlaps_a_kernel_only_if_nothing_orders_them():
    host, other = pinned(np.zeros(64, np.int32)), cupy.cuda.Stream()
    with cupy.simulator.trace() as counts:
        run("gather", ints(64), ints(64), 0, 1)
        ints(64).set(host)
        assert counts.overlapping_copies == 0
        with other:
            ints(64).set(host)
        assert counts.overlapping_copies == 1
    cupy.cuda.Device().synchronize()


def test_a_memory_limit():
    with cupy.simulator.memory_limit(1000):
        first = cupy.empty(600, "u1")
        assert cupy.cuda.Device().mem_info == (400, 1000)
        with pytest.raises(cupy.cuda.memory.OutOfMemoryError, match="600 bytes"):
            cupy.empty(600, "u1")
        del first
        cupy.empty(1000, "u1")
    cupy.empty(2000, "u1")


def test_launch_limits():
    for options, message in [
        ({"grid": (0,)}, "grid"),
        ({"grid": (2**31,)}, "grid"),
        ({"grid": (1, 65536)}, "grid"),
        ({"block": (1025,)}, "block"),
        ({"block": (32, 17)}, "more than 512 threads"),
        ({"shared": 48 * 1024 + 1}, "dynamic shared"),
    ]:
        with caught(message):
            run("gather", ints(64), ints(64), 0, 1, **options)
    with caught("dynamic shared"):  # with the kernel's own 1 KiB
        run("fixed_shared", ints(1), 0, block=(1,), shared=48 * 1024 - 1000)


def test_more_shared_memory_is_opt_in():
    kernel = cupy.RawModule(code=SOURCE).get_function("peek_shared")
    most = {"75": 64, "80": 163, "89": 99, "90": 227}[cupy.cuda.Device().compute_capability] * 1024
    kernel.max_dynamic_shared_size_bytes = most
    kernel((1,), (1,), (ints(1), np.int32(most // 4 - 1)), shared_mem=most)
    with caught("more shared memory than the device has"):
        kernel.max_dynamic_shared_size_bytes = most + 1


def test_the_pool_reuses_a_dropped_block_at_once_on_its_own_stream():
    block, other = ints(300), cupy.cuda.Stream()
    address = block.data.ptr
    with other:
        run("gather", block, ints(64), 0, 1)
    del block
    with other:
        assert cupy.empty(300, "i4").data.ptr != address
    again = cupy.empty(300, "i4")
    assert again.data.ptr == address
    with caught("two streams"):
        again.fill(0)
    other.synchronize()


def test_a_graph_runs_only_when_launched_and_holds_no_wait():
    source, target = ints(128), cupy.zeros(64, "i4")
    cupy.cuda.Stream.null.synchronize()
    with cupy.cuda.Stream() as stream:
        stream.begin_capture()
        run("gather", source, target, 1, 2)
        graph = stream.end_capture()
        assert not target.get().any()
        graph.launch()
        assert target.get().tolist() == list(range(1, 128, 2))
        for forbidden in (target.get, lambda: target.set(np.zeros(64, "i4"))):
            stream.begin_capture()
            with caught("cannot be captured"):
                forbidden()
            with caught("invalid"):
                stream.end_capture()


def test_operators_stay_on_the_device_and_a_mask_makes_the_host_wait():
    values = ints(6)
    with cupy.simulator.trace() as counts:
        is_odd = (1 + values) % 2 == 0
        assert counts.syncs == 0
        odd = values[is_odd]
    assert (counts.syncs, counts.downloads) == (1, 0)
    assert odd.tolist() == [1, 3, 5]
    with pytest.raises(TypeError, match="host array"):
        values + np.arange(6)


def test_device_arrays_do_not_pass_for_host_arrays():
    with pytest.raises(TypeError, match="Implicit conversion"):
        np.asarray(ints(3))
