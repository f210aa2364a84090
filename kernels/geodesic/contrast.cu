// Whether the range of each image of a batch is at least h.
#include "compare.cuh"

// Which image of a batch each pixel belongs to: a stride of 0 marks an axis that is spanned.
struct Batches {
  i64 rank, size;
  i64 lengths[MAX_RANK], strides[MAX_RANK];

  __device__ __forceinline__ i64 of(i64 x) const {
    i64 number = 0;
    for (int a = int(rank) - 1; a >= 0; --a) {
      number += x % lengths[a] * strides[a];
      x /= lengths[a];
    }
    return number;
  }
};

// For each image, the lowest rank and the complement of the highest; both start at the top.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    levels_range(const Key<BITS>* source, i64* ranges, Batches batches, Kind kind) {
  const Levels<BITS> levels{kind};
  constexpr i64 TOP = ~u64(0) >> 1;
  i64 image = 0, low = TOP, high = TOP;  // of this thread's pixels so far
  const auto add = [&] {
    if (low < peek(ranges + 2 * image)) atomicMin(ranges + 2 * image, low);
    if (high < peek(ranges + 2 * image + 1)) atomicMin(ranges + 2 * image + 1, high);
  };
  for (i64 x = global_thread(); x < batches.size; x += global_threads()) {
    if (const i64 own = batches.of(x); own != image) add(), image = own, low = high = TOP;
    if (levels.is_nan(source[x])) continue;
    const i64 rank = levels.rank(source[x]);
    low = least(low, rank), high = least(high, ~rank);
  }
  if (__all_sync(ALL_LANES, image == __shfl_sync(ALL_LANES, image, 0))) {
    low = over_the_warp(low, least<i64>), high = over_the_warp(high, least<i64>);
    if (threadIdx.x % WARP) return;
  }
  add();
}

// Keep the marks of images whose range is at least h. For integers, `h` is one less than that.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    levels_contrast(const Key<8>* marks, const i64* ranges, Key<8>* target, i64 h, Batches batches,
                    Kind kind) {
  const Levels<BITS> levels{kind};
  for (i64 x = global_thread(); x < batches.size; x += global_threads()) {
    bool keep = marks[x];
    if (keep) {
      const i64 low = ranges[2 * batches.of(x)], high = ~ranges[2 * batches.of(x) + 1];
      keep =
          low < high && (kind.floats ? high >= levels.rank(levels.raised(levels.float_of(low), h))
                                     : u64(high) - u64(low) > u64(h));
    }
    target[x] = keep;
  }
}
