// The winners of a window with heights; gpumorph/planning/gradients/winners.py explains them. A
// thread tries each cell for one pixel, on the bits of the floats so that no subnormal is flushed.
#include "arithmetic.cuh"

constexpr int COPIES = 256;  // as in winners.py

using Real = Key<BITS>;

struct Tilting {
  i64 cval, infinity;
  int size, count, rank, rows, highest, omit, is_constant, is_given;
  Divisor lengths[MAX_RANK], sizes[MAX_RANK];  // of the image and of the window
  int tables[MAX_RANK];                        // where each axis starts in `reads`
};

// `seconds` takes the heights' indices if they are given, and else the heights as they are added.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    winners_tilted(const Real* image, const Real* heights, const int* cells, const int* reads,
                   int* winners, void* seconds, Tilting t) {
  const u32 x = blockIdx.x * THREADS + threadIdx.x;
  if (x >= t.size) return;
  const Real magnitude = Real(top<BITS>()), flip = t.highest ? ~magnitude : 0;
  const int last = t.rank - 1, wide = t.sizes[last].value, outside = t.size + !t.is_constant;
  u32 row = x;
  const int* along = reads + t.tables[last] + t.lengths[last].take(row);
  Real best = magnitude;
  int winner = t.size + 1, slot = t.count;
#pragma unroll 1
  for (u32 window_row = 0; window_row < t.rows; ++window_row, cells += wide) {
    int start = 0;
    bool is_inside = true;
    u32 rest = row, window_rest = window_row;
#pragma unroll 1
    for (int a = last - 1; a >= 0; --a) {
      const int part = reads[t.tables[a] + t.lengths[a].take(rest) + t.sizes[a].take(window_rest)];
      start += part, is_inside &= part >= 0;
    }
#pragma unroll 2
    for (int cell = 0; cell < wide; ++cell) {
      const int own = cells[cell];
      if (own < 0 || heights[own] == Real(t.infinity | ~magnitude)) continue;
      const int index = is_inside && along[cell] >= 0 ? start + along[cell] : outside;
      const Real pixel = index < t.size ? image[index] : Real(t.cval);
      const Real value = subtract_floats<BITS>(pixel ^ flip, heights[own]),
                 size = value & magnitude;
      const Real order = size > Real(t.infinity) ? (t.omit ? magnitude : -magnitude)
                         : value < 0             ? -size
                                                 : size;
      if (index <= t.size && (order < best || (order == best && index < winner))) {
        best = order, winner = index, slot = own;
      }
    }
  }
  winners[x] = least(winner, t.size);
  if (t.is_given) {
    static_cast<int*>(seconds)[x] = slot + x % COPIES * (t.count + 1);
  } else {
    static_cast<Real*>(seconds)[x] = slot < t.count ? heights[slot] ^ flip ^ ~magnitude : 0;
  }
}
