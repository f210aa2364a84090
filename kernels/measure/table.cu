// Sums for each label. A block takes one quantity over a tile, and a thread walks down a column of
// it. It adds to the table only where the label changes, and at the end once for its whole warp.
//
// BITS is the width of a label. Every sum is kept in integers, so that the order of the atomics
// cannot change a table.
#include "measure/fixed_point.cuh"
#include "padded.cuh"
#include "pixels.cuh"

// As in gpumorph/backend/cuda/measure/table.py. Those from SIZE on are added, those from PRODUCT on
// as doubles in fixed point, and the others are minima.
enum Kind {
  LOW,
  HIGH,
  MIN,
  MAX,
  ARGMIN,
  ARGMAX,
  SIZE,
  PLACE,
  WHOLE,
  PRODUCT,
  REAL,
  SQUARES,
  MOMENT,
  RIM
};

constexpr int WALK = 32;           // pixels for each thread
constexpr double LONGEST_RIM = 2;  // No pixel adds more to a perimeter.
constexpr i64 TOP = ~u64(0) >> 1;

using Label = Key<BITS>;

struct Plane {
  i64 size, length;  // of a row
  i64 flip;          // makes labels order as signed numbers
  int is_mask, zeros;

  __device__ __forceinline__ i64 label(const Label* labels, i64 at) const {
    return is_mask ? labels[at] != 0 : labels[at];
  }
};

// List some pixels of each label, its first among them, or with `ends` the ends of all its runs.
// Each entry is a label and a pixel. Those beyond `room` are only counted.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    measure_list(const Label* labels, i64* list, u64* length, i64 room, int ends, Plane plane) {
  each_in_warps(plane.size, [&](i64 x, bool exists) {
    const i64 own = exists ? plane.label(labels, x) : 0;
    const auto differs = [&](i64 at) {
      return u64(at) >= plane.size || plane.label(labels, at) != own;
    };
    bool is_listed = exists && (own || plane.zeros);
    if (ends) {
      is_listed = is_listed && (differs(x - 1) || differs(x + 1) || (x + 1) % plane.length < 2);
    } else {
      is_listed = is_listed && differs(x - 1) && differs(x - plane.length);
    }
    const u64 place = place_among(length, is_listed);
    if (is_listed && place < room) list[2 * place] = own, list[2 * place + 1] = x;
  });
}

// Give each pixel its label's row, or -1. The keys ascend.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    measure_rows(const Label* labels, const i64* keys, int* rows, int count, Plane plane) {
  const i64 x = global_thread();
  if (x >= plane.size) return;
  const i64 label = plane.label(labels, x);
  int row = label || plane.zeros ? 0 : -1;
  for (int step = 1 << 31 - __clz(count); step && row >= 0; step /= 2) {
    if (row + step < count && keys[row + step] <= (label ^ plane.flip)) row += step;
  }
  rows[x] = row;
}

struct Axis {
  i64 stride, length;
  Divisor by_stride, by_length;  // for images of fewer than 2^31 pixels
};

// `first` and `second` are axes, or a channel and an axis. `known` are columns that the host has
// worked out from an earlier launch: centres, a mean or an extreme. `column` is the quantity's
// first in the table: a sum of doubles takes three, and any other quantity one.
struct Quantity {
  int kind, first, second, known[2], column;
};

struct Measuring {
  i64 count, pitch,
      tiles;           // of the table's rows; from a thread's pixel to its next; for a quantity
  i64 flip, infinity;  // of the image: as for the labels, and 0 unless it has floats
  int channels, width, is_unsigned, margin;
  int digits;  // of the sums of doubles, or 0 in the launch that finds their exponents
  Axis axes[MAX_RANK];

  __device__ __forceinline__ i64 index(int a, i64 x, bool is_small) const {
    if (!is_small) return x / axes[a].stride % axes[a].length;
    u32 rest = axes[a].by_stride.quotient(u32(x));
    return axes[a].by_length.take(rest);
  }

  // An integer that orders like the pixel, reversed for a maximum, and is lowest for NaN.
  __device__ __forceinline__ i64 rank(i64 bits, bool reversed) const {
    const i64 size = bits & TOP >> (64 - 8 * width), order = !infinity  ? bits ^ flip
                                                             : bits < 0 ? -size
                                                                        : size;
    return infinity && size > infinity ? ~TOP : reversed ? (infinity ? -order : ~order) : order;
  }

  __device__ __forceinline__ i64 whole(i64 bits) const {
    return is_unsigned && width ? bits & ~u64(0) >> (64 - 8 * width) : bits;
  }

  // From the bits, since a conversion would flush subnormals.
  __device__ __forceinline__ double real(i64 bits) const {
    if (!infinity) return is_unsigned ? double(u64(whole(bits))) : double(bits);
    if (width == 8) return __longlong_as_double(bits);
    const i64 size = bits & TOP >> (64 - 8 * width),
              spread = size << (width == 4 ? 29 : 42) | (bits & ~TOP);
    if (size >= infinity) return __longlong_as_double(spread | 0x7ffll << 52);
    return __longlong_as_double(spread) * (width == 4 ? 0x1p896 : 0x1p1008);
  }
};

// What a pixel adds to its label's perimeter. The labels have a margin all round.
__device__ __forceinline__ double rim_length(const Label* labels, const double* lengths, i64 row,
                                             i64 column, const Plane& plane, const Measuring& m) {
  const i64 width = plane.length + 2 * m.margin, height = m.axes[0].length + 2 * m.margin;
  const i64 own = plane.label(labels, (row + m.margin) * width + column + m.margin);
  const auto holds = [&](int down, int across) {
    const i64 y = row + m.margin + down, x = column + m.margin + across;
    return u64(y) < height && u64(x) < width && plane.label(labels, y * width + x) == own;
  };
  const auto is_rim = [&](int y, int x) {
    return holds(y, x) &&
           !(holds(y - 1, x) && holds(y + 1, x) && holds(y, x - 1) && holds(y, x + 1));
  };
  if (!is_rim(0, 0)) return 0;
  int code = 0;
#pragma unroll 1
  for (int n = 0; n < 9; ++n) code += n != 4 && is_rim(n / 3 - 1, n % 3 - 1) ? (n % 2 ? 2 : 10) : 0;
  return lengths[code];
}

template <typename T, typename Value, typename Combine, typename Add>
__device__ __forceinline__ void reduce(const int* rows, i64 first, const Plane& plane,
                                       const Measuring& m, T none, Value value, Combine combine,
                                       Add add) {
  int row = -1;
  T held = none;
  const i64 end = least(plane.size, first + WALK * m.pitch);
#pragma unroll 1
  for (i64 x = first; x < end; x += m.pitch) {
    const int own = rows[x];
    if (own < 0) continue;
    if (own != row && row >= 0) add(row, held), held = none;
    held = combine(held, value(x, row = own));
  }
  for (u32 left = __ballot_sync(ALL_LANES, row >= 0); left;) {
    const int leader = __ffs(left) - 1;
    const bool is_same = row == __shfl_sync(ALL_LANES, row, leader);
    const T all = over_the_warp(is_same ? held : none, combine);
    if (threadIdx.x % WARP == leader) add(row, all);
    left &= ~__ballot_sync(ALL_LANES, is_same);
  }
}

// Each column of `table` and of `known` is `count` numbers in a row.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    measure_sums(const int* rows, const Label* labels, const void* image, const int* quantities,
                 const i64* known, const double* lengths, i64* table, Plane plane, Measuring m) {
  const u32 number = blockIdx.x / u32(m.tiles);
  const Quantity q = reinterpret_cast<const Quantity*>(quantities)[number];
  const u64 thread = (blockIdx.x - number * m.tiles) * THREADS + threadIdx.x;
  const i64 first = thread + thread / m.pitch * (WALK - 1) * m.pitch;
  table += q.column * m.count;
  const bool is_small = plane.size >> 31 == 0;
  const auto index = [&](int axis, i64 x) { return m.index(axis, x, is_small); };
  const auto bits = [&](i64 x) { return pixel_at(image, m.width, x * m.channels + q.first); };
  const auto given = [&](int n, int row) { return known[q.known[n] * m.count + row]; };
  const auto mean = [&](int n, int row) { return __longlong_as_double(given(n, row)); };
  const auto plus = [](auto a, auto b) { return a + b; };

  const auto lowest = [&](auto value) {
    reduce(rows, first, plane, m, TOP, value, least<i64>, [&](int row, i64 held) {
      if (held < peek(table + row)) atomicMin(table + row, held);
    });
  };
  const auto whole = [&](auto value) {
    reduce(rows, first, plane, m, i64(0), value, plus,
           [&](int row, i64 held) { atomicAdd(reinterpret_cast<u64*>(table + row), u64(held)); });
  };
  if (q.kind <= HIGH) {
    lowest([&](i64 x, int) { return index(q.first, x) ^ -i64(q.kind == HIGH); });
  } else if (q.kind < SIZE) {
    lowest([&](i64 x, int row) {
      const i64 rank = m.rank(bits(x), q.kind % 2);
      return q.kind <= MAX ? rank : rank == given(0, row) ? x : TOP;
    });
  } else if (q.kind < PRODUCT) {
    whole([&](i64 x, int) {
      return q.kind == SIZE ? 1 : q.kind == PLACE ? index(q.first, x) : m.whole(bits(x));
    });
  } else {
    const auto value = [&](i64 x, int row) {
      if (q.kind == RIM && !m.digits) return LONGEST_RIM;
      if (q.kind == RIM) return rim_length(labels, lengths, index(0, x), index(1, x), plane, m);
      if (q.kind == PRODUCT)
        return (index(q.first, x) - mean(0, row)) * (index(q.second, x) - mean(1, row));
      const double own = m.real(bits(x));
      if (q.kind == SQUARES) return (own - mean(0, row)) * (own - mean(0, row));
      return q.kind == MOMENT ? own * index(q.second, x) : own;
    };
    reduce(rows, first, plane, m, 0.0, value, plus, [&](int row, double held) {
      const FixedPoint sum = {table + row, table + m.count + row, table + 2 * m.count + row};
      if (m.digits) {
        sum.add(held, m.digits);
      } else {
        sum.make_room_for(held);
      }
    });
  }
}
