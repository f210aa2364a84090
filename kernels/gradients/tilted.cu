// The winners of a window with heights; gpumorph/planning/gradients/winners.py explains them.
// A thread tries every cell for one pixel, so the cost follows the window's area. The thread works
// on the bits of the floats, so that no subnormal is flushed.
#include "arithmetic.cuh"

using Real = Key<BITS>;  // the bits of a float

struct Tilting {
  i64 cval, infinity;         // as bits
  int size;                   // pixels in the whole batch
  int count;                  // of the heights in one set
  int copies;                 // of a set, among which `seconds` are spread; a power of 2
  int rank;                   // of the image
  int rows;                   // of the window
  int highest;                // whether the highest value wins
  int omit;                   // whether a NaN loses. Otherwise it wins.
  int is_constant;            // whether `cval` lies beyond the border
  int is_given;               // whether the heights are a second operand
  Divisor image_size;         // pixels in one image of the batch
  Divisor sets;               // of heights, which the images take in turn
  Divisor lengths[MAX_RANK];  // of the image
  Divisor sizes[MAX_RANK];    // of the window
  int tables[MAX_RANK];       // where each axis starts in `reads`
};

// Find each pixel's winner. Of equal values, the one with the lowest index wins.
//   cells    for each cell of the window, the index of its height, or -1
//   reads    for each axis and extended position, what it adds to a flat index, or -1 outside
//   winners  takes the winner's flat index within its image, or that one's size if no pixel wins
//   seconds  takes the winning height's index among the copies if the heights are given, and
//            otherwise that height as it is added. It is null for a flat window.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    winners_tilted(const Real* image, const Real* heights, const int* cells, const int* reads,
                   int* winners, void* seconds, Tilting t) {
  const u32 x = blockIdx.x * THREADS + threadIdx.x;
  if (x >= t.size) return;

  const Real magnitude_bits = Real(top<BITS>());
  const Real sign_bit = ~magnitude_bits;
  const Real flip = t.highest ? sign_bit : 0;  // Negated, the highest value is the lowest.
  const int last = t.rank - 1;
  const int columns = t.sizes[last].value;
  // The index `t.size` stands for the constant. Any greater index takes no part.
  const int outside = t.size + !t.is_constant;
  u32 row = x;
  const int* row_reads = reads + t.tables[last] + t.lengths[last].take(row);

  u32 image_number = x;  // `take` returns the remainder, and leaves the quotient.
  const int image_start = x - t.image_size.take(image_number);
  heights += t.sets.take(image_number) * t.count;

  Real best = magnitude_bits;
  int winner = t.size + 1;
  int winning_slot = t.count;
#pragma unroll 1
  for (u32 window_row = 0; window_row < t.rows; ++window_row, cells += columns) {
    // Find where this row of the window starts in the image.
    int start = 0;
    bool is_inside = true;
    u32 row_rest = row;
    u32 window_rest = window_row;
#pragma unroll 1
    for (int a = last - 1; a >= 0; --a) {
      const int part =
          reads[t.tables[a] + t.lengths[a].take(row_rest) + t.sizes[a].take(window_rest)];
      start += part;
      is_inside &= part >= 0;
    }

#pragma unroll 2
    for (int cell = 0; cell < columns; ++cell) {
      const int slot = cells[cell];
      // A height of minus infinity is no cell.
      if (slot < 0 || heights[slot] == Real(t.infinity | sign_bit)) continue;
      const int index = is_inside && row_reads[cell] >= 0 ? start + row_reads[cell] : outside;
      const Real pixel = index < t.size ? image[index] : Real(t.cval);
      const Real value = subtract_floats<BITS>(pixel ^ flip, heights[slot]);

      const Real magnitude = value & magnitude_bits;
      Real order;
      if (magnitude > Real(t.infinity)) {  // NaN
        order = t.omit ? magnitude_bits : -magnitude_bits;
      } else {
        order = value < 0 ? -magnitude : magnitude;
      }
      if (index <= t.size && (order < best || (order == best && index < winner))) {
        best = order;
        winner = index;
        winning_slot = slot;
      }
    }
  }

  winners[x] = winner < t.size ? winner - image_start : t.image_size.value;
  if (t.is_given) {
    static_cast<int*>(seconds)[x] = winning_slot + (x & (t.copies - 1)) * (t.count + 1);
  } else if (seconds) {
    static_cast<Real*>(seconds)[x] =
        winning_slot < t.count ? heights[winning_slot] ^ flip ^ sign_bit : 0;
  }
}
