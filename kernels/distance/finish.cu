// From the costs after the last pass of a distance transform to its result, in one pass.
//
// Python defines FINISHED_AT_ONCE, the pixels for each thread, in
// gpumorph/backend/cuda/distance/transform.py. It also defines the constants that costs.cuh lists.
#include "distance/costs.cuh"

struct Finish {
  i64 size;     // in pixels
  i64 limit;    // the greatest cost that counts as near
  i64 to_true;  // whether the near pixels are marked. Otherwise the far ones are.
  i64 ceiling;  // the bits of the greatest distance to write, which may be infinity
  double unit;  // what a cost of 1 stands for, if the weights are whole
};

constexpr int EXACT_IN_SINGLE = 1 << 24;  // A float32 holds every integer below this.

// Turn `costs` into whichever one of these is given, which may be `costs` itself:
//   singles, doubles  the bits of the distances
//   marks             a mask of the pixels on one side of the limit
// A thread takes FINISHED_AT_ONCE pixels. Single precision goes by inline PTX, which CuPy's flush
// to zero leaves alone.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    distance_finish(const Cost* costs, int* singles, i64* doubles, Key<8>* marks, Finish f) {
  const i64 first = global_thread() / WARP * WARP * FINISHED_AT_ONCE + threadIdx.x % WARP;
  const int count = int(least<i64>(f.size - first, WARP * FINISHED_AT_ONCE));
  Cost found[FINISHED_AT_ONCE];
  Cost highest = 0;
#pragma unroll
  for (int i = 0; i < FINISHED_AT_ONCE; ++i) {
    found[i] = i * WARP < count ? (costs + first)[i * WARP] : 0;
    highest = greatest(highest, found[i]);
  }

  const auto write = [&](auto* results, auto convert) {
#pragma unroll
    for (int i = 0; i < FINISHED_AT_ONCE; ++i) {
      const auto result = convert(found[i]);
      if (i * WARP < count) (results + first)[i * WARP] = result;
    }
  };
  const auto as_double = [&](Cost cost) {
    const double unit = WHOLE_WEIGHTS ? f.unit : 1;
    const double value = DOUBLES ? __longlong_as_double(cost) : cost * unit;
    if (cost == NONE) return INFINITY_BITS;
    return __double_as_longlong(METRIC == EUCLIDEAN ? __dsqrt_rn(value) : value);
  };

  // No distance is negative, so their bits order as they do.
  if (marks) {
    write(marks, [&](Cost cost) {
      const bool is_near = cost != NONE && cost <= f.limit;
      return is_near == (f.to_true != 0);
    });
  } else if (doubles) {
    write(doubles, [&](Cost cost) { return least<i64>(as_double(cost), f.ceiling); });
  } else if (WEIGHTED || highest >= EXACT_IN_SINGLE) {
    write(singles, [&](Cost cost) {
      int single;
      asm("cvt.rn.f32.f64 %0, %1;" : "=r"(single) : "l"(as_double(cost)));
      return least(single, int(f.ceiling));
    });
  } else {
    // Most GPUs are slow at doubles. Here the cost is exact in single precision, so its root is
    // rounded only once.
    write(singles, [&](Cost cost) {
      // The root of 0 would take a slow path, so 1 stands in for it.
      int single = __float_as_int(float(greatest(int(cost), 1)));
      if (METRIC == EUCLIDEAN) asm("sqrt.rn.f32 %0, %0;" : "+r"(single));
      return cost ? least(single, int(f.ceiling)) : 0;
    });
  }
}
