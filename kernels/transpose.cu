// (rows, columns) becomes (columns, rows), through a tile so that both sides are coalesced.
#include "words.cuh"

constexpr int WARPS = 2, TURNS = WARP / WARPS;

extern "C" __global__ void __launch_bounds__(WARPS* WARP, 8)
    transpose(const Key<BITS>* source, Key<BITS>* target, i64 rows, i64 columns, Divisor across) {
  __shared__ Key<BITS> tile[WARP][WARP + 1];
  u32 block = blockIdx.x;
  const i64 column = i64(across.take(block)) * WARP, row = i64(block) * WARP;
  const int lane = threadIdx.x % WARP, first = threadIdx.x / WARP * TURNS;
  const int height = int(least<i64>(rows - row, WARP)),
            width = int(least<i64>(columns - column, WARP));

  const auto move = [&](int loads, int stores) {
    const Key<BITS>* from = opaque_global(source + (row + first) * columns + column + lane);
    Key<BITS> values[TURNS] = {};
#pragma unroll
    for (int i = 0; i < TURNS; ++i, from = opaque_global(from + columns)) {
      if (i < loads) values[i] = *from;
    }
#pragma unroll
    for (int i = 0; i < TURNS; ++i) tile[first + i][lane] = values[i];
    __syncthreads();
    Key<BITS>* to = opaque_global(target + (column + first) * rows + row + lane);
#pragma unroll
    for (int i = 0; i < TURNS; ++i, to = opaque_global(to + rows)) {
      if (i < stores) *to = tile[lane][first + i];
    }
  };
  if (height == WARP && width == WARP) {
    move(TURNS, TURNS);
  } else {
    move(lane < width ? height - first : 0, lane < height ? width - first : 0);
  }
}
