// Mapping labels, through the hash table that gpumorph/backend/shared/lookup.py describes.
//
// BITS is the width of the result. A thread takes one pixel, and constant time on average.
#include "words.cuh"

// lookup.py describes the fields.
struct Lookup {
  i64 base, multiplier, shift, last_slot, empty;
  i64 width, significant;
  i64 has_default, fallback, is_float;
  i64 lowest_kept, kept_span;
};

// Read a label of `width` bytes, and extend its sign.
__device__ __forceinline__ i64 label_at(const void* labels, i64 width, i64 x) {
  if (width == 1) return static_cast<const Key<8>*>(labels)[x];
  if (width == 2) return static_cast<const Key<16>*>(labels)[x];
  if (width == 4) return static_cast<const Key<32>*>(labels)[x];
  return static_cast<const Key<64>*>(labels)[x];
}

// Return the bits of a label that keeps its value in the result's dtype.
__device__ __forceinline__ Key<BITS> kept(i64 label, bool is_float) {
  if (BITS == 32 && is_float) return __float_as_int(float(int(label)));
  if (BITS == 64 && is_float) return __double_as_longlong(double(label));
  return label;
}

// Give each pixel the value for its label. One of `out` and `refused` is null.
//   keys, values  the slots of the table
//   refused       is set if a label can be neither mapped nor kept
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    labels_map(const void* labels, const i64* keys, const Key<BITS>* values, Key<BITS>* out,
               int* refused, i64 size, Lookup table) {
  const i64 x = global_thread();
  if (x >= size) return;
  const i64 key = label_at(labels, table.width, x) & table.significant;
  const u64 first_slot = (u64(key) - u64(table.base)) * u64(table.multiplier) >> table.shift;

  u64 slot = least(first_slot, u64(table.last_slot));
  i64 found = keys[slot];
#pragma unroll 1
  while (found != table.empty && found != key) {
    ++slot;
    found = keys[slot];
  }
  const bool is_listed = found != table.empty;

  if (!out) {
    const bool can_be_kept = u64(key) - u64(table.lowest_kept) <= u64(table.kept_span);
    if (!is_listed && !can_be_kept) poke(refused, 1);
  } else if (is_listed) {
    out[x] = values[slot];
  } else {
    out[x] = table.has_default ? Key<BITS>(table.fallback) : kept(key, table.is_float);
  }
}
