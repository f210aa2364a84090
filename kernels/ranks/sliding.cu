// Quantiles of large windows, by sliding over ranks as in Weiss's work.
//
// A block sorts its tile once. Each thread then walks along one axis. The thread keeps a pivot
// among the tile's ranks, and the count of its window's cells below the pivot, which it corrects by
// the cells that enter and leave. So the cost for a pixel follows the window's side in a plane, and
// not its area.
//
// Python defines these constants, in gpumorph/backend/cuda/ranks/sliding.py:
//   SHARED         whether the tile fits in shared memory
//   INTS_PER_CELL  the room that each cell has beside its key
#include "ranks/tile.cuh"

// An entry of `ranks` is a cell's rank times RANK_UNIT, plus its mark.
constexpr int RANK_UNIT = 4;
static_assert((ABSENT | SPOILT) < RANK_UNIT, "The marks must lie in the bits below the rank.");

struct Walk {
  double q;    // the quantile
  int axis;    // along which the threads walk
  int steps;   // results for each thread
  int stride;  // of a step, in the table
  int moving;  // cells that enter in a step; as many leave
  int span;    // one more than the window's last offset in the table
  int index;   // of the result in the sorted window, if no cell is absent
};

// Sort `keys`, and permute `order` alike. This is a bitonic sort in which all pairs ascend, so that
// the pairs beyond the end can be left out. All threads of the block must call.
__device__ __forceinline__ void sort(TileKey* keys, int* order, int count) {
  for (int size = 2; size < 2 * count; size *= 2) {
    for (int gap = size / 2; gap; gap /= 2) {
      // The first stage of a merge pairs each key with its mirror image.
      const int to_partner = gap == size / 2 ? size - 1 : gap;
#pragma unroll 1
      for (int pair = threadIdx.x;; pair += blockDim.x) {
        const int a = pair + (pair & -gap);  // `pair`, with a 0 inserted at the bit of `gap`
        const int b = a ^ to_partner;
        if (a >= count) break;
        if (b >= count) continue;
        const TileKey first = keys[a];
        const TileKey second = keys[b];
        if (second < first) {
          const int moved = order[a];
          keys[a] = second;
          keys[b] = first;
          order[a] = order[b];
          order[b] = moved;
        }
      }
      __syncthreads();
    }
  }
}

// Filter the image `source` into `target`. A block takes one tile after another.
//   cells    offsets in the table: of the window's cells, then of those that enter in a step, and
//            then of those that leave
//   holds    1 at each offset that is a cell of the window, and else 0
//   scratch  room for each block's tables, unless they are SHARED
extern "C" __global__ void __launch_bounds__(THREADS, 1)
    quantile_sliding(const void* source, void* target, const int* cells, const char* holds,
                     int* scratch, Ranking r, Walk walk) {
  extern __shared__ TileKey memory[];
  static_assert(INTS_PER_CELL == 2, "A cell has an entry in `order` and one in `ranks`.");
  // A block's room counts ints. An even count of cells keeps the next block's keys aligned.
  const i64 room = (r.table + r.table % 2) * i64(INTS_PER_CELL + sizeof(TileKey) / sizeof(int));
  TileKey* keys = SHARED ? memory : reinterpret_cast<TileKey*>(scratch + blockIdx.x * room);
  int* order = reinterpret_cast<int*>(keys + r.table);  // for each rank, its cell
  int* ranks = order + r.table;                         // for each cell, its rank and its mark
  const int area = r.cells;

  for (u32 tile = blockIdx.x; tile < r.tiles; tile += gridDim.x) {
    __syncthreads();
    r.read(source, tile, [&](int at, TileKey key, Mark mark) {
      keys[at] = key;
      order[at] = at;
      ranks[at] = mark;
    });
    __syncthreads();
    sort(keys, order, r.table);
    for (int n = threadIdx.x; n < r.table; n += blockDim.x) ranks[order[n]] += RANK_UNIT * n;
    __syncthreads();

    // Find where the thread's walk starts, and how many of its steps lie within the image.
    i64 in_image = 0;
    int in_table = 0;
    int steps = walk.steps;
    u32 thread_rest = threadIdx.x;
    u32 tile_rest = tile;
#pragma unroll 1
    for (int a = r.rank - 1; a >= 0; --a) {
      const Axis& axis = r.axes[a];
      const u32 within = axis.workers.take(thread_rest) * (a == walk.axis ? walk.steps : 1);
      const i64 index = i64(axis.tiles.take(tile_rest)) * axis.size.value + within;
      in_image += index * axis.stride;
      in_table += within * axis.table_stride;
      if (a == walk.axis || index >= axis.length) steps = least(i64(steps), axis.length - index);
    }
    if (thread_rest || steps <= 0) continue;  // The tile has no work for this thread.

    int pivot = 0;
    int below = 0;   // the window's cells whose rank is less than the pivot
    int absent = 0;  // the window's absent cells
    int spoilt = 0;  // nonzero while the window has a spoilt cell
    // Add some of `cells` to these counts, or with a sign of -1 take them away.
    const auto count = [&](int first, int number, int sign) {
#pragma unroll 2
      for (int n = first; n < first + number; ++n) {
        const int entry = ranks[in_table + cells[n]];
        below += entry < RANK_UNIT * pivot ? sign : 0;
        absent += sign * (entry & ABSENT);
        spoilt += sign * (entry & SPOILT);
      }
    };
    // The index of the result in the sorted window. If a cell is spoilt or none is present, the
    // result is the lowest key.
    const auto wanted = [&] {
      const int present = area - absent;
      if (spoilt || !present) return 0;
      return absent ? least(int(walk.q * present), present - 1) : walk.index;
    };
    const auto is_in_window = [&](int rank) {
      const u32 offset = order[rank] - in_table;
      return offset < walk.span && holds[offset];
    };

    // Find a first pivot by bisection. Each halving counts the whole window, so it pays only while
    // more ranks are left than the window has cells.
    int low = 0;
    int high = r.table;
    do {
      pivot = (low + high) / 2;
      below = absent = spoilt = 0;
      count(0, area, 1);
      if (below > wanted()) {
        high = pivot;
      } else {
        low = pivot;
      }
    } while (high - low > area);

    while (true) {
      // Move the pivot down until at most `index` of the window's cells lie below it.
      const int index = wanted();
      while (below > index) {
        --pivot;
        below -= is_in_window(pivot);
      }
      // Move the pivot up to the window's index-th rank. `below` then includes the pivot's cell.
      while (true) {
        bool is_wanted = false;
        if (is_in_window(pivot)) {
          is_wanted = below == index;
          ++below;
        }
        if (is_wanted) break;
        ++pivot;
      }
      r.write(target, in_image, keys[pivot]);
      --below;

      --steps;
      if (!steps) break;
      count(area + walk.moving, walk.moving, -1);  // the cells that leave
      in_table += walk.stride;
      in_image += r.axes[walk.axis].stride;
      count(area, walk.moving, 1);  // the cells that enter
    }
  }
}
