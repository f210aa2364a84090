// What the image's values decide. A thread takes one channel of one walk, whose runs `measure_runs`
// has marked.
//
// Python defines BITS, the width of a value, and the constants that the headers list.
#include "measure/fixed_point.cuh"
#include "measure/places.cuh"

using Pixel = Key<BITS>;
using Order = Widened<BITS>;  // an integer that orders like a pixel

// This has room for the sum of all integers that a warp reads.
using Total = Widened<(BITS < 32 ? 32 : 64)>;

constexpr Order TOP = (u64(1) << (BITS - 1)) - 1;  // the greatest order, and all bits but the sign
constexpr Order BOTTOM = ~TOP;

// The columns of a channel's extremes, and those of their positions.
constexpr int MIN = 0;
constexpr int MAX = 1;
constexpr int EXTREMES = 2;

// How to read the image, which has its channels last.
struct Values {
  i64 flip;      // An exclusive or with `flip` makes integers order as signed numbers.
  i64 infinity;  // its bits in the image's dtype, or 0 unless the image has floats
  int channels;
  int is_mask;
};

// `Integers` and `Floats` interpret a pixel's bits. A score is lower for a more extreme pixel.
struct Integers {
  // Sums of 64-bit integers might overflow, so those are summed as doubles.
  static constexpr bool IS_EXACT = BITS < 64;
  Order flip;
  bool is_mask;

  __device__ __forceinline__ Order order(Order bits) const {
    return BITS == 8 && is_mask ? bits != 0 : bits ^ flip;
  }

  __device__ __forceinline__ i64 score(Order order, int extreme) const {
    return extreme == MAX ? ~order : order;
  }

  __device__ __forceinline__ bool has_nan(Order, Order) const { return false; }

  __device__ __forceinline__ double real(Order bits) const {
    if constexpr (IS_EXACT) {
      return double(order(bits)) - double(flip);
    } else {
      return flip ? double(u64(bits)) : double(bits);
    }
  }
};

struct Floats {
  static constexpr bool IS_EXACT = false;
  Order infinity;

  // Both zeros have the same order, and NaNs lie beyond the infinities.
  __device__ __forceinline__ Order order(Order bits) const {
    return bits < 0 ? -(bits & TOP) : bits;
  }

  __device__ __forceinline__ i64 score(Order order, int extreme) const {
    return extreme == MAX ? -order : order;
  }

  // Whether pixels with these least and greatest orders include a NaN.
  __device__ __forceinline__ bool has_nan(Order low, Order high) const {
    return low < -infinity || high > infinity;
  }

  // A narrow float is widened by its bits, since a conversion would flush subnormals: the fraction
  // is aligned with a double's, and a product corrects the bias.
  __device__ __forceinline__ double real(Order bits) const {
    if constexpr (BITS == 64) {
      return __longlong_as_double(bits);
    } else {
      constexpr int SHIFT = FRACTION_BITS - (BITS == 32 ? 23 : 10);
      constexpr double SCALE = BITS == 32 ? 0x1p896 : 0x1p1008;  // 2^(1023 - the float's bias)
      const Order magnitude = bits & TOP;
      i64 widened = i64(u64(u32(magnitude)) << SHIFT) | (i64(bits) & LOWEST);
      if (magnitude >= infinity) widened |= i64(NOT_FINITE) << FRACTION_BITS;
      return __longlong_as_double(widened) * SCALE;
    }
  }
};

// The parameters that all kernels of this file share.
struct Measuring {
  const void* labels;
  const Marks* marks;
  const i64* hashed;
  i64* cells;
  const Walks& walks;
  const Table& table;
  const Pixel* image;
  const Values& values;

  // The blocks of one tile follow each other, since its channels share the lines of the cache.
  __device__ __forceinline__ int channel() const { return blockIdx.x % values.channels; }

  // Call visit(`Integers` or `Floats`, piece, its label's row) in each round.
  template <typename Visit>
  __device__ __forceinline__ void each_round(Visit visit) const {
    const i64 number = i64(blockIdx.x / values.channels) * THREADS + threadIdx.x;
    each_piece_and_row(labels, marks, hashed, cells, walks, table, number,
                       [&](const Piece& piece, i64* row) {
                         if (BITS > 8 && values.infinity) {
                           visit(Floats{Order(values.infinity)}, piece, row);
                         } else {
                           visit(Integers{Order(values.flip), values.is_mask != 0}, piece, row);
                         }
                       });
  }

  // Call visit(bits, step) for each pixel of a piece.
  template <typename Visit>
  __device__ __forceinline__ void each_pixel(const Piece& piece, Visit visit) const {
    const Pixel* pixel = image + piece.first * values.channels + channel();
    const i64 stride = walks.stride * values.channels;

    // The loads of a batch wait for the memory together.
    constexpr int BATCH = 4;
    int step = 0;
    for (u32 left = piece.pixels; left; left >>= BATCH) {
      Order batch[BATCH];
#pragma unroll
      for (int n = 0; n < BATCH; ++n) {
        if (left & 1u << n) batch[n] = *pixel;
        pixel += stride;
      }
#pragma unroll
      for (int n = 0; n < BATCH; ++n) {
        if (left & 1u << n) visit(batch[n], step + n);
      }
      step += BATCH;
    }
  }

  // The channel's first cell in a group that has so many `columns` for each channel.
  __device__ __forceinline__ i64* cells_in(i64* row, int group, int columns) const {
    return row + group + channel() * columns;
  }
};

// The least and the greatest order among some pixels.
struct Range {
  Order low;
  Order high;
};

// Find the extremes and the sums, whichever are wanted. For a sum of doubles this is only the first
// of two launches, and `measure_sums` is the second.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    measure_values(const void* labels, const Marks* marks, const i64* hashed, i64* cells,
                   Walks walks, Table table, const Pixel* image, Values values) {
  const Measuring m = {labels, marks, hashed, cells, walks, table, image, values};
  const auto join = [](Range a, Range b) {
    return Range{least(a.low, b.low), greatest(a.high, b.high)};
  };
  m.each_round([&](auto type, const Piece& piece, i64* row) {
    // The shapes are found on the way, which spares them a launch and rounds of their own.
    if (m.channel() == 0) add_shape(piece, walks, table, row);

    Range range = {TOP, BOTTOM};
    Total orders = 0;
    double reals = 0;
    m.each_pixel(piece, [&](Order bits, int) {
      const Order order = type.order(bits);
      range = join(range, {order, order});
      if constexpr (decltype(type)::IS_EXACT) {
        orders += order;
      } else {
        reals += type.real(bits);
      }
    });

    if (table.columns.extremes) {
      range = piece.joined(range, join);
      const bool has_nan = type.has_nan(range.low, range.high);
      i64* extremes = m.cells_in(row, table.columns.extremes, EXTREMES);
      if (piece.is_leader) {
        lower_cell(extremes + MIN, has_nan ? LOWEST : type.score(range.low, MIN));
        lower_cell(extremes + MAX, has_nan ? LOWEST : type.score(range.high, MAX));
      }
    }

    if (!table.columns.sums) return;
    if constexpr (decltype(type)::IS_EXACT) {
      // An integer is its order less `flip`.
      const i64 sum = piece.summed(orders - Total(type.flip) * piece.size());
      if (piece.is_leader) add_to_cell(m.cells_in(row, table.columns.sums, 1), sum);
    } else {
      reals = piece.summed(reals);
      const FixedPoint sum = {m.cells_in(row, table.columns.sums, PARTS)};
      if (piece.is_leader) sum.make_room_for(reals);
    }
  });
}

// Add the sums of doubles for which `measure_values` has made room.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    measure_sums(const void* labels, const Marks* marks, const i64* hashed, i64* cells, Walks walks,
                 Table table, const Pixel* image, Values values, int digits) {
  const Measuring m = {labels, marks, hashed, cells, walks, table, image, values};
  m.each_round([&](auto type, const Piece& piece, i64* row) {
    if constexpr (!decltype(type)::IS_EXACT) {
      double reals = 0;
      m.each_pixel(piece, [&](Order bits, int) { reals += type.real(bits); });
      reals = piece.summed(reals);
      const FixedPoint sum = {m.cells_in(row, table.columns.sums, PARTS)};
      if (piece.is_leader) sum.add(reals, digits);
    }
  });
}

// Sum the products of the values with their indices along each axis. `digits` is as
// `FixedPoint::offer` takes it.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    measure_moments(const void* labels, const Marks* marks, const i64* hashed, i64* cells,
                    Walks walks, Table table, const Pixel* image, Values values, int digits) {
  const Measuring m = {labels, marks, hashed, cells, walks, table, image, values};
  m.each_round([&](auto type, const Piece& piece, i64* row) {
    double sum = 0;
    double own_moment = 0;  // about the piece's first pixel
    m.each_pixel(piece, [&](Order bits, int step) {
      const double value = type.real(bits);
      sum += value;
      own_moment += value * step;
    });

    i64* parts = m.cells_in(row, table.columns.moments, walks.rank * PARTS);
#pragma unroll 1
    for (int axis = 0; axis < walks.rank; ++axis) {
      double moment = sum * walks.index(axis, piece.first);
      if (axis == walks.axis) moment += own_moment;
      moment = piece.summed(moment);
      if (piece.is_leader) FixedPoint{parts}.offer(moment, digits);
      parts += PARTS;
    }
  });
}

// Sum the squared differences from each label's mean. It follows the launches that find the sizes
// and the sums. `digits` is as `FixedPoint::offer` takes it, and `sum_digits` is that of the sums.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    measure_squares(const void* labels, const Marks* marks, const i64* hashed, i64* cells,
                    Walks walks, Table table, const Pixel* image, Values values, int sum_digits,
                    int digits) {
  const Measuring m = {labels, marks, hashed, cells, walks, table, image, values};
  m.each_round([&](auto type, const Piece& piece, i64* row) {
    double squares = 0;
    if (piece.pixels) {
      double sum;
      if constexpr (decltype(type)::IS_EXACT) {
        sum = *m.cells_in(row, table.columns.sums, 1);
      } else {
        sum = FixedPoint{m.cells_in(row, table.columns.sums, PARTS)}.value(sum_digits);
      }
      const double mean = sum / double(row[SIZE]);
      m.each_pixel(piece, [&](Order bits, int) {
        const double difference = type.real(bits) - mean;
        squares += difference * difference;
      });
    }
    squares = piece.summed(squares);
    const FixedPoint total = {m.cells_in(row, table.columns.squares, PARTS)};
    if (piece.is_leader) total.offer(squares, digits);
  });
}

// Find the first flat index that has each extreme. It follows `measure_values`.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    measure_positions(const void* labels, const Marks* marks, const i64* hashed, i64* cells,
                      Walks walks, Table table, const Pixel* image, Values values) {
  const Measuring m = {labels, marks, hashed, cells, walks, table, image, values};
  m.each_round([&](auto type, const Piece& piece, i64* row) {
    const i64* extremes = m.cells_in(row, table.columns.extremes, EXTREMES);
    const i64 scores[EXTREMES] = {minimum_in(extremes + MIN), minimum_in(extremes + MAX)};
    u32 hits[EXTREMES] = {};  // a bit for each pixel of the piece
    m.each_pixel(piece, [&](Order bits, int step) {
      const Order order = type.order(bits);
      const bool is_nan = type.has_nan(order, order);  // A NaN is always extreme.
#pragma unroll
      for (int extreme = 0; extreme < EXTREMES; ++extreme) {
        if (is_nan || type.score(order, extreme) == scores[extreme]) hits[extreme] |= 1u << step;
      }
    });

    i64* positions = m.cells_in(row, table.columns.positions, EXTREMES);
#pragma unroll
    for (int extreme = 0; extreme < EXTREMES; ++extreme) {
      const i64 own = piece.first + (__ffs(hits[extreme]) - 1) * walks.stride;
      const i64 first = piece.joined(hits[extreme] ? own : HIGHEST, least<i64>);
      if (piece.is_leader && first != HIGHEST) lower_cell(positions + extreme, first);
    }
  });
}
