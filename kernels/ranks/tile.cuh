// A tile of any rank and its halo, as a flat table of keys. BITS is the width of a register that
// holds one: narrower keys lie in its upper bits, and the host has shifted the codec to match.
#pragma once
#include "border.cuh"
#include "pixels.cuh"

using K = Key<BITS>;

enum Mark { PRESENT, ABSENT, SPOILT };  // The last is a NaN that propagates.

// The last axis counts elements, and not pixels.
struct Axis {
  i64 length, stride, low;
  Divisor tiles, size, extent, workers;  // of a tile: its results, its table and its threads
  int table_stride;
};

// gpumorph/backend/shared/ranks.py explains the first.
struct Ranking {
  i64 magnitude, flip, rotate, mode, outside, low, high, ignores, cells;
  int rank, channels, width, shift, tiles, table, rows, table_rows;
  Axis axes[MAX_RANK];

  __device__ __forceinline__ K unfold(K bits) const {
    return bits ^ (bits >> BITS - 1 & K(magnitude));
  }

  __device__ __forceinline__ void write(void* target, i64 at, K key) const {
    set_pixel(target, width, at, unfold(K(Word<BITS>(key) - rotate) ^ K(flip)) >> shift);
  }

  // Call visit(index in the table, key, mark) for each cell, a warp for each row.
  template <typename Visit>
  __device__ __forceinline__ void read(const void* source, u32 tile, Visit visit) const {
    const Axis& last = axes[rank - 1];
    const i64 left = i64(last.tiles.take(tile)) * last.size.value + last.low;
    for (u32 row = threadIdx.x / WARP; row < table_rows; row += blockDim.x / WARP) {
      i64 start = 0;
      bool is_inside = true;
      u32 rest = row, tile_rest = tile;
#pragma unroll 1
      for (int a = rank - 2; a >= 0; --a) {
        const Axis& axis = axes[a];
        const i64 first = i64(axis.tiles.take(tile_rest)) * axis.size.value + axis.low;
        const i64 index = source_index(first + axis.extent.take(rest), axis.length, mode);
        start += index * axis.stride, is_inside &= index >= 0;
      }
#pragma unroll 1
      for (int x = threadIdx.x % WARP; x < last.extent.value; x += WARP) {
        const i64 index = is_inside ? source_index(left + x, last.length, mode, channels) : -1;
        K key = outside;
        if (index >= 0) {
          const K bits = Word<BITS>(pixel_at(source, width, start + index)) << shift;
          key = Word<BITS>(unfold(bits) ^ K(flip)) + rotate;
        }
        const bool is_absent = key > K(high) || (index < 0 && ignores);
        visit(row * last.extent.value + x, key, key < K(low) ? SPOILT : Mark(is_absent));
      }
    }
  }
};
