// Counting where lines leave each label, for gpumorph/backend/shared/crofton.py. A thread takes one
// walk, whose runs `measure_runs` has marked.
//
// Python defines BITS, the width of a label, and the constants that the headers list.
#include "measure/table.cuh"
#include "padded.cuh"

using Label = Key<BITS>;

// A plane is taken as the last two axes of a volume. Its directions are the first of a volume's.
constexpr int AXES = 3;
constexpr int DIRECTIONS = 13;
constexpr int DIRECTIONS_IN_A_PLANE = 4;

// The step of a direction along an axis. The directions lead to those cells of a cube of 3x3x3
// that follow its centre in C order.
__device__ __forceinline__ constexpr int step_of(int direction, int axis) {
  const int cell = DIRECTIONS + 1 + direction;
  const int stride = axis == 0 ? 9 : axis == 1 ? 3 : 1;
  return cell / stride % 3 - 1;
}

// Count a piece's exits in each of the first COUNTED directions.
template <int COUNTED>
__device__ __forceinline__ void count_exits(const Label* padded, int margin, const Walks& walks,
                                            const Piece& piece, int (&exits)[COUNTED]) {
  constexpr int FIRST_AXIS = COUNTED == DIRECTIONS ? 0 : 1;

  // Along each axis, the steps of the piece that have a pixel before them in `padded`, and those
  // that have one after them.
  u32 with_before[AXES] = {};
  u32 with_after[AXES] = {};

  i64 strides[AXES] = {};
  i64 stride = 1;
  i64 walk_stride = 0;
#pragma unroll
  for (int axis = AXES - 1; axis >= FIRST_AXIS; --axis) {
    const int own_axis = axis - FIRST_AXIS;
    const i64 length = walks.axes[own_axis].length + 2 * margin;
    const i64 index = walks.index(own_axis, piece.first) + margin;
    const bool is_walked = own_axis == walks.axis;
    const int extent = is_walked ? piece.extent() : 0;
    const u32 lowest = is_walked ? 1 : piece.pixels;
    const u32 highest = is_walked ? 1u << extent : piece.pixels;
    with_before[axis] = index == 0 ? ~lowest : ~0u;
    with_after[axis] = index + extent == length - 1 ? ~highest : ~0u;

    if (is_walked) walk_stride = stride;
    padded += index * stride;
    strides[axis] = stride;
    stride *= length;
  }
  padded += piece.frame * stride;

  each_bit(piece.pixels, [&](int step) {
    // The loads wait for the memory together. Beyond the image is background.
    Label neighbours[COUNTED] = {};
#pragma unroll
    for (int direction = 0; direction < COUNTED; ++direction) {
      i64 offset = step * walk_stride;
      u32 is_within = 1u << step;
#pragma unroll
      for (int axis = FIRST_AXIS; axis < AXES; ++axis) {
        offset += step_of(direction, axis) * strides[axis];
        if (step_of(direction, axis) < 0) is_within &= with_before[axis];
        if (step_of(direction, axis) > 0) is_within &= with_after[axis];
      }
      if (is_within) neighbours[direction] = padded[offset];
    }
#pragma unroll
    for (int direction = 0; direction < COUNTED; ++direction) {
      exits[direction] += walks.meaning(neighbours[direction]) != Label(piece.label);
    }
  });
}

// Add a piece's exits to the `cells` of its label. All lanes must call.
template <int COUNTED>
__device__ __forceinline__ void add_exits(const Label* padded, int margin, const Walks& walks,
                                          const Piece& piece, i64* cells) {
  struct Counts {
    int exits[COUNTED];
  };
  const auto join = [](Counts a, Counts b) {
#pragma unroll
    for (int direction = 0; direction < COUNTED; ++direction) {
      a.exits[direction] += b.exits[direction];
    }
    return a;
  };

  Counts counts = {};
  if (piece.pixels) count_exits(padded, margin, walks, piece, counts.exits);
  counts = piece.joined(counts, join);
#pragma unroll
  for (int direction = 0; direction < COUNTED; ++direction) {
    const int count = counts.exits[direction];
    if (piece.is_leader && count) add_to_cell(cells + direction, count);
  }
}

// Count, for each direction, the pixels whose next pixel has another label, in a plane or a volume.
//   padded  the labels with `margin` more pixels on each side of a frame
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    measure_exits(const Label* labels, const Marks* marks, const i64* hashed, i64* cells,
                  Walks walks, Table table, const Label* padded, int margin) {
  const auto measure = [&](const Piece& piece, i64* row) {
    if (walks.rank == AXES) {
      add_exits<DIRECTIONS>(padded, margin, walks, piece, row + table.columns.exits);
    } else {
      add_exits<DIRECTIONS_IN_A_PLANE>(padded, margin, walks, piece, row + table.columns.exits);
    }
  };
  each_piece_and_row(labels, marks, hashed, cells, walks, table, global_thread(), measure);
}
