"""The simulated device runs right kernels, catches planted faults, and counts truly."""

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
  __shared__ int fixed[256];
  fixed[0] = 0;
  out[0] = memory[at] + fixed[0];
}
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


def test_shuffles_and_votes():
    values = ints(64)
    run("scan", values, 0)
    np.testing.assert_array_equal(values.get(), np.arange(64).reshape(2, 32).cumsum(1).ravel() + 8)
    with caught("others never reach"):
        run("scan", values, 1)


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


def test_launch_limits():
    for options, message in [
        ({"grid": (0,)}, "grid"),
        ({"grid": (2**31,)}, "grid"),
        ({"grid": (1, 65536)}, "grid"),
        ({"block": (1025,)}, "block"),
        ({"block": (32, 17)}, "more than 512 threads"),
        ({"shared": 48 * 1024 + 1}, "48 KiB"),
    ]:
        with caught(message):
            run("gather", ints(64), ints(64), 0, 1, **options)
    with caught("48 KiB"):  # with the kernel's own 1 KiB
        run("peek_shared", ints(1), 0, block=(1,), shared=48 * 1024 - 1000)


@pytest.mark.parametrize(("start", "by", "sectors"), [(0, 1, 4), (1, 1, 5), (0, 8, 32), (0, 0, 1)])
def test_counts(start, by, sectors):
    source, target = ints(2048), ints(256)
    with cupy.simulator.trace() as counts:
        run("gather", source, target, start, by, grid=(4,))
        assert counts.syncs == 0
        cupy.empty(100, "u1").get()
    assert (counts.launches, counts.syncs, counts.peak_bytes) == (1, 1, 100)
    assert (counts.bytes_used, counts.bytes_moved) == (2 * 4 * 256, 8 * 32 * (sectors + 4))


def test_device_arrays_do_not_pass_for_host_arrays():
    with pytest.raises(TypeError, match="Implicit conversion"):
        np.asarray(ints(3))
