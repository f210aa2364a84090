// Between pixels and 64-bit keys that hold a pixel's order above its index.
// gpumorph/planning/gradients/winners.py explains them. BITS is the width of a winner's index.
#include "words.cuh"

// Of a float32
constexpr int MAGNITUDE_BITS = 0x7fffffff;
constexpr int INFINITY_BITS = 0x7f800000;

struct Tagging {
  int floats;      // whether the pixels are float32. Otherwise they are orders already.
  int sign;        // -1 to reverse the order, and else 1
  int nan;         // the order of a NaN
  int first;       // the index of the first pixel
  Divisor period;  // the pixels after which the indices start anew
};

// Write the key of each of the `size` pixels of `image` to `keys`.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    winners_tag(const int* image, i64* keys, int size, Tagging t) {
#pragma unroll 4
  for (u32 x = blockIdx.x * THREADS + threadIdx.x; x < size; x += gridDim.x * THREADS) {
    const int bits = image[x];
    const int magnitude = bits & MAGNITUDE_BITS;
    int order = t.sign * (t.floats && bits < 0 ? -magnitude : bits);
    if (t.floats && magnitude > INFINITY_BITS) order = t.nan;

    u32 rest = x;
    const u32 index = t.first + t.period.take(rest);
    keys[x] = u64(order) << 32 | index;
  }
}

// Write the index that each key holds to `indices`. The highest and the lowest 64-bit number are no
// pixel's key, and give `none`.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    winners_untag(const i64* keys, Key<BITS>* indices, int size, int none) {
#pragma unroll 4
  for (u32 x = blockIdx.x * THREADS + threadIdx.x; x < size; x += gridDim.x * THREADS) {
    // As unsigned numbers, the lowest key comes right after the highest.
    const bool is_extreme = u64(keys[x]) - top<64>() <= 1;
    indices[x] = is_extreme ? none : int(keys[x]);
  }
}
