// Between pixels and keys that hold their indices; gpumorph/planning/gradients/winners.py explains.
#include "words.cuh"

struct Tagging {
  int floats, sign, nan, first;
  Divisor period;
};

extern "C" __global__ void __launch_bounds__(THREADS, 2)
    winners_tag(const int* image, i64* keys, int size, Tagging t) {
#pragma unroll 4
  for (u32 x = blockIdx.x * THREADS + threadIdx.x; x < size; x += gridDim.x * THREADS) {
    const int bits = image[x], magnitude = bits & 0x7fffffff;
    int order = t.sign * (t.floats && bits < 0 ? -magnitude : bits);
    if (t.floats && magnitude > 0x7f800000) order = t.nan;
    u32 rest = x;
    keys[x] = u64(order) << 32 | t.first + t.period.take(rest);
  }
}

extern "C" __global__ void __launch_bounds__(THREADS, 2)
    winners_untag(const i64* keys, Key<BITS>* indices, int size, int none) {
#pragma unroll 4
  for (u32 x = blockIdx.x * THREADS + threadIdx.x; x < size; x += gridDim.x * THREADS) {
    const bool is_end = u64(keys[x]) - top<64>() <= 1;
    indices[x] = is_end ? none : int(keys[x]);
  }
}
