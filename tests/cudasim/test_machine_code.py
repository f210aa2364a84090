"""The interpreter computes as CUDA says, refuses what it does not know, and counts truly."""

import re

import cupy
import numpy as np
import pytest

pytestmark = pytest.mark.simulated

SOURCE = """
extern "C" __global__ void gather(const int* in, int* out, int from, int by) {
  const int x = blockIdx.x * blockDim.x + threadIdx.x;
  out[x] = in[from + x * by];
}
extern "C" __global__ void spin(unsigned* values, int turns, int more) {
  unsigned value = values[threadIdx.x];
  turns += more * (threadIdx.x % 32 == 0);
#pragma unroll 1
  for (int i = 0; i < turns; ++i) {
    value = value * value + 1;  // line 11
  }
  values[threadIdx.x] = value;
}
extern "C" __global__ void banks(int* out, int by) {
  extern __shared__ int table[];
  out[threadIdx.x] = table[threadIdx.x * by];
}
extern "C" __global__ void compute(const long long* in, long long* out) {
  const int x = blockIdx.x * blockDim.x + threadIdx.x;
  const long long a = in[2 * x], b = in[2 * x + 1];
  const unsigned c = a, d = b;
  out += 12 * x;
  out[0] = a / b, out[1] = a % b, out[2] = a * b - (a << 7), out[3] = a >> (d & 63);
  out[4] = c / d, out[5] = int(c) % int(d), out[6] = __umulhi(c, d), out[7] = a < b;
  out[8] = __popc(c) + 64 * __clz(d), out[9] = __double_as_longlong(double(a) / double(b));
  out[10] = __double_as_longlong(sqrt(double(c))), out[11] = __float_as_int(sqrtf(float(c)));
}
extern "C" __global__ void chase(volatile int* next, int* tally, int hops, int returning) {
  int at = 0;
#pragma unroll 1
  for (int i = 0; i < hops * (threadIdx.x < 32); ++i) at = next[at];
  if (returning) at = atomicMax(tally + threadIdx.x % 4, threadIdx.x);
  atomicMax(tally + 4 + threadIdx.x % 2, at);
}
extern "C" __global__ void extremes(const unsigned* in, unsigned* out) {
  const int x = blockIdx.x * blockDim.x + threadIdx.x;
  const unsigned a = in[3 * x], b = in[3 * x + 1], c = in[3 * x + 2];
  out += 12 * x;
  out[0] = min(int(a), int(b));
  out[1] = max(a, c);
  out[2] = max(min(int(a), int(c)), 0);
  out[3] = max(max(int(a), int(b)), int(c));
  out[4] = min(min(a, b), c);
  out[5] = min(int(a + b), int(c));
  out[6] = min(b + c, a);
  out[7] = __vsub2(a, b);
  out[8] = __vmins2(a, c);
  out[9] = __vmaxs2(__vmaxs2(a, b), c);
  out[10] = __vminu2(__vminu2(b, c), a);
  out[11] = __vmins2(__vadd2(a, c), b);
}
extern "C" __global__ void exotic(float* values) { values[0] = __sinf(values[0]); }
"""


def run(name, *arguments, grid=(1,), block=(64,), shared=0):
    typed = tuple(np.int32(a) if type(a) is int else a for a in arguments)
    with cupy.simulator.trace(instructions=True) as counts:
        cupy.RawModule(code=SOURCE).get_function(name)(grid, block, typed, shared_mem=shared)
    return counts


def ints(size):
    return cupy.asarray(np.arange(size, dtype=np.int32))


def test_arithmetic_equals_numpys():
    rng = np.random.default_rng(0)
    pairs = rng.integers(-(2**63), 2**63, (4096, 2)) >> rng.integers(0, 62, (4096, 2))
    pairs[:, 1] |= 2
    out = cupy.empty((4096, 12), "i8")
    run("compute", cupy.asarray(pairs), out, grid=(64,))
    (a, b), (c, d) = pairs.T, pairs.T.astype("u4")
    expected = [(a - np.fmod(a, b)) // b, np.fmod(a, b), a * b - (a << 7), a >> (d & 63), c // d]
    expected += [np.fmod(c.view("i4"), d.view("i4")), c.astype("u8") * d >> 32, a < b]
    expected += [np.bitwise_count(c) + 64 * (32 - np.frexp(d)[1]), (a / b).view("i8")]
    expected += [np.sqrt(c).view("i8"), np.sqrt(c.astype("f4")).view("i4")]
    np.testing.assert_array_equal(out.get().T, [row.astype("i8") for row in expected])


def test_minima_and_maxima_equal_numpys():
    """Hopper has instructions of its own for these, and NVIDIA does not document them."""
    triples = np.random.default_rng(0).integers(0, 2**32, (4096, 3), "u4")
    out = cupy.empty((4096, 12), "u4")
    run("extremes", cupy.asarray(triples), out, grid=(64,))

    def operands(dtype):
        return triples.T.copy().view(dtype)

    words, unsigned, halves = operands("i4"), operands("u4"), operands("i2")
    expected = [
        np.minimum(words[0], words[1]),
        np.maximum(unsigned[0], unsigned[2]),
        np.minimum(words[0], words[2]).clip(0),
        words.max(0),
        unsigned.min(0),
        np.minimum(words[0] + words[1], words[2]),
        np.minimum(unsigned[1] + unsigned[2], unsigned[0]),
        halves[0] - halves[1],
        np.minimum(halves[0], halves[2]),
        halves.max(0),
        operands("u2").min(0),
        np.minimum(halves[0] + halves[2], halves[1]),
    ]
    np.testing.assert_array_equal(out.get().T, [row.view("u4") for row in expected])
    if cupy.cuda.Device().compute_capability == "90":
        opcodes = set(re.findall(r"\bVI[\w.]+", cupy._compiler.listing(SOURCE, ())))
        assert {"VIADD.16x2", "VIADDMNMX.S16x2", "VIMNMX.RELU", "VIMNMX3.U32"} <= opcodes


def test_an_unknown_opcode_or_modifier_raises():
    with pytest.raises(cupy.simulator.Fault, match=r"unknown instruction MUFU\.SIN"):
        run("exotic", cupy.zeros(1, "f4"))
    for unknown in ("HMMA R0, R1", "IADD3.SAT R0, R1, R2, RZ", "MOV R0, R1.B2", "S2R R0, SR_SMID"):
        with pytest.raises(cupy.simulator.Fault, match="unknown instruction"):
            cupy._decoder.instructions(f"/*0000*/ {unknown} ;")


def test_straight_code_takes_each_of_its_instructions_once_in_each_warp():
    text = cupy._compiler.listing(SOURCE, ()).partition("\n.text.gather:")[2].partition("EXIT")[0]
    length = len(re.findall(r"/\*[0-9a-f]{4}\*/", text))
    counts = run("gather", ints(400), ints(400), 0, 1, grid=(5,), block=(80,))
    assert (counts.instructions, counts.lanes) == (5 * 3 * length, 400 * length)
    assert counts.blocks == [5]


def test_a_loop_counts_for_the_warp_as_long_as_any_lane_is_in_it():
    def body(turns, more):
        lines = run("spin", ints(64), turns, more).lines
        return lines["spin", "source.cu", 11].instructions, lines["spin", "source.cu", 11].lanes

    assert body(10, 0) == (2 * 10, 64 * 10)
    assert body(10, 7) == (2 * 17, 64 * 10 + 2 * 7)
    short, long = (run("spin", ints(64), turns, 0).instructions for turns in (10, 110))
    assert long - short == 2 * 100 * 4  # The product, the counter, its test and the branch


@pytest.mark.parametrize(("by", "conflicts"), [(0, 0), (1, 0), (2, 1), (3, 0), (8, 7), (32, 31)])
def test_bank_conflicts(by, conflicts):
    assert run("banks", ints(64), by, shared=8192).conflicts == 2 * conflicts


@pytest.mark.parametrize(("start", "by", "sectors"), [(0, 1, 4), (1, 1, 5), (0, 8, 32), (0, 0, 1)])
def test_traffic(start, by, sectors):
    source, target = ints(2048), ints(256)
    with cupy.simulator.trace() as counts:
        lines = run("gather", source, target, start, by, grid=(4,)).lines
        assert lines["gather", "source.cu", 4].sectors == 8 * (sectors + 4)
        assert counts.syncs == 0
        cupy.empty(100, "u1").get()
    assert (counts.launches, counts.syncs, counts.peak_bytes) == (1, 1, 100)
    assert (counts.bytes_used, counts.bytes_moved) == (2 * 4 * 256, 8 * 32 * (sectors + 4))


def test_span_is_the_longest_warp_of_each_launch_summed():
    one = run("spin", ints(32), 10, 0, block=(32,))
    assert one.span == one.instructions
    assert run("spin", ints(256), 10, 0, block=(256,)).span == one.span
    short, long = (run("spin", ints(64), 10, more).span for more in (100, 300))
    assert long - short == 200 * 4
    with cupy.simulator.trace() as both:
        run("spin", ints(64), 10, 0), run("spin", ints(64), 10, 0)
    assert both.span == 2 * one.span


def test_trips_and_the_hottest_address():
    counts = run("chase", ints(1), ints(6), 7, 0, grid=(3,))
    assert (counts.trips, counts.hottest) == (7, 3 * 64 // 2)
    assert run("chase", ints(1), ints(6), 7, 1, grid=(3,)).trips == 8
    plain = run("gather", ints(64), ints(64), 0, 1)
    assert (plain.trips, plain.hottest) == (0, 0)


@pytest.mark.parametrize(
    ("threads", "shared", "on_each_architecture"),
    [
        (64, 256, {"75": 16, "80": 32, "89": 24, "90": 32}),
        (64, 24 * 1024, {"75": 2, "80": 6, "89": 4, "90": 9}),
        (64, 24 * 1024 + 1, {"75": 2, "80": 6, "89": 3, "90": 9}),
        (512, 2048, {"75": 2, "80": 4, "89": 3, "90": 4}),
    ],
)
def test_blocks_that_fit_on_a_multiprocessor(threads, shared, on_each_architecture):
    counts = run("banks", ints(threads), 1, block=(threads,), shared=shared)
    assert counts.fitting == [on_each_architecture[cupy.cuda.Device().compute_capability]]


def test_registers_limit_the_blocks_too():
    assert [cupy._module._fitting(registers, 512, 0) for registers in (64, 65, 118)] == [2, 1, 1]
