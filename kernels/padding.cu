// The whole extended image as a table of keys in global memory, those of a mask 8 to a byte. It
// serves windows too large for a tile, and reconstruction.
#include "cells.cuh"

constexpr int WARPS = 4, ROWS = BITS == 1 ? 8 : 16;  // in a block, and that one warp moves

using Lane = Column<BITS>;
using Entry = Key<BITS == 1 ? 8 : 8 * sizeof(Word<BITS>)>;  // what a word of the image becomes

// Any axis but the last.
struct TableAxis {
  i64 length, low, extent, stride, table_stride;
};

struct Layout {
  Rows rows;
  i64 low, pitch;  // of the table's rows: in pixels from the image's, and in entries
  i64 strips;      // along a row, one for each warp
  i64 rank;
  TableAxis axes[MAX_RANK - 1];
};

// A warp's part of some rows: of the table's if `extended`, else of the image's.
struct Patch {
  const i64 *starts, *places;  // of each row in the image and in the table, or -1
  i64 word;                    // of this lane, in a row
  bool careful;

  __device__ __forceinline__ Patch(const Layout& layout, bool extended, int mode, int helpers) {
    __shared__ __align__(16) i64 lists[WARPS][2][WARP];
    const int lane = threadIdx.x % WARP;
    const u64 job = u64(blockIdx.x) * WARPS + threadIdx.x / WARP, group = job / layout.strips;
    word = (job - group * layout.strips) * (WARP - helpers) + (extended ? lane : lane - helpers);
    u64 rest = group * ROWS + lane % ROWS;
    i64 start = 0, place = 0;
    bool outside = false;
#pragma unroll 1
    for (int a = int(layout.rank) - 1; a >= 0; --a) {
      const TableAxis& axis = layout.axes[a];
      const u64 count = extended ? axis.extent : axis.length;
      const u64 above = rest < count ? 0 : rest / count, i = rest - above * count;
      const i64 index = extended ? source_index(i + axis.low, axis.length, mode) : i;
      outside |= index < 0;
      start += index * axis.stride;
      place += i * axis.table_stride;
      rest = above;
    }
    i64(&mine)[2][WARP] = lists[threadIdx.x / WARP];
    mine[0][lane] = start = outside || rest ? -1 : start;
    mine[1][lane] = rest ? -1 : place;
    starts = mine[0], places = mine[1];
    careful = __any_sync(ALL_LANES, Lane::is_at_an_end(layout.rows, start));
    __syncwarp();
  }
};

template <int Bits>
__device__ __forceinline__ Entry entry_of(const Reading& reading, Raw<Bits> word) {
  if constexpr (Bits == 1) {
    return CellCodec<Bits>(reading).packed(word);
  } else {
    return Codec<Bits>(reading).encode(word);
  }
}

template <int Bits>
__device__ __forceinline__ Raw<Bits> word_of(const Reading& reading, Entry entry) {
  if constexpr (Bits == 1) {
    return CellCodec<Bits>(reading).unpacked(entry);
  } else {
    return Codec<Bits>(reading).decode(entry);
  }
}

// In ragged rows, the last lane only helps.
extern "C" __global__ void __launch_bounds__(WARPS* WARP, 4)
    table_read(const Key<BITS>* source, Entry* table, Reading reading, Layout layout) {
  const int helpers = Lane::PIXELS > 1 && layout.rows.ragged;
  const Patch patch(layout, true, int(reading.mode), helpers);
  const Lane column{layout.rows, layout.low + patch.word * Lane::PIXELS};
  Raw<BITS> words[ROWS];
  column.load(source, reading, patch.starts, patch.careful, words);
  if (patch.word >= layout.pitch || threadIdx.x % WARP == WARP - helpers) return;
  Entry* column_in_table = opaque_global(table + patch.word);
#pragma unroll
  for (int i = 0; i < ROWS; ++i) {
    const Entry entry = entry_of<BITS>(reading, words[i]);
    if (patch.places[i] >= 0) column_in_table[patch.places[i]] = entry;
  }
}

// The image starts at entry `origin`. In ragged rows, the first lane only helps.
extern "C" __global__ void __launch_bounds__(WARPS* WARP, 4)
    table_write(const Entry* table, Key<BITS>* target, Reading reading, Layout layout, i64 origin) {
  const int helpers = Lane::PIXELS > 1 && layout.rows.ragged;
  const Patch patch(layout, false, CONSTANT, helpers);
  const Lane column{layout.rows, patch.word * Lane::PIXELS};
  const bool inside = u64(column.x) < u64(layout.rows.length);
  const Entry* column_in_table = opaque_global(table + origin + patch.word);
  Raw<BITS> words[ROWS];
#pragma unroll
  for (int i = 0; i < ROWS; ++i) {
    const i64 place = patch.places[i];
    words[i] = word_of<BITS>(reading, inside && place >= 0 ? column_in_table[place] : 0);
  }
  column.store_across(target, patch.starts, words, int(threadIdx.x % WARP) >= helpers);
}
