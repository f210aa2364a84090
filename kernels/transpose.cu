// Transposing a matrix through tiles in shared memory, so that both loads and stores are coalesced.
//
// Python defines WARPS, the warps in a block, in gpumorph/backend/cuda/distance/transform.py.
#include "words.cuh"

constexpr int TURNS = WARP / WARPS;  // rows of a tile that each warp moves

// `source` has the shape (rows, columns), and `target` the shape (columns, rows). A block moves a
// square tile as wide as a warp, and `across` counts the tiles along a row of `source`.
extern "C" __global__ void __launch_bounds__(WARPS* WARP, 8)
    transpose(const Key<BITS>* source, Key<BITS>* target, i64 rows, i64 columns, Divisor across) {
  // The extra column spreads each of the tile's columns over the banks.
  __shared__ Key<BITS> tile[WARP][WARP + 1];
  u32 block = blockIdx.x;
  const i64 column = i64(across.take(block)) * WARP;
  const i64 row = i64(block) * WARP;
  const int lane = threadIdx.x % WARP;
  const int first = threadIdx.x / WARP * TURNS;
  const int height = int(least<i64>(rows - row, WARP));
  const int width = int(least<i64>(columns - column, WARP));

  // Move the tile. This thread makes so many loads and stores.
  const auto move = [&](int loads, int stores) {
    const Key<BITS>* from = opaque_global(source + (row + first) * columns + column + lane);
    Key<BITS> values[TURNS] = {};
#pragma unroll
    for (int i = 0; i < TURNS; ++i) {
      if (i < loads) values[i] = *from;
      from = opaque_global(from + columns);
    }
#pragma unroll
    for (int i = 0; i < TURNS; ++i) tile[first + i][lane] = values[i];
    __syncthreads();

    Key<BITS>* to = opaque_global(target + (column + first) * rows + row + lane);
#pragma unroll
    for (int i = 0; i < TURNS; ++i) {
      if (i < stores) *to = tile[lane][first + i];
      to = opaque_global(to + rows);
    }
  };

  // A whole tile gets code of its own, without the tests.
  if (height == WARP && width == WARP) {
    move(TURNS, TURNS);
  } else {
    const int loads = lane < width ? height - first : 0;
    const int stores = lane < height ? width - first : 0;
    move(loads, stores);
  }
}
