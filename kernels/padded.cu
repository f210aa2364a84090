// Making a marker and its mask a padded table; padded.cuh explains those.
#include "padded.cuh"

// Clip the marker to the mask, and turn each NaN, whose key lies above `wall`, into a wall.
extern "C" __global__ void __launch_bounds__(THREADS, 2)
    field_clip(Key<BITS>* keys, Key<BITS>* floors, i64 size, i64 wall) {
  for (i64 x = global_thread(); x < size; x += global_threads()) {
    const Key<BITS> key = keys[x], floor = floors[x];
    if (key < floor) keys[x] = floor;
    if (key > floor && key > wall) floors[x] = key;
  }
}
