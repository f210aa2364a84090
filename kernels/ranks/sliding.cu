// Quantiles of large windows. A block sorts its tile. Each thread then walks along one axis with a
// pivot among the ranks and the count of its window's cells below that, which it corrects by the
// cells that enter and leave. The tile lies in SHARED memory if it fits.
#include "ranks/tile.cuh"

struct Walk {
  double q;
  int axis, steps, stride, moving;  // the table's stride, and the cells that enter in a step
  int span, index;  // of the window in the table, and of the result if none is absent
};

// A bitonic sort in which all pairs ascend, so that those beyond the end can be left out.
__device__ __forceinline__ void sort(K* keys, int* order, int count) {
  for (int size = 2; size < 2 * count; size *= 2) {
    for (int gap = size / 2; gap; gap /= 2) {
      const int flip = gap == size / 2 ? size - 1 : gap;
#pragma unroll 1
      for (int pair = threadIdx.x;; pair += blockDim.x) {
        const int a = pair + (pair & -gap), b = a ^ flip;
        if (a >= count) break;
        if (b >= count) continue;
        const K first = keys[a], second = keys[b];
        if (second < first) {
          const int moved = order[a];
          keys[a] = second, keys[b] = first, order[a] = order[b], order[b] = moved;
        }
      }
      __syncthreads();
    }
  }
}

// `cells` has the window's offsets in the table, then those that enter, then those that leave.
// `holds` is 1 at the former.
extern "C" __global__ void __launch_bounds__(THREADS, 1)
    quantile_sliding(const void* source, void* target, const int* cells, const char* holds,
                     int* scratch, Ranking r, Walk walk) {
  extern __shared__ K memory[];
  const i64 room = (r.table + r.table % 2) * i64(2 + BITS / 32);
  K* keys = SHARED ? memory : reinterpret_cast<K*>(scratch + blockIdx.x * room);
  int *order = reinterpret_cast<int*>(keys + r.table), *ranks = order + r.table;  // above the marks
  const int area = r.cells;
  for (u32 tile = blockIdx.x; tile < r.tiles; tile += gridDim.x) {
    __syncthreads();
    r.read(source, tile,
           [&](int at, K key, Mark mark) { keys[at] = key, order[at] = at, ranks[at] = mark; });
    __syncthreads();
    sort(keys, order, r.table);
    for (int n = threadIdx.x; n < r.table; n += blockDim.x) ranks[order[n]] += 4 * n;
    __syncthreads();

    i64 to = 0;
    int at = 0, steps = walk.steps;
    u32 rest = threadIdx.x, tile_rest = tile;
#pragma unroll 1
    for (int a = r.rank - 1; a >= 0; --a) {
      const Axis& axis = r.axes[a];
      const u32 within = axis.workers.take(rest) * (a == walk.axis ? walk.steps : 1);
      const i64 index = i64(axis.tiles.take(tile_rest)) * axis.size.value + within;
      to += index * axis.stride, at += within * axis.table_stride;
      if (a == walk.axis || index >= axis.length) steps = least(i64(steps), axis.length - index);
    }
    if (rest || steps <= 0) continue;

    int pivot = 0, below = 0, absent = 0, spoilt = 0;
    const auto count = [&](int first, int number, int sign) {
#pragma unroll 2
      for (int n = first; n < first + number; ++n) {
        const int entry = ranks[at + cells[n]];
        below += entry < 4 * pivot ? sign : 0, absent += sign * (entry & ABSENT);
        spoilt += sign * (entry & SPOILT);
      }
    };
    const auto wanted = [&] {
      const int present = area - absent;
      if (spoilt || !present) return 0;
      return absent ? least(int(walk.q * present), present - 1) : walk.index;
    };
    for (int low = 0, high = r.table;;) {  // Halving pays while the search would outlast a count.
      pivot = (low + high) / 2, below = absent = spoilt = 0;
      count(0, area, 1);
      (below > wanted() ? high : low) = pivot;
      if (high - low <= area) break;
    }
    const auto is_held = [&](int rank) {
      const u32 offset = order[rank] - at;
      return offset < walk.span && holds[offset];
    };
    while (true) {
      const int index = wanted();
      while (below > index) below -= is_held(--pivot);
      for (; !(is_held(pivot) && below++ == index); ++pivot) {
      }
      r.write(target, to, keys[pivot]);
      if (--below, !--steps) break;
      count(area + walk.moving, walk.moving, -1);
      at += walk.stride, to += r.axes[walk.axis].stride;
      count(area, walk.moving, 1);
    }
  }
}
