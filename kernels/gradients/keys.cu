// Turning pixels into 64-bit keys, and keys into the indices of their pixels.
//
// A key's upper half is the pixel's order: an int that compares as the pixel does. The lower half
// is the pixel's index. gpumorph/planning/gradients/winners.py explains how keys find the winners.
//
// BITS is the width of the indices that `winners_untag` writes.
#include "words.cuh"

// These are bits of a float32. A magnitude above infinity's is a NaN.
constexpr int MAGNITUDE_BITS = 0x7fffffff;
constexpr int INFINITY_BITS = 0x7f800000;

constexpr int ORDER_SHIFT = 32;  // the width of a key's lower half

struct Tagging {
  int floats;      // whether the pixels are float32. Otherwise they are orders already.
  int sign;        // -1 to reverse the order, and else 1
  int nan;         // the order of a NaN
  int first;       // the index of the first pixel
  Divisor period;  // the number of pixels in one image of a batch, after which indices repeat
};

// Write the key of each of the `size` pixels of `image` to `keys`.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    winners_tag(const int* image, i64* keys, int size, Tagging tagging) {
#pragma unroll 4
  for (u32 x = blockIdx.x * THREADS + threadIdx.x; x < size; x += gridDim.x * THREADS) {
    const int bits = image[x];
    const int magnitude = bits & MAGNITUDE_BITS;
    // Negating the magnitude puts negative floats in order, and makes the two zeros equal.
    const bool is_negative_float = tagging.floats && bits < 0;
    int order = tagging.sign * (is_negative_float ? -magnitude : bits);
    if (tagging.floats && magnitude > INFINITY_BITS) order = tagging.nan;

    u32 quotient = x;  // `take` returns the remainder, and overwrites its argument.
    const u32 index = tagging.first + tagging.period.take(quotient);
    keys[x] = u64(order) << ORDER_SHIFT | index;
  }
}

// Write the index that each key holds to `indices`. The highest and the lowest 64-bit number are no
// pixel's key, and give `none`.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    winners_untag(const i64* keys, Key<BITS>* indices, int size, int none) {
#pragma unroll 4
  for (u32 x = blockIdx.x * THREADS + threadIdx.x; x < size; x += gridDim.x * THREADS) {
    // `top` is the highest key. As an unsigned number, the lowest key comes right after it.
    const bool is_extreme = u64(keys[x]) - top<64>() <= 1;
    indices[x] = is_extreme ? none : int(keys[x]);
  }
}
