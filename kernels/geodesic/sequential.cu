// Reconstruction by sweeps along each axis of the whole table, repeated until nothing changes.
//
// This is Vincent's sequential reconstruction, which Barrera and Hirata describe, with each line
// cut into pieces for the threads. A sweep is one pass over the table. The number of sweeps grows
// with the turns of a path and with the pieces that it crosses.
//
// Both kernels take these arrays:
//   keys, floors  the padded tables of padded.cuh
//   offsets       to the neighbours that the sweep has passed, other than the line's previous cell
//   changed       one integer, which is set to 1 if any key falls
#include "padded.cuh"

// The table as (outer, length, inner), to be swept along its middle axis.
struct Lines {
  i64 outer, length, inner;
  i64 piece;      // cells that a thread or a warp sweeps
  i64 direction;  // 1 or -1
  i64 flows;      // whether the previous cell of a line is a neighbour
};

// The key of cell x after it has seen its neighbours.
template <int Bits>
__device__ __forceinline__ Key<Bits> pulled(const Key<Bits>* keys, const i64* offsets, Field field,
                                            i64 x, Key<Bits> key, Key<Bits> floor) {
  // A cell that lies on its floor is done. Every cell of the margin does, so a cell that gets into
  // the loop has all its neighbours within the table.
  for (int n = 0; n < field.neighbours && key > floor; ++n) {
    key = least(key, peek(keys + x + offsets[n]));
  }
  return greatest(key, floor);
}

// A sweep along any axis but the last. A thread takes one piece of a line, and adjacent lanes take
// adjacent lines.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    sweep_strided(Key<BITS>* keys, const Key<BITS>* floors, const i64* offsets, int* changed,
                  Field field, Lines lines) {
  const i64 pieces = (lines.length + lines.piece - 1) / lines.piece;
  const i64 job = global_thread();
  const i64 outer = job / (lines.inner * pieces);
  const i64 first = job / lines.inner % pieces * lines.piece;
  if (outer >= lines.outer) return;

  const i64 count = least(lines.piece, lines.length - first);
  const i64 step = lines.direction * lines.inner;
  const i64 row = outer * lines.length + first + (step < 0 ? count - 1 : 0);
  i64 x = row * lines.inner + job % lines.inner;

  const bool has_previous = lines.flows && u64(x - step) < u64(field.size);
  Key<BITS> key = has_previous ? peek(keys + x - step) : Key<BITS>(top<BITS>());
  bool any_fell = false;
  for (i64 i = 0; i < count; ++i, x += step) {
    const Key<BITS> old = peek(keys + x);
    key = lines.flows ? least(old, key) : old;
    key = pulled<BITS>(keys, offsets, field, x, key, floors[x]);
    poke(keys + x, key);  // No other thread writes this cell, and whole sectors are cheapest.
    any_fell |= key < old;
  }
  if (any_fell) poke(changed, 1);
}

// A sweep along the last axis. The whole table is seen as one line, and a warp takes one piece.
//
// Within a warp's 32 cells, the flow from cell to cell is a parallel scan. That works because two
// steps compose into one step with the higher of their floors.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    sweep_contiguous(Key<BITS>* keys, const Key<BITS>* floors, const i64* offsets, int* changed,
                     Field field, Lines lines) {
  using T = Widened<BITS>;
  const int lane = threadIdx.x % WARP;
  const i64 first = global_thread() / WARP * lines.piece;
  const i64 end = least(first + lines.piece, field.size);
  // The cell that is number i in the sweep's direction.
  const auto cell = [&](i64 i) { return lines.direction > 0 ? i : field.size - 1 - i; };
  const T wall = Key<BITS>(top<BITS>());

  // The key of the cell before the warp's 32
  T previous = first > 0 && first < end ? peek(keys + cell(first - 1)) : wall;
  bool any_fell = false;
  for (i64 i = first + lane; i - lane < end; i += WARP) {
    const T old = i < end ? peek(keys + cell(i)) : wall;
    T floor = i < end ? floors[cell(i)] : wall;
    T key = pulled<BITS>(keys, offsets, field, cell(i), old, floor);
    if (lines.flows) {
#pragma unroll
      for (int reach = 1; reach < WARP; reach *= 2) {
        // A lane with no source gets its own values back, which change nothing.
        key = least(key, greatest(__shfl_up_sync(ALL_LANES, key, reach), floor));
        floor = greatest(floor, __shfl_up_sync(ALL_LANES, floor, reach));
      }
      key = least(key, greatest(previous, floor));
      previous = __shfl_sync(ALL_LANES, key, WARP - 1);
    }
    if (__any_sync(ALL_LANES, key < old)) {
      if (i < end) poke(keys + cell(i), Key<BITS>(key));
      any_fell = true;
    }
  }
  if (any_fell && lane == 0) poke(changed, 1);
}
