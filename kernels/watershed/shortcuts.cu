// Shortcuts for a flood of basins.cu that winds, and so would cross one tile after another.
//
// A shortcut links each cell to its best neighbour, which makes trees, and carries the keys along
// those trees by pointer jumping, in about log n launches however far they wind. A key only ever
// takes the value of a real path. So the queue of tiles, which has the last word, comes to the same
// result with shortcuts as without.
//
// Labels go only down the trees. Steps go up as well, since the connectivity is symmetric.
//
// A cell that the steps have not reached has no best neighbour. So each such cell poses as a
// source, with a made-up key above all real ones. The trees of those sources take each other over,
// which about halves their number with each shortcut, as in Boruvka's algorithm, until the real
// sources have taken them all. Further shortcuts then straighten the paths, as in Howard's policy
// iteration.
//
// The kernels share these arrays, of which all but the last have an entry for each cell:
//   keys     the flood's steps or labels
//   masks    a bit for each neighbour from which the cell takes keys
//   bounds   the lowest key, real or made up, that is known for the cell
//   offsets  from a cell to each of its neighbours
//
// Python defines these constants, in gpumorph/backend/cuda/watershed/floods.py:
//   BITS   the width of a key
//   RISE   what a key gains from one cell to the next: 1 for steps, and 0 for labels
//   RADIX  the factor by which each launch lengthens the links
#include "words.cuh"

using Cell = u32;  // an index into the table

constexpr Cell NOWHERE = ~0u;
// The two highest steps stand for cells that have not been reached, and for walls.
constexpr Key<BITS> UNREACHED = Key<BITS>(~Word<BITS>(0) >> 1) - 1;
constexpr i64 LOWEST_MADE_UP = i64(1) << 61;
// Made-up sources lie so far apart that the lower of two takes over all of the other's tree. On
// a longer path than this, that takes more shortcuts.
constexpr i64 MADE_UP_SPACING = i64(1) << 29;

// Call visit(its cell) for each neighbour from which a cell takes keys.
template <typename Visit>
__device__ __forceinline__ void each_giver(const Key<BITS>* masks, const i64* offsets, i64 cell,
                                           Visit visit) {
  each_bit(u32(masks[cell]), [&](int n) { visit(cell + offsets[n]); });
}

// Lower the bounds to the flood's keys.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    shortcuts_read(const Key<BITS>* keys, i64* bounds, i64 size) {
  const i64 cell = global_thread();
  if (cell >= size) return;
  const bool poses = RISE && keys[cell] >= UNREACHED;
  const i64 key = poses ? LOWEST_MADE_UP + cell * MADE_UP_SPACING : keys[cell];
  if (key < bounds[cell]) bounds[cell] = key;
}

// Link each cell to the neighbour with the lowest bound. In the flood of steps, a cell gets no link
// unless that neighbour's bound is below its own.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    shortcuts_link(const Key<BITS>* masks, const i64* offsets, const i64* bounds, Cell* links,
                   i64 size) {
  const i64 cell = global_thread();
  if (cell >= size) return;
  Cell best = NOWHERE;
  i64 lowest = RISE ? bounds[cell] - RISE : i64(top<64>());
  each_giver(masks, offsets, cell, [&](i64 other) {
    if (bounds[other] > lowest) return;
    lowest = bounds[other];
    best = Cell(other);
  });
  links[cell] = best;
}

// Lower each bound to those of the neighbours, which carries keys from one tree into another.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    shortcuts_cross(const Key<BITS>* masks, const i64* offsets, i64* bounds, i64 size) {
  const i64 cell = global_thread();
  if (cell >= size || !masks[cell]) return;
  i64 lowest = peek(bounds + cell);
  each_giver(masks, offsets, cell,
             [&](i64 other) { lowest = least(lowest, peek(bounds + other) + RISE); });
  poke(bounds + cell, lowest);
}

// Carry the bounds over up to RADIX - 1 links, each of which is `length` cells long. Any distance
// is a sum of one such move from each launch.
//   longer  takes the links for the next launch, which are RADIX times as long
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    shortcuts_jump(const Cell* links, Cell* longer, i64* bounds, i64 length, i64 size) {
  const i64 cell = global_thread();
  if (cell >= size) return;
  Cell above = links[cell];
  if (above != NOWHERE) {
    const i64 own = peek(bounds + cell);
    i64 lowest = own;
#pragma unroll
    for (int hops = 1; hops < RADIX; ++hops) {
      if (above == NOWHERE) break;
      const i64 rise = RISE * hops * length;
      const i64 theirs = peek(bounds + above);
      lowest = least(lowest, theirs + rise);
      if (RISE && own + rise < theirs) atomicMin(bounds + above, own + rise);
      above = links[above];
    }
    if (lowest < own) atomicMin(bounds + cell, lowest);
  }
  longer[cell] = above;
}

// Lower the flood's keys to those bounds that are real.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    shortcuts_write(Key<BITS>* keys, const i64* bounds, i64 size) {
  const i64 cell = global_thread();
  if (cell >= size) return;
  const i64 bound = bounds[cell];
  const bool is_real = !RISE || bound < LOWEST_MADE_UP;
  if (is_real && bound < keys[cell]) keys[cell] = Key<BITS>(bound);
}
