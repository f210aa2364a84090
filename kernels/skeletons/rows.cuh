// A stack of volumes as rows of whole words, 32 pixels to each, and the tiles that thin it.
//
// A block takes a tile through many steps in shared memory. Its halo is as wide as those can see,
// and goes wrong from the outside in, so only the core is written. Two tables take turns. The
// outermost pixels never go, or a tile would wear away at edges that the image does not have.
#pragma once
#include "words.cuh"

struct Rows {
  i64 words, length;           // in all; and the pixels of a row
  u32 pitch, height, depth;    // in words, rows and planes
  Divisor across, down, deep;  // tiles in a volume
};

struct Tile {
  u32 volume = blockIdx.x, x, y, z;  // its number along each axis

  __device__ __forceinline__ explicit Tile(const Rows& rows)
      : x(rows.across.take(volume)), y(rows.down.take(volume)), z(rows.deep.take(volume)) {}

  // Where a row of its volume starts, or -1 if there is none.
  __device__ __forceinline__ i64 row(const Rows& rows, u32 plane, u32 row) const {
    const bool exists = plane < rows.depth && row < rows.height;
    return exists ? ((i64(volume) * rows.depth + plane) * rows.height + row) * rows.pitch : -1;
  }
};

// For each turn, `counts` has whether any tile is restless. Then come, for each turn and tile, the
// launches that must yet pass with no change before it rests. All threads of a block must call.
struct Unrest {
  int* counts;
  int turn;

  __device__ __forceinline__ int* of(int turn) const { return counts + 2 + turn * i64(gridDim.x); }

  // A tile needs no work if it and all beside it rest.
  __device__ __forceinline__ bool is_near(const Rows& rows) const {
    if (global_thread() == 0) poke(counts + 1 - turn, 0);
    const int n = threadIdx.x, dz = rows.deep.value > 1 ? n / 9 - 1 : 0;
    const u32 other =
        blockIdx.x + (dz * rows.down.value + n / 3 % 3 - 1) * rows.across.value + n % 3 - 1;
    const bool found = __syncthreads_or(n < 27 && other < gridDim.x && of(1 - turn)[other]);
    if (!found && n == 0) of(turn)[blockIdx.x] = 0;
    return found;
  }

  // The rule comes round after so many launches.
  __device__ __forceinline__ void note(bool has_changed, int period) const {
    const int left = __syncthreads_or(has_changed) ? period : of(1 - turn)[blockIdx.x] - 1;
    if (threadIdx.x == 0) of(turn)[blockIdx.x] = greatest(left, 0);
    if (threadIdx.x == 0 && left > 0) poke(counts + turn, 1);
  }
};
