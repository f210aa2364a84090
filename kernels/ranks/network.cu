// Quantiles of small windows. A thread takes the median of SIZE keys in its registers, among which
// enough lowest and highest ones stand in for the cells that are missing.
#include "ranks/tile.cuh"

struct Cells {
  int taps[49], lows[50];  // the latter for each count of present cells
};

// Batcher's odd-even merge sort. The compiler drops all that does not lead to the median.
template <int Span, int Gap>
__device__ __forceinline__ void sort_from(K (&keys)[SIZE]) {
#pragma unroll
  for (int a = Gap % Span; a + Gap < SIZE; ++a) {
    if ((a - Gap % Span) / Gap % 2 == 0 && a / (2 * Span) == (a + Gap) / (2 * Span)) {
      const K lower = least(keys[a], keys[a + Gap]);
      keys[a + Gap] = greatest(keys[a], keys[a + Gap]), keys[a] = lower;
    }
  }
  if constexpr (Gap > 1) {
    sort_from<Span, Gap / 2>(keys);
  } else if constexpr (2 * Span < SIZE) {
    sort_from<2 * Span, 2 * Span>(keys);
  }
}

extern "C" __global__ void __launch_bounds__(THREADS, 1)
    quantile_network(const void* source, void* target, Ranking r, Cells cells) {
  extern __shared__ K table[];
  char* marks = reinterpret_cast<char*>(table + r.table);
  bool is_marked = false;
  r.read(source, blockIdx.x,
         [&](int at, K key, Mark mark) { table[at] = key, marks[at] = mark, is_marked |= mark; });
  is_marked = __syncthreads_or(is_marked);

  const Axis& last = r.axes[r.rank - 1];
  const K highest = K(top<BITS>());
  const int count = r.cells;
  u32 tile = blockIdx.x;
  const i64 left = i64(last.tiles.take(tile)) * last.size.value;
  const int wide = least(i64(last.size.value), last.length - left);
  for (u32 row = threadIdx.x / WARP; row < r.rows; row += THREADS / WARP) {
    i64 to = left;
    int from = 0;
    bool exists = true;
    u32 rest = row, tile_rest = tile;
#pragma unroll 1
    for (int a = r.rank - 2; a >= 0; --a) {
      const Axis& axis = r.axes[a];
      const u32 within = axis.size.take(rest);
      const i64 index = i64(axis.tiles.take(tile_rest)) * axis.size.value + within;
      to += index * axis.stride, from += within * axis.table_stride, exists &= index < axis.length;
    }
#pragma unroll 1
    for (int x = threadIdx.x % WARP; exists && x < wide; x += WARP) {
      const K* own = table + from + x;
      K keys[SIZE], lowest = highest;
#pragma unroll
      for (int n = 0; n < SIZE; ++n) keys[n] = own[cells.taps[n]];
      int present = count;
      if (is_marked || count < SIZE) {
        u64 missing = ~u64(0) << count;
#pragma unroll 1
        for (int n = 0; is_marked && n < count; ++n) {
          missing |= u64(marks[from + x + cells.taps[n]] != PRESENT) << n;
          lowest = least(lowest, own[cells.taps[n]]);
        }
        present = __popcll(~missing);
        int lows = cells.lows[present];
#pragma unroll
        for (int n = 0; n < SIZE; ++n) {
          if (missing >> n & 1) keys[n] = lows-- > 0 ? ~highest : highest;
        }
      }
      sort_from<1, 1>(keys);
      r.write(target, to + x, present && lowest >= K(r.low) ? keys[SIZE / 2] : lowest);
    }
  }
}
