// Building the forest of merges.cuh in a few launches. The neighbours are symmetric, so
// only the negative offsets are given, in ascending order.
#include "merges.cuh"

// Link each cell to its lowest neighbour; to one as low as itself only if that is before it. The
// cells that have none are the pits.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    merges_descend(const Key<BITS>* floors, u64* links, const int* offsets, int count,
                   Cells cells) {
  const Cell cell = own_cell();
  const Level floor = cells.floor(floors, cell);
  Level lowest = floor;
  int way = 0;
  if (cells.is_open(floor)) {
    const Key<BITS>* here = opaque_global(floors + cell);
#pragma unroll 1
    for (int n = count - 1; n >= 0; --n) {
      const int offset = offsets[n];
      const Level before = here[offset], behind = here[-offset];
      if (behind < lowest) lowest = behind, way = -offset;
      if (before <= lowest) lowest = before, way = offset;
    }
  }
  const Link link = way ? Link::to(cell + way, Merges{floors}.mark(cell, floor)) : Link{Link::NONE};
  if (own_cell() < cells.size) links[cell] = link.bits;
}

// Skip up to `most` links. Every thread gains from what the others have skipped so far.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    merges_jump(u64* links, u32 most, Cells cells) {
  if (own_cell() >= cells.size) return;
  u64* own = links + own_cell();
  Link link{peek(own)};
#pragma unroll 1
  for (; link.exists() && most; --most) {
    const Link next{peek(links + link.parent())};
    if (!next.exists()) return;
    poke(own, (link = Link::to(next.parent(), link.mark())).bits);
  }
}

// Links between pits lead to the one for which this is higher.
__device__ __forceinline__ u32 scrambled(Cell cell) { return (cell ^ cell >> 7) * 0x9e3779b1u; }

// Two pits that are connected at a level
struct alignas(16) Pass {
  Cell a, b;
  u32 mark;
};

// Connect the pits of each two neighbours.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    merges_connect(const Key<BITS>* floors, u64* links, const int* offsets, int count,
                   Cells cells) {
  const Merges merges{floors};
  const auto find = [&](Cell cell, auto add) {
    const Level floor = cells.floor(floors, cell);
    const bool is_open = cells.is_open(floor);
    const Cell own = is_open ? merges.pit(cell, {peek(links + cell)}, floor) : 0;
    // Of neighbours in a row that have one pit, only the lowest counts.
    Pass pass{own, own};
    Level level = floor;
#pragma unroll 1
    for (int n = 0; n <= count; ++n) {
      const Cell near = cell + offsets[n];
      const Level theirs = is_open && n < count ? floors[near] : Level(cells.wall);
      const Cell pit = cells.is_open(theirs) ? merges.pit(near, {peek(links + near)}, theirs) : own;
      const bool is_new = n == count || (pit != own && pit != pass.b);
      add(is_new && pass.b != own, pass);
      if (const Level there = greatest(floor, theirs); is_new || (pit != own && there < level)) {
        pass.b = pit, pass.mark = merges.mark(theirs > floor ? near : cell, level = there);
      }
    }
  };
  // A link that gives way to a lower one is connected anew, further up.
  each_walk<Pass>(find, [&](Pass& pass) {
    if (scrambled(pass.a) > scrambled(pass.b)) pass = {pass.b, pass.a, pass.mark};
    const Link link{peek(links + pass.a)}, wanted = Link::to(pass.b, pass.mark);
    if (merges.level(link) > merges.level(wanted)) {
      // Linking to a root keeps the paths short.
      if (const Link theirs{peek(links + pass.b)}; merges.level(theirs) <= merges.level(wanted)) {
        pass.b = theirs.parent();
        return true;
      }
      if (atomicCAS(links + pass.a, link.bits, wanted.bits) != link.bits) return true;
      if (!link.exists()) return false;
      pass.mark = link.mark();
    }
    pass.a = link.parent();
    return pass.a != pass.b;
  });
}
