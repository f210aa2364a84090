// A stack of volumes as rows of whole words, 32 pixels to each, and the tiles that thin it. A plane
// is a volume of depth 1.
//
// A block takes a tile through many steps in shared memory. The tile's halo is as wide as those
// steps can see, and goes wrong from the outside in, so only the core is written. Two tables take
// turns as source and target. A tile's outermost pixels never go, or the tile would wear away at
// edges that the image does not have.
//
// Python defines TURNS, the number of those tables, in gpumorph/backend/cuda/skeletons/rows.py.
#pragma once
#include "words.cuh"

struct Rows {
  i64 words;                   // in the whole table
  i64 length;                  // pixels in a row
  u32 pitch;                   // words in a row
  u32 height;                  // rows in a plane
  u32 depth;                   // planes in a volume
  Divisor across, down, deep;  // tiles in a volume, along x, y and z
};

// The block's tile.
struct Tile {
  // The tile's volume in the stack, and its number along each axis. Taking x, y and z out of the
  // block's number leaves the volume's, so `volume` must be declared first.
  u32 volume = blockIdx.x;
  u32 x, y, z;

  __device__ __forceinline__ explicit Tile(const Rows& rows)
      : x(rows.across.take(volume)), y(rows.down.take(volume)), z(rows.deep.take(volume)) {}

  // The word at which a row of the tile's volume starts, or -1 if there is no such row.
  __device__ __forceinline__ i64 row(const Rows& rows, u32 plane, u32 row) const {
    const bool exists = plane < rows.depth && row < rows.height;
    return exists ? ((i64(volume) * rows.depth + plane) * rows.height + row) * rows.pitch : -1;
  }
};

// Which tiles still change. A launch writes the counts of its own turn, and reads those of the
// other turn. All threads of a block must call.
struct Unrest {
  static_assert(TURNS == 2, "The other turn is 1 - turn.");

  // For each turn, a flag for whether any tile is restless. Then, for each turn and tile, the
  // launches that must yet pass with no change before the tile rests.
  int* counts;
  int turn;

  // The tiles' counts in a turn.
  __device__ __forceinline__ int* of(int turn) const {
    return counts + TURNS + turn * i64(gridDim.x);
  }

  // Tell whether the tile or one beside it is restless. Otherwise the tile needs no work, and this
  // notes that it rests. This also clears the other turn's flag.
  __device__ __forceinline__ bool is_near(const Rows& rows) const {
    if (global_thread() == 0) poke(counts + 1 - turn, 0);

    // The first 27 threads each look at one of the 3x3x3 tiles.
    const int n = threadIdx.x;
    const int dz = rows.deep.value > 1 ? n / 9 - 1 : 0;
    const u32 other =
        blockIdx.x + (dz * rows.down.value + n / 3 % 3 - 1) * rows.across.value + n % 3 - 1;
    const bool found = __syncthreads_or(n < 27 && other < gridDim.x && of(1 - turn)[other]);
    if (!found && n == 0) of(turn)[blockIdx.x] = 0;
    return found;
  }

  // Note whether any thread has changed the tile. The rule repeats after `period` launches, so a
  // tile rests once that many have changed nothing.
  __device__ __forceinline__ void note(bool has_changed, int period) const {
    const int left = __syncthreads_or(has_changed) ? period : of(1 - turn)[blockIdx.x] - 1;
    if (threadIdx.x == 0) of(turn)[blockIdx.x] = greatest(left, 0);
    if (threadIdx.x == 0 && left > 0) poke(counts + turn, 1);
  }
};
