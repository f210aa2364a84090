// Reconstruction by sweeps along each axis of the whole table.
#include "padded.cuh"

// The table as (outer, length, inner), to be swept along its middle axis in pieces.
struct Lines {
  i64 outer, length, inner;
  i64 piece, direction;
  i64 flows;  // whether the cell just before is a neighbour
};

// The key of cell x after it has seen its neighbours.
template <int Bits>
__device__ __forceinline__ Key<Bits> pulled(const Key<Bits>* keys, const i64* offsets, Field field,
                                            i64 x, Key<Bits> key, Key<Bits> floor) {
  // A cell that lies on its floor is done. No other is in the margin, so all its neighbours exist.
  for (int n = 0; n < field.neighbours && key > floor; ++n) {
    key = least(key, peek(keys + x + offsets[n]));
  }
  return greatest(key, floor);
}

// A thread for each piece of a line, with lanes across `inner`. `offsets` lead to cells that lie
// behind it along the line, other than the one just before.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    sweep_strided(Key<BITS>* keys, const Key<BITS>* floors, const i64* offsets, int* changed,
                  Field field, Lines lines) {
  const i64 pieces = (lines.length + lines.piece - 1) / lines.piece, job = global_thread();
  const i64 outer = job / (lines.inner * pieces), first = job / lines.inner % pieces * lines.piece;
  if (outer >= lines.outer) return;
  const i64 count = least(lines.piece, lines.length - first), step = lines.direction * lines.inner;
  i64 x =
      (outer * lines.length + first + (step < 0 ? count - 1 : 0)) * lines.inner + job % lines.inner;
  const bool follows = lines.flows && u64(x - step) < u64(field.size);
  Key<BITS> last = follows ? peek(keys + x - step) : Key<BITS>(top<BITS>());
  bool any = false;
  for (i64 i = 0; i < count; ++i, x += step) {
    const Key<BITS> old = peek(keys + x);
    last = pulled<BITS>(keys, offsets, field, x, lines.flows ? least(old, last) : old, floors[x]);
    poke(keys + x, last);  // No other thread writes this cell, and whole sectors are cheapest.
    any |= last < old;
  }
  if (any) poke(changed, 1);
}

// A warp for each piece of the table, seen as one line. Within 32 cells the flow is a scan, since
// two steps compose into one with the higher floor.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    sweep_contiguous(Key<BITS>* keys, const Key<BITS>* floors, const i64* offsets, int* changed,
                     Field field, Lines lines) {
  using T = Widened<BITS>;
  const int lane = threadIdx.x % WARP;
  const i64 first = global_thread() / WARP * lines.piece,
            end = least(first + lines.piece, field.size);
  const auto cell = [&](i64 i) { return lines.direction > 0 ? i : field.size - 1 - i; };
  const T wall = Key<BITS>(top<BITS>());
  T last = first > 0 && first < end ? peek(keys + cell(first - 1)) : wall;
  bool any = false;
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
      key = least(key, greatest(last, floor));
      last = __shfl_sync(ALL_LANES, key, WARP - 1);
    }
    if (__any_sync(ALL_LANES, key < old)) {
      if (i < end) poke(keys + cell(i), Key<BITS>(key));
      any = true;
    }
  }
  if (any && lane == 0) poke(changed, 1);
}
