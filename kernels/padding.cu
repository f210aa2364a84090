// Between an image and a table of its keys in global memory. Each kernel is one pass.
//
// The table holds the whole image, extended by its border mode. A mask's keys are packed 8 to a
// byte. Such tables serve reconstruction, and windows that are too large for a tile.
//
// Python defines WARPS, the warps in a block, in gpumorph/backend/cuda/padding.py. It also defines
// the rows that one warp moves: MASK_ROWS for a mask, and GREY_ROWS for any other image.
#include "cells.cuh"

constexpr int ROWS = BITS == 1 ? MASK_ROWS : GREY_ROWS;

using Lane = Column<BITS>;
using Entry = Key<BITS == 1 ? 8 : 8 * sizeof(Word<BITS>)>;  // what a word of the image becomes

// Any axis but the last.
struct TableAxis {
  i64 length;        // of the image
  i64 low;           // where the table starts, from the image's start
  i64 extent;        // of the table
  i64 stride;        // in the image, in pixels
  i64 table_stride;  // in entries
};

struct TableLayout {
  Rows rows;
  i64 low;     // where the table's rows start, in pixels from the start of the image's rows
  i64 pitch;   // entries in a row of the table
  i64 strips;  // warps along a row
  i64 rank;    // the number of `axes`
  TableAxis axes[MAX_RANK - 1];
};

// What one warp moves: a strip of ROWS rows. All lanes must construct it.
struct Patch {
  const i64* starts;  // of each row in the image, or -1
  const i64* places;  // of each row in the table, or -1
  i64 word;           // this lane's word in a row
  bool careful;       // whether some row lies at an end of the image's memory

  // The warps cover the table if `extended`, and otherwise only the image. In each warp, `helpers`
  // lanes only pass pixels on.
  __device__ __forceinline__ Patch(const TableLayout& layout, bool extended, int mode,
                                   int helpers) {
    __shared__ __align__(16) i64 lists[WARPS][2][WARP];
    const int lane = threadIdx.x % WARP;
    const u64 job = u64(blockIdx.x) * WARPS + threadIdx.x / WARP;
    const u64 group = job / layout.strips;
    const u64 strip = job - group * layout.strips;
    word = strip * (WARP - helpers) + (extended ? lane : lane - helpers);

    // Each lane splits the number of one row into an index along each axis. If anything is left of
    // the number, the row only fills up the last group.
    u64 row_left = group * ROWS + lane % ROWS;
    i64 start = 0;
    i64 place = 0;
    bool reads_constant = false;
#pragma unroll 1
    for (int a = int(layout.rank) - 1; a >= 0; --a) {
      const TableAxis& axis = layout.axes[a];
      const u64 count = extended ? axis.extent : axis.length;
      const u64 quotient = row_left < count ? 0 : row_left / count;  // Dividing is slow.
      const u64 i = row_left - quotient * count;
      const i64 index = extended ? source_index(i + axis.low, axis.length, mode) : i;
      reads_constant |= index < 0;
      start += index * axis.stride;
      place += i * axis.table_stride;
      row_left = quotient;
    }

    i64(&mine)[2][WARP] = lists[threadIdx.x / WARP];
    if (reads_constant || row_left) start = -1;
    mine[0][lane] = start;
    mine[1][lane] = row_left ? -1 : place;
    starts = mine[0];
    places = mine[1];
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

// Fill `table` with the keys of the image `source`. In ragged rows, the last lane of a warp only
// passes pixels on.
extern "C" __global__ void __launch_bounds__(WARPS* WARP, 4)
    table_read(const Key<BITS>* source, Entry* table, Reading reading, TableLayout layout) {
  const int helpers = Lane::PIXELS > 1 && layout.rows.ragged ? 1 : 0;
  const Patch patch(layout, /*extended=*/true, int(reading.mode), helpers);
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

// Decode the image `target` from `table`, in which it starts at entry `origin`. In ragged rows, the
// first lane of a warp only passes pixels on.
extern "C" __global__ void __launch_bounds__(WARPS* WARP, 4)
    table_write(const Entry* table, Key<BITS>* target, Reading reading, TableLayout layout,
                i64 origin) {
  const int helpers = Lane::PIXELS > 1 && layout.rows.ragged ? 1 : 0;
  const Patch patch(layout, /*extended=*/false, CONSTANT, helpers);
  const Lane column{layout.rows, patch.word * Lane::PIXELS};
  const bool inside = u64(column.x) < u64(layout.rows.length);
  const Entry* column_in_table = opaque_global(table + origin + patch.word);
  Raw<BITS> words[ROWS];
#pragma unroll
  for (int i = 0; i < ROWS; ++i) {
    const i64 place = patch.places[i];
    const Entry entry = inside && place >= 0 ? column_in_table[place] : 0;
    words[i] = word_of<BITS>(reading, entry);
  }
  column.store_across(target, patch.starts, words, int(threadIdx.x % WARP) >= helpers);
}
