// Building the forest of merges.cuh, which is Smirnov and Morozov's triplet merge tree.
//
// `descend` links each cell to a lower neighbour, `jump` shortens those links until they lead to
// the pits, and `connect` links the pits. The first looks at each neighbour of each cell once, and
// the last walks about log n links for each pass between two pits.
//
// The kernels share these arrays:
//   floors   the padded table of levels
//   links    the bits of each cell's Link
//   offsets  the `count` negative offsets to neighbours in ascending order, and a spare entry. The
//            neighbours are symmetric, so the positive offsets are not given.
//
// Python defines the constant that merges.cuh names.
#include "merges.cuh"

// Link each cell to its lowest neighbour. A neighbour as low as the cell itself counts only if it
// comes earlier in the table. The cells that get no link are the pits.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    merges_descend(const Key<BITS>* floors, u64* links, const int* offsets, int count,
                   Cells cells) {
  const Cell cell = own_cell();
  const Level floor = cells.floor(floors, cell);
  Level lowest = floor;
  int way_down = 0;  // the offset to the lowest neighbour so far
  if (cells.is_open(floor)) {
    const Key<BITS>* here = opaque_global(floors + cell);
#pragma unroll 1
    for (int n = count - 1; n >= 0; --n) {
      const int offset = offsets[n];
      const Level earlier = here[offset];
      const Level later = here[-offset];
      if (later < lowest) {
        lowest = later;
        way_down = -offset;
      }
      if (earlier <= lowest) {
        lowest = earlier;
        way_down = offset;
      }
    }
  }

  Link link{Link::NONE};
  if (way_down) link = Link::to(cell + way_down, Merges{floors}.mark(cell, floor));
  if (own_cell() < cells.size) links[cell] = link.bits;
}

// Let each link skip up to `most` others. Every thread gains from what the other threads have
// skipped so far.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    merges_jump(u64* links, u32 most, Cells cells) {
  if (own_cell() >= cells.size) return;
  u64* own = links + own_cell();
  Link link{peek(own)};
#pragma unroll 1
  for (; link.exists() && most > 0; --most) {
    const Link next{peek(links + link.parent())};
    if (!next.exists()) return;
    link = Link::to(next.parent(), link.mark());
    poke(own, link.bits);
  }
}

// A hash that gives each cell a different number. A link between two pits leads to the pit with the
// higher number.
__device__ __forceinline__ u32 scrambled(Cell cell) { return (cell ^ (cell >> 7)) * 0x9e3779b1u; }

// Two pits that are connected at a level, as two valleys are by a mountain pass.
struct alignas(16) Pass {
  Cell a, b;
  u32 mark;
};

// Connect the pits of each two neighbours.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    merges_connect(const Key<BITS>* floors, u64* links, const int* offsets, int count,
                   Cells cells) {
  const Merges merges{floors};

  // List the passes from a cell's pit to the pits of its earlier neighbours. Of consecutive
  // neighbours that have the same pit, only the lowest pass counts. So a pass is listed when the
  // next pit turns up, or in one more round after the last neighbour.
  const auto find = [&](Cell cell, auto add) {
    const Level floor = cells.floor(floors, cell);
    const bool is_open = cells.is_open(floor);
    const Cell own_pit = is_open ? merges.pit(cell, {peek(links + cell)}, floor) : 0;
    Pass pass{own_pit, own_pit};
    Level pass_level = floor;
#pragma unroll 1
    for (int n = 0; n <= count; ++n) {
      const Cell near = cell + offsets[n];
      const Level their_floor = is_open && n < count ? floors[near] : Level(cells.wall);
      Cell pit = own_pit;
      if (cells.is_open(their_floor)) pit = merges.pit(near, {peek(links + near)}, their_floor);

      const bool is_new = n == count || (pit != own_pit && pit != pass.b);
      add(is_new && pass.b != own_pit, pass);

      const Level level = greatest(floor, their_floor);
      if (is_new || (pit != own_pit && level < pass_level)) {
        pass.b = pit;
        pass_level = level;
        pass.mark = merges.mark(their_floor > floor ? near : cell, level);
      }
    }
  };

  // One step towards linking the two pits of a pass. Return whether more steps are needed.
  const auto step = [&](Pass& pass) {
    if (scrambled(pass.a) > scrambled(pass.b)) pass = {pass.b, pass.a, pass.mark};
    const Link link{peek(links + pass.a)};
    const Link wanted = Link::to(pass.b, pass.mark);
    if (merges.level(link) > merges.level(wanted)) {
      // Linking to a root keeps the paths short, so first climb to b's root at this level.
      const Link theirs{peek(links + pass.b)};
      if (merges.level(theirs) <= merges.level(wanted)) {
        pass.b = theirs.parent();
        return true;
      }
      // If another thread has changed the link, try again.
      if (atomicCAS(links + pass.a, link.bits, wanted.bits) != link.bits) return true;
      if (!link.exists()) return false;
      // The link that gave way to a lower one is connected anew, further up.
      pass.mark = link.mark();
    }
    pass.a = link.parent();
    return pass.a != pass.b;
  };

  each_walk<Pass>(find, step);
}
