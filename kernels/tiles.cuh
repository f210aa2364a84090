// A tile of an image of any rank, copied with its halo into a flat table in shared memory.
// There every offset of the window is one number, and the border has been dealt with.
#pragma once
#include "rows.cuh"

constexpr int OUTPUTS = 16;  // words or pixels of a tile that one thread accumulates

// The last axis counts elements, channels included; the others count rows.
struct TileAxis {
  i64 length, low, halo;
  i64 bits;  // the tile's size is 2 to this power
  i64 stride, table_stride;
};

struct Tiling {
  i64 rank, channels, size;
  TileAxis axes[MAX_RANK];
};

template <int Bits>
struct Tile {
  const Tiling& tiling;
  i64* corner;  // in shared memory
  int last;

  __device__ __forceinline__ Tile(const Tiling& tiling, i64* corner)
      : tiling(tiling), corner(corner), last(int(tiling.rank) - 1) {
    if (threadIdx.x == 0) {
      u32 number = blockIdx.x;
      for (int a = last; a >= 0; --a) {
        const u32 across = u32((tiling.axes[a].length - 1) >> tiling.axes[a].bits) + 1;
        corner[a] = i64(number % across) << tiling.axes[a].bits;
        number /= across;
      }
    }
    __syncthreads();
  }

  // The tile's size along an axis, cut off at the image's end.
  __device__ __forceinline__ int extent(int a) const {
    return int(least(1ll << tiling.axes[a].bits, tiling.axes[a].length - corner[a]));
  }

  __device__ __forceinline__ int row_bits() const { return int(tiling.axes[last].bits); }

  // Call visit(start in the image or -1, start in the table) for each row, a warp for each.
  template <typename Visit>
  __device__ __forceinline__ void each_extended_row(int mode, Visit visit) const {
    for (u32 row = threadIdx.x / WARP;; row += THREADS / WARP) {
      u32 rest = row;
      i64 start = 0;
      int place = 0;
      bool outside = false;
      for (int a = last - 1; a >= 0; --a) {
        const TileAxis& axis = tiling.axes[a];
        const u32 rows = extent(a) + u32(axis.halo), i = rest % rows;
        const i64 index = source_index(corner[a] + axis.low + i, axis.length, mode);
        outside |= index < 0;
        start += index * axis.stride;
        place += i * int(axis.table_stride);
        rest /= rows;
      }
      if (rest) return;
      visit(outside ? -1 : start, place);
    }
  }

  __device__ __forceinline__ void read(const Key<Bits>* source, const Reading& reading,
                                       Key<Bits>* table) const {
    const TileAxis& along = tiling.axes[last];
    const RowReader<Bits> reader{source, tiling.size, along.length / tiling.channels,
                                 int(tiling.channels), reading};
    each_extended_row(int(reading.mode), [&](i64 start, int place) {
      reader.read(start, corner[last] + along.low, extent(last) + int(along.halo), table + place,
                  Team{int(threadIdx.x) % WARP, WARP});
    });
  }

  // Where element number `output` of the tile lies in the table; -1 past the tile's end.
  __device__ __forceinline__ int place_of(u32 output) const {
    int place = 0;
    for (int a = last; a >= 0; --a) {
      const int bits = int(tiling.axes[a].bits);
      place += (output & ((1u << bits) - 1)) * int(tiling.axes[a].table_stride);
      output >>= bits;
    }
    return output ? -1 : place;
  }

  // Write the tile's results, which lie in the order of their numbers.
  __device__ __forceinline__ void write(Key<Bits>* target, const Codec<Bits>& codec,
                                        const Word<Bits>* results, bool merge) const {
    for (u32 row = threadIdx.x / WARP;; row += THREADS / WARP) {
      u32 rest = row;
      i64 start = corner[last];
      bool inside = true;
      for (int a = last - 1; a >= 0; --a) {
        const int bits = int(tiling.axes[a].bits);
        const i64 index = corner[a] + (rest & ((1u << bits) - 1));
        inside &= index < tiling.axes[a].length;
        start += index * tiling.axes[a].stride;
        rest >>= bits;
      }
      if (rest) return;
      if (inside) {
        write_row<Bits>(target, start, extent(last), results + (row << row_bits()) / PACK<Bits>,
                        codec, Team{int(threadIdx.x) % WARP, WARP}, merge);
      }
    }
  }
};
