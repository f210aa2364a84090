// Whether the range of each image of a batch is at least h. Each kernel is one pass.
//
// `ranges` holds two numbers for each image: its lowest rank, and the complement of its highest.
// Both are then minima, and the host starts both at the greatest i64. compare.cuh explains ranks.
#include "compare.cuh"

constexpr i64 GREATEST = ~u64(0) >> 1;

// Tells which image of a batch each pixel belongs to.
struct Batches {
  i64 rank;  // 0 if there is only one image
  i64 size;  // pixels in the whole array
  i64 lengths[MAX_RANK];
  i64 strides[MAX_RANK];  // in images; 0 for an axis that one image spans

  __device__ __forceinline__ i64 image_of(i64 x) const {
    i64 number = 0;
    for (int a = int(rank) - 1; a >= 0; --a) {
      number += x % lengths[a] * strides[a];
      x /= lengths[a];
    }
    return number;
  }
};

// Fill `ranges` from the pixels of `source` that are not NaN.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    levels_range(const Key<BITS>* source, i64* ranges, Batches batches, Kind kind) {
  const Levels<BITS> levels{kind};
  // The range of the pixels that this thread has seen of its present image.
  i64 image = 0;
  i64 low = GREATEST;
  i64 not_high = GREATEST;
  const auto publish = [&] {
    if (low < peek(ranges + 2 * image)) atomicMin(ranges + 2 * image, low);
    if (not_high < peek(ranges + 2 * image + 1)) atomicMin(ranges + 2 * image + 1, not_high);
  };

  for (i64 x = global_thread(); x < batches.size; x += global_threads()) {
    const i64 own_image = batches.image_of(x);
    if (own_image != image) {
      publish();
      image = own_image;
      low = GREATEST;
      not_high = GREATEST;
    }
    if (levels.is_nan(source[x])) continue;
    const i64 rank = levels.rank(source[x]);
    low = least(low, rank);
    not_high = least(not_high, ~rank);
  }

  // If all lanes end in the same image, the first lane publishes for the whole warp.
  if (__all_sync(ALL_LANES, image == __shfl_sync(ALL_LANES, image, 0))) {
    low = over_the_warp(low, least<i64>);
    not_high = over_the_warp(not_high, least<i64>);
    if (threadIdx.x % WARP != 0) return;
  }
  publish();
}

// Copy the mask `marks` to `target`, but clear it in each image whose range is too small.
//
// For floats, `h` holds the bits of the least range that is enough. For integers, it is one less
// than that range.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    levels_contrast(const Key<8>* marks, const i64* ranges, Key<8>* target, i64 h, Batches batches,
                    Kind kind) {
  const Levels<BITS> levels{kind};
  for (i64 x = global_thread(); x < batches.size; x += global_threads()) {
    bool keep = marks[x];
    if (keep) {
      const i64 low = ranges[2 * batches.image_of(x)];
      const i64 high = ~ranges[2 * batches.image_of(x) + 1];
      if (low >= high) {
        keep = false;
      } else if (kind.floats) {
        keep = high >= levels.rank(levels.raised(levels.float_of(low), h));
      } else {
        keep = u64(high) - u64(low) > u64(h);
      }
    }
    target[x] = keep;
  }
}
