// A forest that tells at which level any two cells of a padded table become connected.
//
// Imagine a level that rises through the floors, and covers each cell whose floor it reaches. A
// cell's link names another cell, its parent, and a level from which on the two are connected. At
// any level, the links that are no higher make one tree for each connected set. A pit is a cell at
// which a descent through the floors ends; merges.cu finds the pits and builds the links.
//
// This is Smirnov and Morozov's triplet merge tree, but with the pits in a scrambled order, so that
// a path has about log n links whatever the image holds.
//
// Python defines CELLS_FOR_A_LANE, the cells for each thread in `each_walk`, in
// gpumorph/backend/cuda/merges.py.
#pragma once
#include "padded.cuh"

using Level = Widened<BITS>;
using Cell = u32;  // an index into the table

// The cell of this thread, in a launch with a thread for each cell.
__device__ __forceinline__ Cell own_cell() { return blockIdx.x * THREADS + threadIdx.x; }

// The first cell of this thread, in a launch in which each thread has so many cells, a warp apart.
__device__ __forceinline__ Cell first_cell(int count) {
  const int lane = threadIdx.x % WARP;
  return (own_cell() - lane) * count + lane;
}

// One of a thread's cells. If the compiler knows its distance from the first, its address in a
// table costs no instruction.
struct Place {
  Cell first;
  int distance;  // a multiple of WARP, for a cell

  __device__ __forceinline__ Cell cell() const { return first + distance; }
  template <typename T>
  __device__ __forceinline__ T* in(T* table) const {
    return table + first + distance;
  }
};

// The low half of a link is the parent, and the high half is called the mark. The mark is the
// link's level, or if levels have 64 bits, a cell whose floor is that level.
struct Link {
  // A cell without a link has this. With narrow levels, its mark is the highest level.
  static constexpr u64 NONE = BITS < 64 ? ~u64(0) >> 1 : ~u64(0);
  u64 bits;

  static __device__ __forceinline__ Link to(Cell parent, u32 mark) {
    return {(u64(mark) << 32) | parent};
  }
  __device__ __forceinline__ Cell parent() const { return Cell(bits); }
  __device__ __forceinline__ u32 mark() const { return u32(bits >> 32); }
  __device__ __forceinline__ bool exists() const { return parent() != Cell(NONE); }
};

// Reading the forest.
struct Merges {
  const Key<BITS>* floors;

  // The mark of a link whose level is a cell's floor.
  __device__ __forceinline__ u32 mark(Cell cell, Level floor) const {
    return BITS == 64 ? cell : u32(floor);
  }

  // A link's level. A link that does not exist lies above every other.
  __device__ __forceinline__ Level level(Link link) const {
    if constexpr (BITS < 64) return int(link.mark());
    return link.exists() ? floors[link.mark()] : Level(top<BITS>());
  }

  // Whether an open cell's link is marked with the cell's own floor, as each link down to a pit is.
  __device__ __forceinline__ bool is_descent(Cell cell, Link link, Level floor) const {
    return link.mark() == mark(cell, floor);
  }

  // A cell's pit, to which it is connected at its own floor. If the cell is a pit, this may be
  // another pit that is connected with it at that floor.
  __device__ __forceinline__ Cell pit(Cell cell, Link link, Level floor) const {
    return is_descent(cell, link, floor) ? link.parent() : cell;
  }

  // Follow one link up from `cell`, on a walk that has reached the level `from`. Update both, and
  // return whether to go on. If the cell is the root of its set at that level, first call
  // visit(the cell, the level), which returns false to end the walk.
  template <typename Visit>
  __device__ __forceinline__ bool step(const u64* links, Cell& cell, Level& from,
                                       Visit visit) const {
    const Link link{links[cell]};
    const Level next = level(link);
    if (next > from) {
      if (!visit(cell, from) || !link.exists()) return false;
      from = next;
    }
    cell = link.parent();
    return true;
  }

  // Take steps until the walk ends.
  template <typename Visit>
  __device__ __forceinline__ void rise(const u64* links, Cell cell, Level from, Visit visit) const {
    while (step(links, cell, from, visit)) continue;
  }

  // The root of the set that holds a cell at a level.
  __device__ __forceinline__ Cell root(const u64* links, Cell cell, Level at) const {
    while (true) {
      const Link link{links[cell]};
      if (level(link) > at) return cell;
      cell = link.parent();
    }
  }
};

// Which cells take part in the forest.
struct Cells {
  i64 wall;  // A cell whose floor is this high or higher takes no part.
  Cell size;

  // A cell's floor. Beyond the table lies a wall.
  __device__ __forceinline__ Level floor(const Key<BITS>* floors, Cell cell) const {
    return cell < size ? floors[cell] : Level(wall);
  }
  __device__ __forceinline__ Level floor(const Key<BITS>* floors, Place place) const {
    return place.cell() < size ? *place.in(floors) : Level(wall);
  }
  __device__ __forceinline__ bool is_open(Level floor) const { return floor < Level(wall); }
};

// Take a walk for some of the table's cells.
//
// Few cells have a walk to take, and walks differ in length, which would leave most lanes idle. So
// a warp lists the walks of many cells, and a lane that has ended one walk starts the next.
//
// All lanes call find(a cell, add) together, for `AtOnce` cells that lie a warp apart from that one
// on. Within it they call add(whether there is a walk, the walk), also together. For each listed
// walk, step(the walk) is called until it returns false.
template <typename Walk, int AtOnce, typename Find, typename Step>
__device__ __forceinline__ void each_walk(Find find, Step step) {
  static_assert(CELLS_FOR_A_LANE % AtOnce == 0);
  constexpr int LIST_BYTES = 3072;  // of shared memory for each warp
  constexpr int ROOM = LIST_BYTES / sizeof(Walk);
  __shared__ Walk lists[THREADS / WARP][ROOM];
  Walk* list = lists[threadIdx.x / WARP];
  const int lane = threadIdx.x % WARP;
  // How many of a set of lanes come before this one
  const auto count_before = [&](u32 lanes) { return __popc(lanes & ((1u << lane) - 1)); };
  int length = 0;

  // Take every listed walk to its end, and empty the list.
  const auto take_all = [&] {
    __syncwarp();
    Walk walk;
    bool is_busy = false;
    int taken = 0;
#pragma unroll 1
    while (true) {
      const u32 idle = __ballot_sync(ALL_LANES, !is_busy);
      if (idle == ALL_LANES && taken >= length) break;
      const int next = taken + count_before(idle);
      if (!is_busy && next < length) {
        walk = list[next];
        is_busy = true;
      }
      taken += __popc(idle);
      if (is_busy) is_busy = step(walk);
    }
    length = 0;
    __syncwarp();
  };

  const Cell first = first_cell(CELLS_FOR_A_LANE);
#pragma unroll 1
  for (int n = 0; n < CELLS_FOR_A_LANE; n += AtOnce) {
    find(first + n * WARP, [&](bool wanted, Walk walk) {
      const u32 lanes = __ballot_sync(ALL_LANES, wanted);
      if (wanted) list[length + count_before(lanes)] = walk;
      length += __popc(lanes);
      if (length > ROOM - WARP) take_all();  // The next call might not fit.
    });
  }
  take_all();
}

// Take a walk from each open cell for which is_start(the cell's place, its floor) holds.
// begin(the cell) returns its walk, and `step` is as in `each_walk`.
template <typename Walk, typename IsStart, typename Begin, typename Step>
__device__ __forceinline__ void walk_from_some(const Key<BITS>* floors, const Cells& cells,
                                               IsStart is_start, Begin begin, Step step) {
  static_assert(CELLS_FOR_A_LANE <= 32, "A mask has a bit for each of a lane's cells.");
  const auto find = [&](Cell first, auto add) {
    u32 starts = 0;
#pragma unroll
    for (int i = 0; i < CELLS_FOR_A_LANE; ++i) {
      const Place place{first, i * WARP};
      const Level floor = cells.floor(floors, place);
      if (cells.is_open(floor) && is_start(place, floor)) starts |= 1u << i;
    }
#pragma unroll 1
    for (; __any_sync(ALL_LANES, starts); starts &= starts - 1) {
      Walk walk;
      if (starts) walk = begin(first + (__ffs(starts) - 1) * WARP);
      add(starts != 0, walk);
    }
  };
  each_walk<Walk, CELLS_FOR_A_LANE>(find, step);
}
