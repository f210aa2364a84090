// Sums and extremes for each label. A block measures one quantity over a tile, and a thread walks
// down a column of the tile. The thread adds to the table only where the label changes. At the end
// of the walk, the warp adds once for each label that its lanes hold. So each quantity costs one
// pass over the pixels, and a sum of doubles costs two.
//
// Every sum is kept in integers, so that the order of the atomics cannot change a table.
//
// Python defines these constants, in gpumorph/backend/cuda/measure/table.py:
//   BITS        the width of a label
//   WALK        the pixels for each thread
//   FIELDS      the integers of a `Quantity` before its `column`
//   LOW ... RIM the kinds of quantity, which `_Kind` describes. The kinds before SIZE are minima,
//               the kinds from SIZE on are sums, and those from PRODUCT on are sums of doubles.
// It also defines those that fixed_point.cuh lists.
#include "measure/fixed_point.cuh"
#include "padded.cuh"
#include "pixels.cuh"

// `measure_sums` tells the kinds apart by their order.
static_assert(LOW < HIGH && HIGH < MIN && MIN < MAX && MAX < ARGMIN && ARGMIN < ARGMAX &&
              ARGMAX < SIZE && SIZE < PLACE && PLACE < WHOLE && WHOLE < PRODUCT && PRODUCT < REAL &&
              REAL < SQUARES && SQUARES < MOMENT && MOMENT < RIM);

constexpr double LONGEST_RIM = 2;  // No pixel adds more to a perimeter.
constexpr i64 HIGHEST = ~u64(0) >> 1;
constexpr i64 LOWEST = ~HIGHEST;  // also the sign bit
constexpr int NO_ROW = -1;        // for a pixel that is not measured

using Label = Key<BITS>;

// How to read the image of labels.
struct Labelling {
  i64 size;     // in pixels
  i64 length;   // of a row
  i64 flip;     // An exclusive or with `flip` makes labels order as signed numbers.
  int is_mask;  // whether every nonzero pixel has the label 1
  int zeros;    // whether the label 0 is measured too

  __device__ __forceinline__ i64 label(const Label* labels, i64 at) const {
    return is_mask ? labels[at] != 0 : labels[at];
  }
};

// List some pixels of each label, among them its first. With `ends`, list both ends of every run.
//   list    takes a label and a flat index for each entry
//   length  counts the entries. Entries beyond `room` are counted but not written.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    measure_list(const Label* labels, i64* list, u64* length, i64 room, int ends,
                 Labelling labelling) {
  each_in_warps(labelling.size, [&](i64 x, bool exists) {
    const i64 own = exists ? labelling.label(labels, x) : 0;
    const auto differs = [&](i64 at) {
      return u64(at) >= labelling.size || labelling.label(labels, at) != own;
    };
    bool is_listed = exists && (own || labelling.zeros);
    if (ends) {
      // The remainder is 0 in a row's last column and 1 in its first.
      is_listed = is_listed && (differs(x - 1) || differs(x + 1) || (x + 1) % labelling.length < 2);
    } else {
      is_listed = is_listed && differs(x - 1) && differs(x - labelling.length);
    }

    const u64 place = place_among(length, is_listed);
    if (is_listed && place < room) {
      list[2 * place] = own;
      list[2 * place + 1] = x;
    }
  });
}

// Find the row of the table for each pixel, by binary search.
//   keys  the `count` distinct labels, flipped, in ascending order
//   rows  takes each pixel's row, or NO_ROW
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    measure_rows(const Label* labels, const i64* keys, int* rows, int count, Labelling labelling) {
  const i64 x = global_thread();
  if (x >= labelling.size) return;
  const i64 label = labelling.label(labels, x);
  int row = label || labelling.zeros ? 0 : NO_ROW;
  const int top_bit = 31 - __clz(count);
  for (int step = 1 << top_bit; step && row >= 0; step /= 2) {
    if (row + step < count && keys[row + step] <= (label ^ labelling.flip)) row += step;
  }
  rows[x] = row;
}

struct Axis {
  i64 stride, length;
  Divisor by_stride, by_length;  // for images of fewer than 2^31 pixels
};

// One number that is measured for every label.
struct Quantity {
  int kind;
  int first, second;  // two axes, or a channel and an axis
  int known[2];       // columns of centres, means or extremes, from an earlier launch
  int column;         // its first in the table. A sum of doubles takes three, and any other one.
};
static_assert(sizeof(Quantity) == (FIELDS + 1) * sizeof(int));

struct Measuring {
  i64 count;     // of the table's rows
  i64 pitch;     // from a thread's pixel to its next
  i64 tiles;     // blocks for each quantity
  i64 flip;      // makes the image's integers order as signed numbers
  i64 infinity;  // its bits in the image's dtype, or 0 unless the image has floats
  int channels;
  int width;  // of the image's elements, as `pixel_at` takes it
  int is_unsigned;
  int margin;  // pixels around the labels that `rim_length` reads
  int digits;  // of the sums of doubles, or 0 in the launch that finds their exponents
  Axis axes[MAX_RANK];

  // The index of pixel x along an axis.
  __device__ __forceinline__ i64 index(int axis, i64 x, bool is_small) const {
    if (!is_small) return x / axes[axis].stride % axes[axis].length;
    u32 rest = axes[axis].by_stride.quotient(u32(x));
    return axes[axis].by_length.take(rest);
  }

  // A float's bits without the sign.
  __device__ __forceinline__ i64 magnitude_of(i64 bits) const {
    return bits & (HIGHEST >> (64 - 8 * width));
  }

  // An integer that orders like the pixel, reversed for a maximum, and is lowest for NaN.
  __device__ __forceinline__ i64 rank(i64 bits, bool reversed) const {
    const i64 magnitude = magnitude_of(bits);
    i64 order;
    if (!infinity) {
      order = bits ^ flip;
    } else {
      order = bits < 0 ? -magnitude : magnitude;
    }
    if (infinity && magnitude > infinity) return LOWEST;
    if (!reversed) return order;
    return infinity ? -order : ~order;
  }

  // The value of an integer pixel, whose sign `pixel_at` has extended even if it is unsigned.
  __device__ __forceinline__ i64 as_integer(i64 bits) const {
    return is_unsigned && width ? bits & (~u64(0) >> (64 - 8 * width)) : bits;
  }

  // The value of any pixel. A narrow float is widened by its bits, since a conversion would flush
  // subnormals: the fraction is aligned with a double's, and a product corrects the bias.
  __device__ __forceinline__ double as_double(i64 bits) const {
    if (!infinity) return is_unsigned ? double(u64(as_integer(bits))) : double(bits);
    if (width == 8) return __longlong_as_double(bits);

    constexpr int SINGLE_SHIFT = FRACTION_BITS - 23;
    constexpr int HALF_SHIFT = FRACTION_BITS - 10;
    constexpr double SINGLE_SCALE = 0x1p896;  // 2^(1023 - 127)
    constexpr double HALF_SCALE = 0x1p1008;   // 2^(1023 - 15)
    const i64 magnitude = magnitude_of(bits);
    const i64 widened = magnitude << (width == 4 ? SINGLE_SHIFT : HALF_SHIFT) | (bits & LOWEST);
    if (magnitude >= infinity) {
      return __longlong_as_double(widened | i64(NOT_FINITE) << FRACTION_BITS);
    }
    return __longlong_as_double(widened) * (width == 4 ? SINGLE_SCALE : HALF_SCALE);
  }
};

// What a pixel adds to its label's perimeter. A pixel is on the rim if one of its four nearest
// neighbours has another label. `lengths` is RIM_LENGTHS of gpumorph/backend/shared/tables.py,
// whose index is a weighted count of the neighbours that are on the rim too.
__device__ __forceinline__ double rim_length(const Label* labels, const double* lengths, i64 row,
                                             i64 column, const Labelling& labelling,
                                             const Measuring& m) {
  constexpr int SIDE_WEIGHT = 2;
  constexpr int CORNER_WEIGHT = 10;
  constexpr int CENTRE = 4;  // of the nine cells

  const i64 width = labelling.length + 2 * m.margin;
  const i64 height = m.axes[0].length + 2 * m.margin;
  const i64 own = labelling.label(labels, (row + m.margin) * width + column + m.margin);
  const auto is_own = [&](int down, int across) {
    const i64 y = row + m.margin + down;
    const i64 x = column + m.margin + across;
    return u64(y) < height && u64(x) < width && labelling.label(labels, y * width + x) == own;
  };
  const auto is_rim = [&](int y, int x) {
    return is_own(y, x) &&
           !(is_own(y - 1, x) && is_own(y + 1, x) && is_own(y, x - 1) && is_own(y, x + 1));
  };

  if (!is_rim(0, 0)) return 0;
  int code = 0;
#pragma unroll 1
  for (int n = 0; n < 9; ++n) {
    if (n != CENTRE && is_rim(n / 3 - 1, n % 3 - 1)) code += n % 2 ? SIDE_WEIGHT : CORNER_WEIGHT;
  }
  return lengths[code];
}

// Walk from the pixel `first`, and combine value(pixel, row) over each stretch of one label. Call
// add(row, result) to enter a result in the table. All lanes must call.
template <typename T, typename Value, typename Combine, typename Add>
__device__ __forceinline__ void reduce(const int* rows, i64 first, const Labelling& labelling,
                                       const Measuring& m, T neutral, Value value, Combine combine,
                                       Add add) {
  int row = NO_ROW;
  T held = neutral;
  const i64 end = least(labelling.size, first + WALK * m.pitch);
#pragma unroll 1
  for (i64 x = first; x < end; x += m.pitch) {
    const int own = rows[x];
    if (own < 0) continue;
    if (own != row && row >= 0) {
      add(row, held);
      held = neutral;
    }
    row = own;
    held = combine(held, value(x, row));
  }

  // Of the lanes that end in the same label, the first adds for all.
  u32 waiting = __ballot_sync(ALL_LANES, row >= 0);
  while (waiting) {
    const int leader = __ffs(waiting) - 1;
    const bool is_same = row == __shfl_sync(ALL_LANES, row, leader);
    const T all = over_the_warp(is_same ? held : neutral, combine);
    if (threadIdx.x % WARP == leader) add(row, all);
    waiting &= ~__ballot_sync(ALL_LANES, is_same);
  }
}

// Measure some quantities. Each column of `table` and of `known` is `m.count` numbers in a row.
//   rows        each pixel's row of the table, or NO_ROW
//   labels      for perimeters alone, with a margin of `m.margin`
//   image       the values, with the channels last
//   quantities  a `Quantity` for each `m.tiles` blocks
//   known       the columns that the host has worked out from an earlier launch
//   lengths     as `rim_length` takes it
//   table       the results. Minima start as HIGHEST, and sums as 0.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    measure_sums(const int* rows, const Label* labels, const void* image, const int* quantities,
                 const i64* known, const double* lengths, i64* table, Labelling labelling,
                 Measuring m) {
  const u32 number = blockIdx.x / u32(m.tiles);
  const Quantity q = reinterpret_cast<const Quantity*>(quantities)[number];
  const u64 thread = (blockIdx.x - number * m.tiles) * THREADS + threadIdx.x;
  const i64 first = thread + thread / m.pitch * (WALK - 1) * m.pitch;
  table += q.column * m.count;

  const bool is_small = labelling.size >> 31 == 0;
  const auto index = [&](int axis, i64 x) { return m.index(axis, x, is_small); };
  const auto bits = [&](i64 x) { return pixel_at(image, m.width, x * m.channels + q.first); };
  const auto given = [&](int n, int row) { return known[q.known[n] * m.count + row]; };
  const auto mean = [&](int n, int row) { return __longlong_as_double(given(n, row)); };
  const auto plus = [](auto a, auto b) { return a + b; };

  const auto take_minimum = [&](auto value) {
    reduce(rows, first, labelling, m, HIGHEST, value, least<i64>, [&](int row, i64 held) {
      if (held < peek(table + row)) atomicMin(table + row, held);
    });
  };
  const auto add_integers = [&](auto value) {
    reduce(rows, first, labelling, m, i64(0), value, plus,
           [&](int row, i64 held) { atomicAdd(reinterpret_cast<u64*>(table + row), u64(held)); });
  };

  if (q.kind <= HIGH) {
    // The highest index has the least complement.
    take_minimum([&](i64 x, int) { return index(q.first, x) ^ -i64(q.kind == HIGH); });
  } else if (q.kind < SIZE) {
    take_minimum([&](i64 x, int row) {
      static_assert(MAX % 2 && ARGMAX % 2 && !(MIN % 2) && !(ARGMIN % 2));
      const bool is_maximum = q.kind % 2;
      const i64 rank = m.rank(bits(x), is_maximum);
      if (q.kind <= MAX) return rank;
      return rank == given(0, row) ? x : HIGHEST;
    });
  } else if (q.kind < PRODUCT) {
    add_integers([&](i64 x, int) {
      if (q.kind == SIZE) return i64(1);
      return q.kind == PLACE ? index(q.first, x) : m.as_integer(bits(x));
    });
  } else {
    const auto value = [&](i64 x, int row) {
      if (q.kind == RIM && !m.digits) return LONGEST_RIM;
      if (q.kind == RIM) return rim_length(labels, lengths, index(0, x), index(1, x), labelling, m);
      if (q.kind == PRODUCT) {
        return (index(q.first, x) - mean(0, row)) * (index(q.second, x) - mean(1, row));
      }
      const double own = m.as_double(bits(x));
      if (q.kind == SQUARES) return (own - mean(0, row)) * (own - mean(0, row));
      return q.kind == MOMENT ? own * index(q.second, x) : own;
    };
    reduce(rows, first, labelling, m, 0.0, value, plus, [&](int row, double held) {
      const FixedPoint sum = {table + row, table + m.count + row, table + 2 * m.count + row};
      if (m.digits) {
        sum.add(held, m.digits);
      } else {
        sum.make_room_for(held);
      }
    });
  }
}
