// Quantiles of small windows, by a sorting network: a fixed cost for each pixel.
//
// A thread takes the median of SIZE keys in its registers. Where the window has fewer cells, lowest
// and highest keys fill the gaps, in such numbers that the median is the wanted quantile.
//
// Python defines these constants, in gpumorph/backend/cuda/ranks/network.py:
//   SIZE      the keys that the network takes
//   MAX_SIZE  the size of the largest network
#include "ranks/tile.cuh"

struct Cells {
  int taps[MAX_SIZE];      // each cell's offset in the table
  int lows[MAX_SIZE + 1];  // for each count of present cells, how many gaps take the lowest key
};

// Batcher's odd-even merge sort, from the stage that merges runs of `Span` by pairs `Gap` apart.
// The compiler drops every comparison that does not lead to the median.
template <int Span, int Gap>
__device__ __forceinline__ void sort_from(TileKey (&keys)[SIZE]) {
#pragma unroll
  for (int a = Gap % Span; a + Gap < SIZE; ++a) {
    const bool is_first_of_pair = (a - Gap % Span) / Gap % 2 == 0;
    const bool is_in_one_merge = a / (2 * Span) == (a + Gap) / (2 * Span);
    if (is_first_of_pair && is_in_one_merge) {
      const TileKey lower = least(keys[a], keys[a + Gap]);
      keys[a + Gap] = greatest(keys[a], keys[a + Gap]);
      keys[a] = lower;
    }
  }
  if constexpr (Gap > 1) {
    sort_from<Span, Gap / 2>(keys);
  } else if constexpr (2 * Span < SIZE) {
    sort_from<2 * Span, 2 * Span>(keys);
  }
}

// Filter the image `source` into `target`, a block for each tile. Shared memory holds the tile's
// table of keys, and behind it a byte for each cell's mark.
extern "C" __global__ void __launch_bounds__(THREADS, 1)
    quantile_network(const Pixel* source, Pixel* target, Ranking r, Cells cells) {
  extern __shared__ TileKey table[];
  char* marks = reinterpret_cast<char*>(table + r.table);
  bool has_marks = false;  // whether any cell of the tile is absent or spoilt
  r.read(source, blockIdx.x, [&](int at, TileKey key, Mark mark) {
    table[at] = key;
    marks[at] = mark;
    has_marks |= mark;
  });
  has_marks = __syncthreads_or(has_marks);

  const Axis& last = r.axes[r.rank - 1];
  const TileKey highest = Pixel(top<BITS>());
  const int area = r.cells;
  u32 tile = blockIdx.x;
  const i64 left = i64(last.tiles.take(tile)) * last.pitch;
  const int columns = least(i64(last.size.value), last.length - left);
  for (u32 row = threadIdx.x >> r.row_shift; row < r.rows; row += THREADS >> r.row_shift) {
    // Find where the row starts in the image and in the table.
    i64 in_image = left;
    int in_table = 0;
    bool exists = true;
    u32 row_rest = row;
    u32 tile_rest = tile;
#pragma unroll 1
    for (int a = r.rank - 2; a >= 0; --a) {
      const Axis& axis = r.axes[a];
      const u32 within = axis.size.take(row_rest);
      const i64 index = i64(axis.tiles.take(tile_rest)) * axis.pitch + within;
      in_image += index * axis.stride;
      in_table += within * axis.table_stride;
      exists &= index < axis.length;
    }

#pragma unroll 1
    for (int x = r.first_column(); exists && x < columns; x += r.row_threads()) {
      const TileKey* window = table + in_table + x;
      TileKey keys[SIZE];
      TileKey lowest = highest;  // in the window, and found only if the tile has marks
#pragma unroll
      for (int n = 0; n < SIZE; ++n) keys[n] = window[cells.taps[n]];

      int present = area;
      if (has_marks || area < SIZE) {
        u64 gaps = ~u64(0) << area;  // a bit for each key that is not a present cell
#pragma unroll 1
        for (int n = 0; has_marks && n < area; ++n) {
          gaps |= u64(marks[in_table + x + cells.taps[n]] != PRESENT) << n;
          lowest = least(lowest, window[cells.taps[n]]);
        }
        present = __popcll(~gaps);
        int lows = cells.lows[present];
#pragma unroll
        for (int n = 0; n < SIZE; ++n) {
          if (gaps >> n & 1) {
            keys[n] = lows > 0 ? ~highest : highest;
            --lows;
          }
        }
      }

      sort_from<1, 1>(keys);
      // If no cell is present, or if one is spoilt, the result is the window's lowest key.
      const bool has_quantile = present && lowest >= TileKey(r.low);
      r.write(target, in_image + x, has_quantile ? keys[SIZE / 2] : lowest);
    }
  }
}
