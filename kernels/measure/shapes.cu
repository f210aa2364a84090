// What the labels alone decide. A thread takes one walk, whose runs `measure_runs` has marked.
//
// Python defines these constants, beside those that the headers list:
//   BITS       the width of a label
//   RIM_KINDS  how many different lengths a pixel can add to a perimeter
//   RIM_BITS   the width of the counter for each of them
#include "measure/fixed_point.cuh"
#include "measure/places.cuh"
#include "padded.cuh"

using Label = Key<BITS>;

// Find the sizes and the places. Where there is an image, `measure_values` does that instead.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    measure_shapes(const Label* labels, const Marks* marks, const i64* hashed, i64* cells,
                   Walks walks, Table table) {
  const auto measure = [&](const Piece& piece, i64* row) { add_shape(piece, walks, table, row); };
  each_piece_and_row(labels, marks, hashed, cells, walks, table, global_thread(), measure);
}

// Sum the products of the offsets from each label's centre, for each pair of axes. The sizes and
// the places must be known. `digits` is as `FixedPoint::offer` takes it.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    measure_scatter(const Label* labels, const Marks* marks, const i64* hashed, i64* cells,
                    Walks walks, Table table, int digits) {
  const auto measure = [&](const Piece& piece, i64* row) {
    // The piece's own centre and spread along the walk.
    const int size = piece.size();
    const int steps = piece.sum_of_steps();
    int squared_steps = 0;
    each_bit(piece.pixels, [&](int step) { squared_steps += step * step; });
    const double divisor = greatest(size, 1);
    const double own_centre = steps / divisor;
    const double own_spread = (size * squared_steps - steps * steps) / divisor;

    // From the label's centre to the piece's.
    const auto offset = [&](int axis) {
      if (!size) return 0.0;
      const i64 sum = row[table.columns.places + Places::COLUMNS * axis + Places::SUM];
      const double to_first = walks.index(axis, piece.first) - double(sum) / double(row[SIZE]);
      return axis == walks.axis ? to_first + own_centre : to_first;
    };

    i64* parts = row + table.columns.scatter;
#pragma unroll 1
    for (int first = 0; first < walks.rank; ++first) {
      const double first_offset = offset(first);
#pragma unroll 1
      for (int second = 0; second <= first; ++second) {
        const double second_offset = second == first ? first_offset : offset(second);
        double products = first_offset * second_offset * size;
        if (first == walks.axis && second == walks.axis) products += own_spread;
        products = piece.summed(products);
        if (piece.is_leader) FixedPoint{parts}.offer(products, digits);
        parts += PARTS;
      }
    }
  };
  each_piece_and_row(labels, marks, hashed, cells, walks, table, global_thread(), measure);
}

// A pixel is on the rim if one of its four nearest neighbours has another label. Its share of the
// perimeter depends on which of its eight neighbours are on the rim too, and so on pixels this far.
constexpr int RIM_REACH = 2;
constexpr int LINES = 2 * RIM_REACH + 1;

// Find which pixels around a piece have its label: a word for each line that is parallel to the
// walk, with a bit for each pixel. `padded` has each plane of labels with `margin` more pixels on
// each side.
__device__ __forceinline__ void find_alike(const Label* padded, int margin, const Walks& walks,
                                           const Piece& piece, u64 (&alike)[LINES]) {
  const int across = 1 - walks.axis;
  const i64 row_length = walks.axes[1].length + 2 * margin;
  const i64 step_stride = walks.axis == 0 ? row_length : 1;
  const i64 line_stride = walks.axis == 0 ? 1 : row_length;
  const i64 first_step = walks.index(walks.axis, piece.first) + margin - RIM_REACH;
  const i64 first_line = walks.index(across, piece.first) + margin - RIM_REACH;
  const int begin = greatest<i64>(0, -first_step);
  const int steps = piece.extent() + 1 + 2 * RIM_REACH;
  const int end = least<i64>(steps, walks.length + 2 * margin - first_step);

  const Label* plane = padded + piece.frame * (walks.axes[0].length + 2 * margin) * row_length;
  const Label* pixels = plane + (first_step + begin) * step_stride + first_line * line_stride;
#pragma unroll 1
  for (int step = begin; step < end; ++step) {
#pragma unroll
    for (int line = 0; line < LINES; ++line) {
      if (u64(first_line + line) >= walks.axes[across].length + 2 * margin) continue;
      const Label label = walks.meaning(pixels[line * line_stride]);
      if (label == Label(piece.label)) alike[line] |= u64(1) << step;
    }
    pixels += step_stride;
  }
}

// Return the sum of the `tallies` of a piece's `pixels` that are on the rim. The index of a tally
// is that of RIM_LENGTHS in gpumorph/backend/shared/tables.py.
__device__ __forceinline__ u64 tally_rim(const u64 (&alike)[LINES], u32 pixels,
                                         const u64* tallies) {
  constexpr int SIDE_WEIGHT = 2;
  constexpr int CORNER_WEIGHT = 10;
  constexpr u32 LEVEL = 0b010;  // Of three pixels in a line, this one is level with the centre.
  constexpr u32 BEFORE_AND_AFTER = 0b101;

  const auto rim_of = [&](int line) {
    const u64 own = alike[line];
    return own & ~(own << 1 & own >> 1 & alike[line - 1] & alike[line + 1]);
  };
  const u64 left = rim_of(RIM_REACH - 1);
  const u64 middle = rim_of(RIM_REACH);
  const u64 right = rim_of(RIM_REACH + 1);

  u64 tally = 0;
  each_bit(u32(middle >> RIM_REACH) & pixels, [&](int step) {
    const auto count = [&](u64 line, u32 which) {
      return __popc(u32(line >> (step + RIM_REACH - 1)) & which);
    };
    const int sides = count(left, LEVEL) + count(right, LEVEL) + count(middle, BEFORE_AND_AFTER);
    const int corners = count(left, BEFORE_AND_AFTER) + count(right, BEFORE_AND_AFTER);
    tally += tallies[SIDE_WEIGHT * sides + CORNER_WEIGHT * corners];
  });
  return tally;
}

static_assert(WARP * WALK < 1 << RIM_BITS, "A counter has room for all pixels of a warp.");
static_assert(RIM_KINDS * RIM_BITS <= 64);

// Count the pixels that add each length to a perimeter, in a plane.
//   padded   the labels with `margin` more pixels on each side of a frame
//   tallies  for each neighbourhood, a word of counters with 1 in that of its length
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    measure_rims(const Label* labels, const Marks* marks, const i64* hashed, i64* cells,
                 Walks walks, Table table, const Label* padded, const u64* tallies, int margin) {
  const auto measure = [&](const Piece& piece, i64* row) {
    u64 tally = 0;
    if (piece.pixels) {
      u64 alike[LINES] = {};
      find_alike(padded, margin, walks, piece, alike);
      tally = tally_rim(alike, piece.pixels, tallies);
    }
    tally = piece.summed(tally);
#pragma unroll
    for (int kind = 0; kind < RIM_KINDS; ++kind) {
      const int count = tally >> (kind * RIM_BITS) & ((1 << RIM_BITS) - 1);
      if (piece.is_leader && count) add_to_cell(row + table.columns.rims + kind, count);
    }
  };
  each_piece_and_row(labels, marks, hashed, cells, walks, table, global_thread(), measure);
}

// A piece's label, and the flat indices of its ends.
struct Ends {
  i64 label;
  i64 first;
  i64 last;
};

// List all pieces, in any order. `length` counts them, but those beyond `room` are not written.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    measure_ends(const Label* labels, const Marks* marks, i64* list, u64* length, Walks walks,
                 i64 room) {
  const i64 number = global_thread();
  Marks own = marks_of(marks, walks, number);
  Ends* entries = reinterpret_cast<Ends*>(list);
  each_piece(labels, walks, Walk(walks, number), own, [&](const Piece& piece) {
    const u64 place = place_among(length, piece.pixels);
    const i64 last = piece.first + piece.extent() * walks.stride;
    if (piece.pixels && place < room) entries[place] = {piece.label, piece.first, last};
  });
}
