// Erosion or dilation by a window with heights, tile by tile. A pixel costs one read of shared
// memory for each cell of the window.
//
// A large, sparse window comes in parts. Each part is a launch, and is merged into the result of
// the parts before it.
//
// Python defines MAX_TAPS, the most cells in a part, in gpumorph/backend/cuda/filters/direct.py. It
// also defines the constants that tiles.cuh lists.
#include "filters/heights.cuh"

// One part of the window.
struct Heights {
  int count;           // of taps
  int floats;          // whether pixels are floats
  int guards;          // where the guards start in shared memory, in cells, or 0 if there are none
  int merge;           // whether the target holds the result of earlier parts
  int taps[MAX_TAPS];  // offsets in the table, in cells
  i64 drops[MAX_TAPS][2];  // for each tap; see `drops` in gpumorph/backend/shared/filters.py
};

// Filter the image `source` into `target` by one part of the window, one tile for each block.
extern "C" __global__ void __launch_bounds__(MAX_THREADS, 1)
    non_flat(const K* source, K* target, Reading reading, Tiling tiling, Heights heights) {
  const Tile<BITS> tile(tiling, int(reading.mode));
  tile.read(source, heights.floats ? without_codec(reading) : reading);
  char* guards = reinterpret_cast<char*>(tile.table + heights.guards);
  if (heights.guards) write_guards(tile, guards);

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
    fold_taps(
        [&](int place, K down, K) { return lowered_float(cell_codec, tile.table[place], down); });
  } else {
    fold_taps([&](int place, K down, K up) {
      const int layers = heights.guards ? guards[place] : BOTH_LAYERS;
      return lowered_integers(tile.table[place], down, up, layers);
    });
  }

  // The tile writes the image from its table, so put the results there.
  __syncthreads();
#pragma unroll
  for (int i = 0; i < OUTPUTS; ++i) {
    if (i < real_results) tile.table[places[i]] = results[i];
  }
  __syncthreads();
  write_results(tile, target, reading, heights.merge);
}
