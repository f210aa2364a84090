// Preparing the padded tables of a marker and its mask; padded.cuh explains those tables.
#include "padded.cuh"

// Clip the marker's `keys` to the mask's `floors`, and turn each NaN into a wall. `wall` is the
// highest key that is no NaN.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    field_clip(Key<BITS>* keys, Key<BITS>* floors, i64 size, i64 wall) {
  for (i64 x = global_thread(); x < size; x += global_threads()) {
    const Key<BITS> key = keys[x];
    const Key<BITS> floor = floors[x];
    if (key < floor) keys[x] = floor;
    if (key > floor && key > wall) floors[x] = key;
  }
}
