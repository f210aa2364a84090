// Erosion or dilation by a window with heights, tile by tile. A pixel costs one read of shared
// memory for each cell of the window.
//
// A large window comes in parts. Each part is a launch, and is merged into the result of the parts
// before it.
//
// Python defines MAX_TAPS, the most cells in a part, in gpumorph/backend/cuda/filters/direct.py. It
// also defines the constants that tiles.cuh lists.
#include "arithmetic.cuh"
#include "filters/tiles.cuh"

using C = Cell<BITS>;
using K = Key<BITS>;

constexpr int BOTH_LAYERS = 0b11;
constexpr int BYTE_SIGN = 0x80;  // A cell holds 8-bit keys as unsigned numbers.

// One part of the window.
struct Heights {
  int count;   // of taps
  int floats;  // whether pixels are floats, which the table then holds as they are
  // Under the mode "ignore" the outside must take no part, but a height would move an integer's
  // neutral key. A second table then tells which cells lie inside the image. This is where that
  // table starts, in cells, or 0 if there is none.
  int guards;
  int merge;               // whether the target holds the result of earlier parts
  int taps[MAX_TAPS];      // offsets in the table, in cells
  i64 drops[MAX_TAPS][2];  // for each tap; see `drops` in gpumorph/backend/shared/filters.py
};

// The key that a cell holds for one layer. cells.cuh describes the forms of a cell.
__device__ __forceinline__ K key_in(C cell, int layer) {
  if constexpr (BITS == 8) return K((cell >> (16 * layer)) ^ BYTE_SIGN);
  if constexpr (BITS == 16) return K(cell >> 16);
  return K(cell);
}

// The cell that holds a key in one layer, and is 0 elsewhere.
__device__ __forceinline__ C cell_of(K key, int layer) {
  if constexpr (BITS == 8) return C((key ^ BYTE_SIGN) & 0xff) << (16 * layer);
  if constexpr (BITS == 16) return C(key) << 16;
  return C(key);
}

// Filter the image `source` into `target` by one part of the window, one tile for each block.
extern "C" __global__ void __launch_bounds__(MAX_THREADS, 1)
    non_flat(const K* source, K* target, Reading reading, Tiling tiling, Heights heights) {
  const Tile<BITS> tile(tiling, int(reading.mode));
  // A codec of zeros leaves floats as they are, so that heights can be subtracted from them.
  tile.read(source, heights.floats ? Reading{0, 0, 0, reading.mode, reading.outside} : reading);

  // For each cell of the table, a bit for each layer in which the cell lies inside the image.
  char* inside = reinterpret_cast<char*>(tile.table + heights.guards);
  if (heights.guards) {
    for (int row = threadIdx.x / WARP; row < tiling.rows_in; row += blockDim.x / WARP) {
      const int in_first_layer = tile.reads[row * LAYERS] >= 0;
      const int in_last_layer = tile.reads[row * LAYERS + LAYERS - 1] >= 0;
      const int layers = in_first_layer | (in_last_layer << 1);
      for (int x = threadIdx.x % WARP; x < tiling.pitch; x += WARP) {
        const bool within_row = u64(tile.x + tiling.low + x) < u64(tiling.rows.length);
        inside[row * tiling.pitch + x] = within_row ? layers : 0;
      }
    }
  }

  int places[OUTPUTS];
  int real_results = 0;  // how many of this thread's results the tile has
  C results[OUTPUTS];
#pragma unroll
  for (int i = 0; i < OUTPUTS; ++i) {
    real_results += tile.place_of(i, places[i]);
    results[i] = NEUTRAL<BITS>;
  }
  __syncthreads();

  // lowered(place, down, up) returns the cell at a place in the table, moved by a tap's height.
  const CellCodec<BITS> cell_codec(reading);
  const auto fold_taps = [&](auto lowered) {
#pragma unroll 1
    for (int t = 0; t < heights.count; ++t) {
      const K down = K(heights.drops[t][0]);
      const K up = K(heights.drops[t][1]);
#pragma unroll
      for (int i = 0; i < OUTPUTS; ++i) {
        results[i] = min_of<BITS>(results[i], lowered(places[i] + heights.taps[t], down, up));
      }
    }
  };
  if (BITS > 8 && heights.floats) {
    fold_taps([&](int place, K down, K) {
      const K difference = subtract_floats<BITS>(key_in(tile.table[place], 0), down);
      return cell_codec.encode(C(difference), 0);
    });
  } else {
    fold_taps([&](int place, K down, K up) {
      const int layers = heights.guards ? inside[place] : BOTH_LAYERS;
      C cell = 0;
#pragma unroll
      for (int layer = 0; layer < LAYERS; ++layer) {
        const K key = moved<BITS>(key_in(tile.table[place], layer), down, up);
        const bool is_inside = (layers >> layer) & 1;
        cell |= cell_of(is_inside ? key : K(top<BITS>()), layer);
      }
      return cell;
    });
  }

  // The tile writes the image from its table, so put the results there.
  __syncthreads();
#pragma unroll
  for (int i = 0; i < OUTPUTS; ++i) {
    if (i < real_results) tile.table[places[i]] = results[i];
  }
  __syncthreads();

  const Codec<BITS> codec(reading);
  tile.write(target, reading, [&](C word, const auto* earlier) {
    if (!heights.merge) return word;
    return codec.decode(lower<BITS>(codec.encode(word), codec.encode(*earlier)));
  });
}
