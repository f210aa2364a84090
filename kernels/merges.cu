// Building the forest of merges.cuh, which is Smirnov and Morozov's triplet merge tree.
//
// `descend` links each cell to a lower neighbour, `jump` lengthens those links until they lead to
// the pits, and `connect` links the pits. Of two cells on one floor, the earlier in the table
// counts as the lower.
//
// Every pair of neighbours is the business of the higher of the two. So the cells below a cell get
// connected among themselves without it, and it needs only one link to each group of lower
// neighbours that touch. Most cells have one such group, for which the link of `descend` is enough.
// The others are the passes between pits, and `connect` walks about log n links for each of them.
//
// The kernels share these arrays:
//   floors  the padded table of levels
//   links   the bits of each cell's Link
//
// Python defines these constants, in gpumorph/backend/cuda/merges.py:
//   CELLS_AT_ONCE     the cells for which a thread reads a probe. They lie a warp apart.
//   PROBES_IN_A_MASK  the probes that can be compared with each other
// It also defines the constant that merges.cuh names.
#include "merges.cuh"

// A place around a cell. It is a neighbour, or else a bridge, which may join two neighbours.
struct alignas(16) Probe {
  int offset;
  u32 bit;            // in a mask of probes
  u32 neighbour_bit;  // the same for a neighbour, and 0 for a bridge
  u32 touching;       // the mask of the earlier probes that are its own neighbours
};

// The cells that a thread takes at once. They share the work of finding a probe's address.
struct Batch {
  const Key<BITS>* first_floor;  // in the table
  Level floor[CELLS_AT_ONCE];
  bool is_open[CELLS_AT_ONCE];

  __device__ __forceinline__ Batch(const Key<BITS>* floors, Cell first, const Cells& cells)
      : first_floor(opaque_global(floors + first)) {
#pragma unroll
    for (int i = 0; i < CELLS_AT_ONCE; ++i) {
      floor[i] = cells.floor(floors, Place{first, i * WARP});
      is_open[i] = cells.is_open(floor[i]);
    }
  }

  // Call visit(i) for each open cell i that is higher than the cell at an offset from it.
  template <typename Visit>
  __device__ __forceinline__ void each_above(int offset, Visit visit) const {
    const Key<BITS>* theirs = opaque_global(first_floor + offset);
    const int wins_ties = offset < 0;
#pragma unroll
    for (int i = 0; i < CELLS_AT_ONCE; ++i) {
      // An open floor lies below the wall, so the sum cannot overflow.
      if (is_open[i] && theirs[i * WARP] < floor[i] + wins_ties) visit(i);
    }
  }
};

// Link each cell to the first of its lower neighbours. The cells that get no link are the pits.
//   offsets  to the `count` neighbours, in the order that they have among the probes
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    merges_descend(const Key<BITS>* floors, u64* links, const int* offsets, int count,
                   Cells cells) {
  const Cell first = first_cell(CELLS_AT_ONCE);
  const Batch batch(floors, first, cells);
  int way_down[CELLS_AT_ONCE] = {};
#pragma unroll 2
  for (int n = count - 1; n >= 0; --n) {
    const int offset = offsets[n];
    batch.each_above(offset, [&](int i) { way_down[i] = offset; });
  }

#pragma unroll
  for (int i = 0; i < CELLS_AT_ONCE; ++i) {
    const Place place{first, i * WARP};
    const Cell cell = place.cell();
    Link link{Link::NONE};
    if (way_down[i]) link = Link::to(cell + way_down[i], Merges{floors}.mark(cell, batch.floor[i]));
    if (cell < cells.size) *place.in(links) = link.bits;
  }
}

// Let each link skip up to `most` others. Every thread gains from what the other threads
// have skipped so far.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    merges_jump(u64* links, u32 most, Cells cells) {
  constexpr int STRIDE = 4;  // the links that are skipped between two writes
  // Only the low half of a link changes, which is the parent.
  const auto parent_of = [&](Cell cell) { return reinterpret_cast<Cell*>(links + cell); };
  if (own_cell() >= cells.size) return;
  Cell* own = parent_of(own_cell());
  Cell end = peek(own);
  if (end == Cell(Link::NONE)) return;

#pragma unroll 1
  for (u32 strides = most / STRIDE; strides > 0; --strides) {
    Cell next;
#pragma unroll
    for (int n = 0; n < STRIDE; ++n) {
      next = peek(parent_of(end));
      if (next != Cell(Link::NONE)) end = next;
    }
    poke(own, end);
    if (next == Cell(Link::NONE)) return;
  }
}

// A hash that gives each cell a different number. A link between two pits leads to the pit with the
// higher number.
__device__ __forceinline__ u32 scrambled(Cell cell) { return (cell ^ (cell >> 7)) * 0x9e3779b1u; }

// Two cells that are connected at a level, as two valleys are by a mountain pass.
struct alignas(16) Pass {
  Cell a, b;
  u32 mark;
};

// Find the lower neighbours that touch no earlier one, directly or over a lower bridge. Each leads
// a group. `leaders` takes a mask of them for each cell of the batch.
__device__ __forceinline__ void find_leaders(const Batch& batch, const Probe* probes, int count,
                                             u32 (&leaders)[CELLS_AT_ONCE]) {
  u32 followers[CELLS_AT_ONCE] = {};  // the other lower probes that belong to a group
#pragma unroll 2
  for (int n = 0; n < count; ++n) {
    const Probe probe = probes[n];
    batch.each_above(probe.offset, [&](int i) {
      const bool joins = (leaders[i] | followers[i]) & probe.touching;
      followers[i] |= joins ? probe.bit : 0;
      leaders[i] |= joins ? 0 : probe.neighbour_bit;
    });
  }
}

// Take one step towards linking the two sides of a pass. Return whether more steps are needed.
__device__ __forceinline__ bool cross(const Merges& merges, u64* links, Pass& pass) {
  if (scrambled(pass.a) > scrambled(pass.b)) pass = {pass.b, pass.a, pass.mark};
  const Link ours{peek(links + pass.a)};
  const Link theirs{peek(links + pass.b)};
  const Link wanted = Link::to(pass.b, pass.mark);
  const Level level = merges.level(wanted);

  // Both sides first climb to their roots at this level, which are pits.
  const bool we_climb = merges.level(ours) <= level;
  const bool they_climb = merges.level(theirs) <= level;
  if (we_climb) pass.a = ours.parent();
  if (they_climb && pass.a != pass.b) pass.b = theirs.parent();
  if (we_climb || they_climb) return pass.a != pass.b;

  // If another thread has changed the link, try again.
  if (atomicCAS(links + pass.a, ours.bits, wanted.bits) != ours.bits) return true;
  // The link that gave way to a lower one is connected anew, further up.
  pass = {ours.parent(), pass.b, ours.mark()};
  return ours.exists() && pass.a != pass.b;
}

// Connect each cell with those groups of its lower neighbours to which it has no link yet.
//   probes  `count` places around a cell, which gpumorph/backend/cuda/probes.py chooses
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    merges_connect(const Key<BITS>* floors, u64* links, const Probe* probes, int count,
                   Cells cells) {
  const Merges merges{floors};
  const auto find = [&](Cell first, auto add) {
    const Batch batch(floors, first, cells);
#pragma unroll 1
    for (int start = 0; start < count; start += PROBES_IN_A_MASK) {
      u32 leaders[CELLS_AT_ONCE] = {};
      find_leaders(batch, probes + start, least(count - start, PROBES_IN_A_MASK), leaders);
      if (start == 0) {
        // `merges_descend` has linked each cell to its first leader.
#pragma unroll
        for (u32& mask : leaders) mask &= mask - 1;
      }

      // In each turn, a lane lists one pass of the first of its cells that has any left.
#pragma unroll 1
      while (true) {
        Cell cell = first;
        u32 mask = 0;
#pragma unroll
        for (int i = 0; i < CELLS_AT_ONCE; ++i) {
          if (mask) continue;
          cell = first + i * WARP;
          mask = leaders[i];
          leaders[i] &= mask - 1;
        }
        if (!__any_sync(ALL_LANES, mask)) break;
        Pass pass;
        if (mask) {
          const Cell leader = cell + probes[start + __ffs(mask) - 1].offset;
          pass = {cell, leader, merges.mark(cell, floors[cell])};
        }
        add(mask != 0, pass);
      }
    }
  };
  each_walk<Pass, CELLS_AT_ONCE>(find, [&](Pass& pass) { return cross(merges, links, pass); });
}
