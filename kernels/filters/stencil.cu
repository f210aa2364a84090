// Erosion or dilation by the box of 3 or the cross, at a constant cost for each pixel. No key
// leaves the registers.
//
// Each block is one warp. A lane holds a column of words, and takes the pixels to its left and
// right from the neighbouring lanes. So the first and the last lane of a warp store nothing.
//
// Python defines these constants, in gpumorph/backend/cuda/filters/routes.py:
//   DEEP           0 for a window in a plane, and 1 for a window in a volume. In a volume, a warp
//                  walks through a slab of several planes.
//   ROWS           the rows of results that a warp holds, which are called a band
//   STORING_LANES  the lanes of a warp that store results
#include "cells.cuh"

static_assert(STORING_LANES == WARP - 2, "All lanes but the first and the last store.");
static_assert(ROWS + 2 <= WARP, "Each row that a band reads needs a lane to find its start.");

constexpr int STORED_BITS = BITS == 1 ? 8 : BITS;  // of a pixel in memory

struct Stencil {
  Rows rows;
  i64 height;      // rows in a plane
  i64 depth;       // planes in a volume
  Divisor strips;  // warps along a row
  Divisor bands;   // warps down a plane
  Divisor slabs;   // warps through a volume
  u32 planes;      // in a slab
  int cross;       // whether the window is the cross, and not the box
};

// The keys of a word's pixels. Here a mask stays in its bytes, whose top bits are the keys.
template <int Bits>
__device__ __forceinline__ Keys<Bits> encoded(const CellCodec<Bits>& codec, Word<Bits> word) {
  if constexpr (Bits == 1) {
    return {opaque(truths(word) ^ codec.flip)};
  } else {
    return Keys<Bits>::of(codec, word);
  }
}

template <int Bits>
__device__ __forceinline__ Word<Bits> decoded(const CellCodec<Bits>& codec,
                                              const Keys<Bits>& keys) {
  if constexpr (Bits == 1) {
    return (opaque(keys.parts[0] >> 7) ^ codec.flip) & LOW_BIT_OF_BYTES;
  } else {
    return codec.decode(keys.parts);
  }
}

// For each pixel of a word, the minimum of its left and right neighbours. All lanes must call.
template <int Bits>
__device__ __forceinline__ Keys<Bits> beside(const Keys<Bits>& keys) {
  using K = Keys<Bits>;
  const Cell<Bits> first = keys.parts[0];
  const Cell<Bits> last = keys.parts[K::PARTS - 1];
  const Cell<Bits> left = __shfl_up_sync(ALL_LANES, last, 1);
  const Cell<Bits> right = __shfl_down_sync(ALL_LANES, first, 1);
  if constexpr (Bits == 1) {
    return K{__funnelshift_l(left, first, 8)} & K{__funnelshift_r(first, right, 8)};
  } else if constexpr (Bits == 8) {
    // `first` holds pixels 0 and 2 of the word, and `last` holds pixels 1 and 3.
    return K{__funnelshift_l(left, last, 16), first} & K{last, __funnelshift_r(first, right, 16)};
  } else if constexpr (Bits == 16) {
    return K{left, first} & K{last, right};
  } else {
    return K{left} & K{right};
  }
}

// Filter the image `source` into `target`. On keys, the operator & is the minimum.
extern "C" __global__ void __launch_bounds__(WARP, 12)
    stencil(const Key<BITS>* source, Key<BITS>* target, Reading reading, Stencil layout) {
  using K = Keys<BITS>;
  using Lane = Column<STORED_BITS>;
  // Where each row starts in the image, or -1. Lane n works that out for row n.
  __shared__ __align__(16) i64 reads[WARP];
  __shared__ __align__(16) i64 writes[WARP];
  const int lane = threadIdx.x;
  const int mode = int(reading.mode);

  // Split the block's number into a strip, a band and a slab. What is left numbers the image.
  u32 job = blockIdx.x;
  const i64 word = i64(layout.strips.take(job)) * STORING_LANES + (lane - 1);
  const Lane column{layout.rows, word * Lane::PIXELS};
  const i64 y = i64(layout.bands.take(job)) * ROWS + lane;
  const i64 slab_start = DEEP ? i64(layout.slabs.take(job)) * layout.planes : 0;
  const i64 planes_before = DEEP ? job * layout.depth : job;  // in the batch's earlier images

  const bool row_is_needed = lane < ROWS + 2 && y <= layout.height + 1;
  const i64 row = row_is_needed ? source_index(y - 1, layout.height, mode) : -1;
  const CellCodec<BITS> codec(reading);

  K passed_on[ROWS] = {};  // what the previous plane gives to the result of this one
  K pending[ROWS] = {};    // the previous plane's result, which still lacks this plane's share
  // A slab also reads the plane before it and the plane after it.
  const int turns = DEEP ? int(least<i64>(layout.planes, layout.depth - slab_start)) + 2 : 1;
#pragma unroll 1
  for (int turn = 0; turn < turns; ++turn) {
    const i64 plane = DEEP ? source_index(slab_start + turn - 1, layout.depth, mode) : 0;
    const bool is_outside = (row | plane) < 0;
    const i64 start =
        is_outside ? -1 : ((planes_before + plane) * layout.height + row) * layout.rows.length;
    const i64 written_plane = planes_before + (DEEP ? slab_start + turn - 2 : 0);
    if (DEEP) __syncwarp();
    reads[lane] = start;
    writes[lane] =
        y < layout.height ? (written_plane * layout.height + y) * layout.rows.length : -1;
    __syncwarp();

    Word<BITS> words[ROWS + 2];
    Word<BITS> results[ROWS];
    const bool careful = __any_sync(ALL_LANES, Lane::is_at_an_end(layout.rows, start));
    column.load(source, reading, reads, careful, words);
#pragma unroll
    for (int i = 0; i < ROWS; ++i) {
      const auto keys = [&](int n) { return encoded<BITS>(codec, words[n]); };
      // Result i looks at words i to i + 2. A pair of results shares the minimum of two words.
      const int pair = i / 2 * 2;
      const int unshared = i % 2 ? i + 2 : i;
      const K vertical = (keys(pair + 1) & keys(pair + 2)) & keys(unshared);
      const K in_plane = vertical & beside<BITS>(layout.cross ? keys(i + 1) : vertical);
      K result = in_plane;
      if constexpr (DEEP) {
        const K share = layout.cross ? keys(i + 1) : in_plane;  // for the planes on either side
        result = pending[i] & share;
        pending[i] = passed_on[i] & in_plane;
        passed_on[i] = share;
      }
      results[i] = decoded<BITS>(codec, result);
    }

    if (!DEEP || turn >= 2) {
      column.store_across(target, writes, results, lane > 0 && lane < WARP - 1);
    }
  }
}
