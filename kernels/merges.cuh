// A forest that tells at which level any two cells of a padded table become connected.
//
// Let the level rise through the floors. A cell's link names another cell, and a level from which
// on the two are connected. At any level, the links that are no higher make one tree for each
// connected set. This is Smirnov and Morozov's triplet merge tree, but with the pits in a scrambled
// order, so that a path has about log n links whatever the image holds.
#pragma once
#include "padded.cuh"

using Level = Widened<BITS>;
using Cell = u32;

__device__ __forceinline__ Cell own_cell() { return blockIdx.x * THREADS + threadIdx.x; }

struct Link {
  // The parent's cell, and above it the level; or if that takes 64 bits, a cell whose floor it is.
  static constexpr u64 NONE = ~u64(0) >> (BITS < 64);
  u64 bits;

  static __device__ __forceinline__ Link to(Cell parent, u32 mark) {
    return {u64(mark) << 32 | parent};
  }
  __device__ __forceinline__ Cell parent() const { return Cell(bits); }
  __device__ __forceinline__ u32 mark() const { return u32(bits >> 32); }
  __device__ __forceinline__ bool exists() const { return parent() != Cell(NONE); }
};

struct Merges {
  const Key<BITS>* floors;

  // What a link holds for the floor of a cell.
  __device__ __forceinline__ u32 mark(Cell cell, Level floor) const {
    return BITS == 64 ? cell : u32(floor);
  }

  // No link lies above every level.
  __device__ __forceinline__ Level level(Link link) const {
    if constexpr (BITS < 64) return int(link.mark());
    return link.exists() ? floors[link.mark()] : Level(top<BITS>());
  }

  // A cell's pit, to which it is connected at its own floor. For a pit it may be another.
  __device__ __forceinline__ Cell pit(Cell cell, Link link, Level floor) const {
    return link.mark() == mark(cell, floor) ? link.parent() : cell;
  }

  // Follow one link from a cell whose set has got to a level, and tell whether to go on. If the
  // cell is the root at that level, visit(it, the level) comes first, and may say no.
  template <typename Visit>
  __device__ __forceinline__ bool step(const u64* links, Cell& cell, Level& from,
                                       Visit visit) const {
    const Link link{links[cell]};
    if (const Level next = level(link); next > from) {
      if (!visit(cell, from) || !link.exists()) return false;
      from = next;
    }
    cell = link.parent();
    return true;
  }

  template <typename Visit>
  __device__ __forceinline__ void rise(const u64* links, Cell cell, Level from, Visit visit) const {
    while (step(links, cell, from, visit)) continue;
  }

  __device__ __forceinline__ Cell root(const u64* links, Cell cell, Level at) const {
    for (Link link; level(link = {links[cell]}) <= at;) cell = link.parent();
    return cell;
  }
};

struct Cells {
  i64 wall;  // A cell whose floor is this high or higher takes no part.
  Cell size;

  // Beyond the table lies a wall.
  __device__ __forceinline__ Level floor(const Key<BITS>* floors, Cell cell) const {
    return cell < size ? floors[cell] : Level(wall);
  }
  __device__ __forceinline__ bool is_open(Level floor) const { return floor < Level(wall); }
};

// Few cells have a walk to take, and walks differ in length, which would leave most lanes idle. So
// a warp lists the walks of many cells, and a lane that has ended one starts the next.
//
// All lanes call find(a cell, add), and in it add(whether there is a walk, the walk). Then
// step(a walk) is called until it returns false.
constexpr int CELLS_FOR_A_LANE = 16;

template <typename Walk, typename Find, typename Step>
__device__ __forceinline__ void each_walk(Find find, Step step) {
  constexpr int ROOM = 3072 / sizeof(Walk);
  __shared__ Walk lists[THREADS / WARP][ROOM];
  Walk* list = lists[threadIdx.x / WARP];
  const int lane = threadIdx.x % WARP;
  int length = 0;
  const auto take_all = [&] {
    __syncwarp();
    Walk walk;
    bool is_busy = false;
#pragma unroll 1
    for (int taken = 0;;) {
      const u32 idle = __ballot_sync(ALL_LANES, !is_busy);
      if (idle == ALL_LANES && taken >= length) break;
      const int next = taken + __popc(idle & ((1u << lane) - 1));
      if (!is_busy && next < length) walk = list[next], is_busy = true;
      taken += __popc(idle);
      if (is_busy) is_busy = step(walk);
    }
    length = 0;
    __syncwarp();
  };
  const Cell first = (own_cell() - lane) * CELLS_FOR_A_LANE + lane;
#pragma unroll 1
  for (int n = 0; n < CELLS_FOR_A_LANE; ++n) {
    find(first + n * WARP, [&](bool wanted, Walk walk) {
      const u32 lanes = __ballot_sync(ALL_LANES, wanted);
      if (wanted) list[length + __popc(lanes & ((1u << lane) - 1))] = walk;
      if ((length += __popc(lanes)) > ROOM - WARP) take_all();
    });
  }
  take_all();
}
