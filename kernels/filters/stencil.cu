// The box of 3 and the cross, in a plane or, with DEEP, in a volume. Nothing leaves the registers.
//
// A lane holds a column of words, and takes the pixels beside it from the lanes beside it. So the
// first and the last lane of a warp only help. In a volume, a warp walks through several planes.
// Each block is one warp.
#include "cells.cuh"

constexpr int ROWS = DEEP ? 8 : BITS == 64 ? 16 : 24;
constexpr int STORED = BITS == 1 ? 8 : BITS;

struct Stencil {
  Rows rows;
  i64 height, depth;
  Divisor strips, bands, slabs;  // along a row, down a plane, and through a volume
  u32 planes;                    // in a slab
  int cross;
};

// Here a mask stays in its bytes, whose top bits are the keys.
template <int Bits>
__device__ __forceinline__ Keys<Bits> encoded(const CellCodec<Bits>& codec, Word<Bits> word) {
  if constexpr (Bits == 1) {
    return {opaque(truths(word) ^ codec.flip)};
  } else {
    return Keys<Bits>::of(codec, word);
  }
}

// The minimum of the pixels to the left and to the right of each.
template <int Bits>
__device__ __forceinline__ Keys<Bits> beside(const Keys<Bits>& keys) {
  const Cell<Bits> first = keys.parts[0], last = keys.parts[Keys<Bits>::PARTS - 1];
  const Cell<Bits> left = __shfl_up_sync(ALL_LANES, last, 1);
  const Cell<Bits> right = __shfl_down_sync(ALL_LANES, first, 1);
  using K = Keys<Bits>;
  if constexpr (Bits == 1) {
    return K{__funnelshift_l(left, first, 8)} & K{__funnelshift_r(first, right, 8)};
  } else if constexpr (Bits == 8) {
    return K{__funnelshift_l(left, last, 16), first} & K{last, __funnelshift_r(first, right, 16)};
  } else if constexpr (Bits == 16) {
    return K{left, first} & K{last, right};
  } else {
    return K{left} & K{right};
  }
}

template <int Bits>
__device__ __forceinline__ Word<Bits> decoded(const CellCodec<Bits>& codec,
                                              const Keys<Bits>& keys) {
  if constexpr (Bits == 1) {
    return (opaque(keys.parts[0] >> 7) ^ codec.flip) & 0x01010101;
  } else {
    return codec.decode(keys.parts);
  }
}

extern "C" __global__ void __launch_bounds__(WARP, 12)
    stencil(const Key<BITS>* source, Key<BITS>* target, Reading reading, Stencil s) {
  using K = Keys<BITS>;
  using Lane = Column<STORED>;
  __shared__ __align__(16) i64 reads[WARP], writes[WARP];
  const int lane = threadIdx.x, mode = int(reading.mode);

  u32 job = blockIdx.x;
  const Lane column{s.rows, (i64(s.strips.take(job)) * (WARP - 2) + (lane - 1)) * Lane::PIXELS};
  const i64 y = i64(s.bands.take(job)) * ROWS + lane;
  const i64 first = DEEP ? i64(s.slabs.take(job)) * s.planes : 0,
            volume = DEEP ? job * s.depth : job;
  const i64 row = lane < ROWS + 2 && y <= s.height + 1 ? source_index(y - 1, s.height, mode) : -1;
  const CellCodec<BITS> codec(reading);

  K last[ROWS] = {},
    pending[ROWS] = {};  // what the last plane gives to the next, and its result so far
  const int turns = DEEP ? int(least<i64>(s.planes, s.depth - first)) + 2 : 1;
#pragma unroll 1
  for (int turn = 0; turn < turns; ++turn) {
    const i64 plane = DEEP ? source_index(first + turn - 1, s.depth, mode) : 0;
    const i64 start = (row | plane) < 0 ? -1 : ((volume + plane) * s.height + row) * s.rows.length;
    const i64 written = volume + (DEEP ? first + turn - 2 : 0);
    if (DEEP) __syncwarp();
    reads[lane] = start;
    writes[lane] = y < s.height ? (written * s.height + y) * s.rows.length : -1;
    __syncwarp();

    Word<BITS> words[ROWS + 2], results[ROWS];
    const bool careful = __any_sync(ALL_LANES, Lane::is_at_an_end(s.rows, start));
    column.load(source, reading, reads, careful, words);
#pragma unroll
    for (int i = 0; i < ROWS; ++i) {
      const auto keys = [&](int n) { return encoded<BITS>(codec, words[n]); };
      // Two rows share the minimum of the two in their middle.
      const K upright = (keys(i / 2 * 2 + 1) & keys(i / 2 * 2 + 2)) & keys(i % 2 ? i + 2 : i);
      K flat = upright & beside<BITS>(s.cross ? keys(i + 1) : upright);
      if constexpr (DEEP) {
        const K given = s.cross ? keys(i + 1) : flat, done = pending[i] & given;
        pending[i] = last[i] & flat;
        last[i] = given;
        flat = done;
      }
      results[i] = decoded<BITS>(codec, flat);
    }
    if (!DEEP || turn >= 2)
      column.store_across(target, writes, results, lane > 0 && lane < WARP - 1);
  }
}
