// Quantiles of large windows, by sliding over ranks as in Weiss's work.
//
// A block sorts its tile once, which gives each cell a rank of its own. Teams of lanes then walk
// along one axis. A team keeps the set of its window's ranks, and its lanes share out the cells
// that enter and leave. So the cost for a pixel follows the window's side in a plane, and not its
// area.
//
// Python defines these constants, in gpumorph/backend/cuda/ranks/sliding.py:
//   SHARED       whether the tile's tables lie in shared memory
//   MARK_BITS    the bits of an entry that hold a Mark
//   MAX_THREADS  in a block
#include "ranks/rank_set.cuh"
#include "ranks/tile.cuh"

// An entry is a cell's index in the table or its rank, with the cell's mark in the highest bits.
template <bool Shared>
struct Entries {
  using Entry = u32;
};
template <>
struct Entries<true> {
  using Entry = unsigned short;
};
using Entry = Entries<SHARED>::Entry;
constexpr int MARK_SHIFT = 8 * sizeof(Entry) - MARK_BITS;
static_assert((ABSENT | SPOILT) >> MARK_BITS == 0, "The marks must fit their bits.");

__device__ __forceinline__ u32 unmarked(int entry) { return entry & ((1 << MARK_SHIFT) - 1); }

// Where a block's tables lie in its room, in quads. The first two serve only the sort, which also
// borrows `ranks`. The teams' sets start at 0, and take their place. If the room is shared memory,
// the sets take the place of the sort's counts too.
struct Places {
  i64 unsorted_keys;
  i64 order;
  i64 ranks;
  i64 sorted_keys;
  i64 end;
};

struct Walk {
  double q;    // the quantile
  int quads;   // in one team's set
  int walks;   // in a tile
  int axis;    // along which the teams walk
  int steps;   // results of a walk
  int stride;  // of a step, in the table
  int moves;   // in a step; a multiple of TEAM
  int index;   // of the result in the sorted window, if no cell is absent
};

// A tile in sorted order.
struct SortedTile {
  Entry* ranks;    // for each cell, its rank
  Pixel* keys;     // for each rank, its key
  bool has_marks;  // whether any cell is absent or spoilt

  // Read a tile and sort it. All threads of the block must call.
  __device__ __forceinline__ SortedTile(const Pixel* source, const Ranking& r, u32 tile,
                                        uint4* room, const Places& places, int* counts)
      : ranks(reinterpret_cast<Entry*>(room + places.ranks)),
        keys(reinterpret_cast<Pixel*>(room + places.sorted_keys)) {
    constexpr int key_bytes = sizeof(Pixel);
    Pixel* unsorted_keys = reinterpret_cast<Pixel*>(room + places.unsorted_keys);
    // Each pass of the sort copies the cells between two tables. The last must write `order`.
    Entry* order = reinterpret_cast<Entry*>(room + places.order);
    Entry* from = key_bytes % 2 ? ranks : order;
    Entry* to = key_bytes % 2 ? order : ranks;

    bool sees_marks = false;
    r.read(source, tile, [&](int cell, TileKey key, Mark mark) {
      unsorted_keys[cell] = key;
      from[cell] = cell | u32(mark) << MARK_SHIFT;
      sees_marks |= mark;
    });
    has_marks = __syncthreads_or(sees_marks);

#pragma unroll 1
    for (int byte = 0; byte < key_bytes; ++byte) {
      const int sign_bit = byte == key_bytes - 1 ? DIGITS / 2 : 0;  // Keys are signed.
      const auto* digits = reinterpret_cast<unsigned char*>(unsorted_keys) + byte;
      const auto digit_of = [&](int entry) {
        return digits[unmarked(entry) * key_bytes] ^ sign_bit;
      };
      sort_by_digit(from, to, r.table, counts, digit_of, byte > 0);
      Entry* const written = to;
      to = from;
      from = written;
    }

#pragma unroll 1
    for (int rank = threadIdx.x; rank < r.table; rank += blockDim.x) {
      const u32 entry = order[rank];
      const u32 cell = unmarked(entry);
      ranks[cell] = (entry - cell) | rank;
      keys[rank] = unsorted_keys[cell];
    }
    __syncthreads();
  }
};

// Where a walk starts, and how many of its steps lie within the image.
struct Start {
  i64 in_image = 0;
  int in_table = 0;
  int steps;

  __device__ __forceinline__ Start(const Ranking& r, const Walk& walk, u32 tile, u32 number)
      : steps(number < walk.walks ? walk.steps : 0) {
#pragma unroll 1
    for (int a = r.rank - 1; a >= 0; --a) {
      const Axis& axis = r.axes[a];
      const u32 within = axis.workers.take(number) * (a == walk.axis ? walk.steps : 1);
      const i64 index = i64(axis.tiles.take(tile)) * axis.pitch + within;
      in_image += index * axis.stride;
      in_table += within * axis.table_stride;
      if (a == walk.axis || index >= axis.length) steps = least(i64(steps), axis.length - index);
    }
  }
};

// One lane's share of the counts of a window's absent and spoilt cells.
struct MarkCounts {
  int absent = 0;
  int spoilt = 0;

  __device__ __forceinline__ void change(int entry, int sign) {
    absent += entry >> MARK_SHIFT & ABSENT ? sign : 0;
    spoilt += entry >> MARK_SHIFT & SPOILT ? sign : 0;
  }

  // The index of the result in the sorted window. If a cell is spoilt or none is present, the
  // result is the lowest key. All lanes must call.
  __device__ __forceinline__ int wanted(int area, double q) const {
    const int present = area - team_sum(absent);
    const bool is_spoilt = team_sum(spoilt);
    return is_spoilt || !present ? 0 : least(int(q * present), present - 1);
  }
};

// Take one walk with each team of a warp. A team that has fewer steps than the others goes along
// with them and stores nothing, since the table has cells for a whole walk.
template <bool HasMarks>
__device__ __forceinline__ void take_walk(const SortedTile& tile, Start start, uint4* bits,
                                          const int* cells, const int2* moves, Pixel* target,
                                          const Ranking& r, const Walk& walk) {
  const int member = threadIdx.x % TEAM;
  const u32 area = r.cells;
  const Entry* window = tile.ranks + start.in_table;
  RankSet set(bits, walk.quads);
  MarkCounts marks;
  const auto change = [&](int offset, int sign) {
    const int entry = window[offset];
    set.change(HasMarks ? unmarked(entry) : entry, sign);
    if constexpr (HasMarks) marks.change(entry, sign);
  };

  const int* own_cells = cells + member;
#pragma unroll 8
  for (int turn = 0; turn < area / TEAM; ++turn) change(own_cells[turn * TEAM], 1);
  if (member < area % TEAM) change(own_cells[area / TEAM * TEAM], 1);

  const int2* own_moves = opaque_global(moves + member);

  // The lanes keep one step's answer each, and then finish all of those at once.
#pragma unroll 1
  for (int first = 0; __any_sync(ALL_LANES, first < start.steps); first += TEAM) {
    Traced traced{};
    const int end = least(first + TEAM, walk.steps);
#pragma unroll 1
    for (int step = first; step < end; ++step) {
      if (step) {
        window += walk.stride;
        int done = 0;
#pragma unroll 1
        do {
          const int2 move = own_moves[done];
          change(move.x, -1);
          change(move.y, 1);
          done += TEAM;
        } while (done < walk.moves);
      }
      const int index = HasMarks ? marks.wanted(area, walk.q) : walk.index;
      set.trace(index, step == first + member, traced);
    }

    if (first + member < start.steps) {
      const i64 at = start.in_image + (first + member) * r.axes[walk.axis].stride;
      r.write(target, at, tile.keys[traced.rank()]);
    }
  }
}

// Filter the image `source` into `target`. A block takes one tile after another.
//   cells    the offsets of the window's cells in the table
//   moves    pairs of offsets from the window after a step: a cell that left, and one that entered
//   scratch  room for each block's tables, unless they are SHARED
extern "C" __global__ void __launch_bounds__(MAX_THREADS, 1)
    quantile_sliding(const Pixel* source, Pixel* target, const int* cells, const int2* moves,
                     void* scratch, Ranking r, Places places, Walk walk) {
  extern __shared__ uint4 memory[];
  uint4* room = SHARED ? memory : static_cast<uint4*>(scratch) + blockIdx.x * places.end;
  const int team = threadIdx.x / TEAM;
  uint4* bits = room + team * walk.quads;

  for (u32 number = blockIdx.x; number < r.tiles; number += gridDim.x) {
    const SortedTile tile(source, r, number, room, places, reinterpret_cast<int*>(memory));
    for (int first = 0; first < walk.walks; first += blockDim.x / TEAM) {
      const Start start(r, walk, number, first + team);
      if (!__any_sync(ALL_LANES, start.steps > 0)) continue;
      if (tile.has_marks) {
        take_walk<true>(tile, start, bits, cells, moves, target, r, walk);
      } else {
        take_walk<false>(tile, start, bits, cells, moves, target, r, walk);
      }
    }
    __syncthreads();
  }
}
