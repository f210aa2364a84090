// A tile of any rank and its halo, as a flat table of keys.
#pragma once
#include "border.cuh"

using Pixel = Key<BITS>;
using TileKey = Widened<BITS>;

// What a cell of the table holds. ABSENT and SPOILT are also bits that can be tested. An integer
// counts as a NaN if its key lies beyond `Ranking::low` or `Ranking::high`.
enum Mark {
  PRESENT = 0,
  ABSENT = 1,  // an omitted NaN, or a cell beyond a border that is ignored
  SPOILT = 2,  // a NaN that propagates
};

// The last axis counts elements, and not pixels.
struct Axis {
  i64 length, stride;  // of the image
  i64 low;             // the offset of the window's first cell
  i64 pitch;           // from the start of one tile to that of the next
  Divisor tiles;       // how many tiles cover the axis
  Divisor size;        // a tile's results
  Divisor extent;      // a tile's table, with the halo
  Divisor workers;     // a tile's walks along the axis, in sliding.cu
  int table_stride;
};

// The 64-bit fields are FIELDS of gpumorph/backend/shared/ranks.py.
struct Ranking {
  i64 magnitude, flip, rotate;  // the codec
  i64 mode;                     // of the border
  i64 outside;                  // the key of a constant border
  i64 low, high;                // A key below `low` is spoilt, and one above `high` is absent.
  i64 ignores;                  // whether cells beyond the border are absent
  i64 cells;                    // in the window
  int rank, channels;
  int is_mask;     // whether every pixel but 0 reads as 1
  int tiles;       // in the image
  int table;       // cells in a tile's table
  int rows;        // of a tile's results
  int table_rows;  // of a tile's table
  int row_shift;   // 2 to this power of threads share a row: a warp, unless the rows are short
  Axis axes[MAX_RANK];

  __device__ __forceinline__ int row_threads() const { return 1 << row_shift; }
  __device__ __forceinline__ int first_column() const { return threadIdx.x & (row_threads() - 1); }

  // Reverse the order of negative floats. Doing so twice restores the bits.
  __device__ __forceinline__ TileKey unfold_sign(TileKey bits) const {
    if constexpr (BITS == 8) return bits;  // No float is so narrow.
    const TileKey sign = bits >> (BITS - 1);
    return bits ^ (sign & TileKey(magnitude));
  }

  // Decode a key, and store the pixel.
  __device__ __forceinline__ void write(Pixel* target, i64 at, TileKey key) const {
    target[at] = unfold_sign(Pixel(Word<BITS>(key) - rotate) ^ TileKey(flip));
  }

  // Call visit(index in the table, key, mark) for each cell of a tile.
  template <typename Visit>
  __device__ __forceinline__ void read(const Pixel* source, u32 tile, Visit visit) const {
    const Axis& last = axes[rank - 1];
    const i64 left = i64(last.tiles.take(tile)) * last.pitch + last.low;
    for (u32 row = threadIdx.x >> row_shift; row < table_rows; row += blockDim.x >> row_shift) {
      // Find where the row starts in the image.
      i64 start = 0;
      bool is_inside = true;
      u32 row_rest = row;
      u32 tile_rest = tile;
#pragma unroll 1
      for (int a = rank - 2; a >= 0; --a) {
        const Axis& axis = axes[a];
        const i64 first = i64(axis.tiles.take(tile_rest)) * axis.pitch + axis.low;
        const i64 index = source_index(first + axis.extent.take(row_rest), axis.length, mode);
        start += index * axis.stride;
        is_inside &= index >= 0;
      }

#pragma unroll 1
      for (int x = first_column(); x < last.extent.value; x += row_threads()) {
        const i64 index = is_inside ? source_index(left + x, last.length, mode, channels) : -1;
        TileKey key = outside;
        if (index >= 0) {
          const Pixel pixel = source[start + index];
          const TileKey bits = BITS == 8 && is_mask ? pixel != 0 : pixel;
          key = Pixel(Word<BITS>(unfold_sign(bits) ^ TileKey(flip)) + rotate);
        }
        const bool is_absent = key > TileKey(high) || (index < 0 && ignores);
        const Mark unless_spoilt = is_absent ? ABSENT : PRESENT;
        visit(row * last.extent.value + x, key, key < TileKey(low) ? SPOILT : unless_spoilt);
      }
    }
  }
};
